import json
from contextlib import ExitStack

import pytest

from streamdp.server.traffic import Clip
from streamdp_client import Client, Final, Partial
from tests.benchmarks.failover import Outcome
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
