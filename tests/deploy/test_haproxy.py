import json

import pytest

from streamdp.server.traffic import Clip
from tests.benchmarks.failover import disturbed, kill, restart
from tests.daemon import Daemon, wait_for
from tests.deploy.balancer import Balancer, fetch
from tests.server.line import Line, heard, refusal, silence, speech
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


@pytest.mark.parametrize("stop", [kill, restart])
def test_calls_outlive_a_daemon(stop):
    audio = speech("meeting") + silence(1) + speech("forward")
    outcome = disturbed([Clip(audio, f"{CLIPS['meeting']} {CLIPS['forward']}")], 2, stop, times=1)
    assert outcome.resumes >= 1
    assert (outcome.failures, outcome.broken(), outcome.word_errors().total) == ([], [], 0)
