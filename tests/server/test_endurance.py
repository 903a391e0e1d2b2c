"""Small versions of the soak and fuzzing benchmarks."""

import json
import sys

import pytest

from tests.benchmarks import fuzz_protocols
from tests.benchmarks.fuzz_messages import conversations, fuzz
from tests.benchmarks.soak import churn, descriptors
from tests.daemon import wait_for
from tests.server.line import Line, silence
from tests.server.peers import begin_upload, form, wav


def test_the_conversations_are_good_before_they_are_damaged(daemon):
    *native, vosk = conversations(json.loads(daemon.get("/v1/models")[2])["models"][0])
    assert [Line(daemon).finish(*good)[-1] for good in native] == [{"type": "done"}] * len(native)
    assert "error" not in Line(daemon, "/").send(*vosk, {"eof": 1}).rest()[-1]


def test_damaged_conversations_end_in_a_result_or_one_of_our_errors(daemon):
    outcomes, faults = fuzz(daemon, range(100))
    assert not faults
    assert outcomes["decoded"] and outcomes["bad_request"]


@pytest.mark.parametrize("protocol", fuzz_protocols.PROTOCOLS)
def test_damaged_requests_in_other_protocols_are_answered_too(daemon, protocol):
    outcomes = fuzz_protocols.fuzz(daemon, protocol, range(40))
    assert outcomes["decoded"] and outcomes["refused"]
    assert '"level": "error"' not in daemon.log


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_short_and_dropped_streams_leave_nothing_behind(daemon):
    # So few callers are let in however slow the machine is.
    memory, files = churn(daemon, range(35), callers=2)
    later_memory, _ = churn(daemon, range(35, 140), callers=2)
    # A stream that was not freed would hold over a megabyte.
    assert later_memory - memory < 50
    wait_for(lambda: descriptors(daemon) <= files)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_uploads_leave_no_file_open_however_they_end(daemon):
    files = descriptors(daemon)
    for audio in b"not audio", wav(silence(0.1)), wav(silence(60), format="FLAC"):
        body = form(audio, stream=b"true")
        begin_upload(daemon, len(body), body[:-20]).close()
        begin_upload(daemon, len(body), body).close()
    for body in form(b"not audio"), form(b"", language=b"de"), form(wav(silence(0.1))):
        begin_upload(daemon, len(body), body).getresponse().close()
    wait_for(lambda: descriptors(daemon) <= files)
