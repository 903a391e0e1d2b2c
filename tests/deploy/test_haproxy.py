import json
import re
import signal
import socket
import time
from contextlib import ExitStack

import pytest

from streamdp.server.traffic import Clip
from streamdp_client import Client, Final, Partial
from tests.benchmarks.failover import Outcome
from tests.daemon import Daemon, wait_for
from tests.deploy.balancer import CONFIGURATION, Balancer, fetch
from tests.server.line import Line, heard, refusal, silence, speech
from tests.server.peers import begin_upload, form, wav
from tests.support import CLIPS, program


@pytest.fixture(autouse=True)
def _haproxy():
    program("haproxy")


def test_streams_go_where_there_is_room_and_are_refused_once_there_is_none():
    with (
        Daemon("--max-streams", 1, wait=False) as small,
        Daemon("--max-streams", 3) as large,
    ):
        small.wait_until_ready()
        with Balancer(small, large) as balancer:
            assert fetch(balancer.http + "/metrics")[0] == 403
            lines = [Line(balancer, origin=balancer.http).start()]
            lines += [Line(balancer).start() for _ in range(3)]
            assert (small.metric("streams"), large.metric("streams")) == (1, 3)
            by_a_daemon = refusal(balancer)
            wait_for(lambda: b"no daemon has room" in fetch(balancer.http + "/readyz")[1])
            for response in by_a_daemon, refusal(balancer):
                assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
                assert json.loads(response.body)["code"] == "overloaded"
            assert {heard(line.finish(speech("forward"))) for line in lines} == {CLIPS["forward"]}


@pytest.mark.parametrize("stop", [Daemon.kill, Daemon.terminate])
def test_calls_outlive_a_daemon(stop):
    audio = speech("meeting") + silence(1) + speech("forward")
    clip, middle = Clip(audio, f"{CLIPS['meeting']} {CLIPS['forward']}"), 64_000
    with Daemon(wait=False) as victim, Daemon() as other, ExitStack() as stack:
        victim.wait_until_ready()
        client = Client(stack.enter_context(Balancer(victim, other)).url)
        calls = []
        while not (victim.metric("streams") and other.metric("streams")):
            calls.append(stack.enter_context(client.stream(rate=16000)))
            calls[-1].send(audio[:middle])
            next(event for event in calls[-1] if isinstance(event, Partial) and event.words)
        moving = [call for call in calls if call.id in victim.log]
        stop(victim)
        wait_for(lambda: fetch(victim.http + "/readyz")[0] != 200)
        outcome = Outcome()
        for call in calls:
            events, must_move = [], call in moving
            call.send(audio[middle:])
            while must_move and not (events and getattr(events[-1], "code", "") == "resumed"):
                events.append(next(iter(call)))
            call.end()
            finals = [event for event in [*events, *call] if isinstance(event, Final)]
            outcome.calls.append((clip, finals))
    assert moving
    assert (outcome.broken(), outcome.word_errors().total) == ([], 0)


def test_an_upload_and_a_silent_vosk_call_may_take_a_day(tmp_path):
    """The timeouts that wait for a daemon run so fast here that a day passes in half a second."""

    def hurried(found):
        seconds = int(found[2]) * {"s": 1, "m": 60, "h": 3600, "d": 86_400}[found[3]]
        # More than half a second only has to be long enough for a slow machine.
        return f"{found[1]} {seconds if seconds > 86_400 else 1 + seconds // 173}ms"

    pattern = r"(timeout (?:server|tunnel|client-fin|server-fin)) (\d+)([smhd])\b"
    (configuration := tmp_path / "haproxy.cfg").write_text(
        re.sub(pattern, hurried, CONFIGURATION.read_text())
    )
    with Daemon() as daemon, Balancer(daemon, daemon, configuration) as balancer:
        call = Line(balancer, "/").send(silence(0.1))
        call.receive()
        body = form(wav(speech("forward")))
        uploads = [begin_upload(balancer, len(body), body[:-20]) for _ in range(2)]
        wait_for(lambda: daemon.metric("streams") == 3)
        daemon.process.send_signal(signal.SIGSTOP)
        for upload in uploads:
            upload.send(body[-20:])
        uploads[1].sock.shutdown(socket.SHUT_WR)
        time.sleep(0.5)
        daemon.process.send_signal(signal.SIGCONT)
        assert [upload.getresponse().status for upload in uploads] == [200, 200]
        assert call.send(speech("forward", 8000), {"eof": 1}).rest()[-1]["text"] == CLIPS["forward"]
