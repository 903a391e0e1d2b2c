"""Short messages wait in the inbox until there is a chunk to decode, and no longer."""

import pytest

from streamdp.server.decoding.inbox import Inbox
from streamdp.server.protocols.jobs import Flush
from tests.server.line import Line, pieces, speech


def taken(inbox):
    jobs = []
    while inbox:
        jobs.append(inbox.take())
    return jobs


def test_data_is_held_until_it_is_due_or_another_job_comes():
    inbox = Inbox()
    inbox.due = 4
    inbox.put([b"ab"], 2, arrival=1)
    assert not inbox and not inbox.size
    inbox.put([b"cd"], 2, arrival=2)
    assert taken(inbox) == [(b"abcd", 2)]
    inbox.due = 8
    inbox.put([b"e"], 1, arrival=3)
    inbox.put([Flush()], 17, arrival=4)
    assert taken(inbox) == [(b"e", 4), (Flush(), 4)]


def test_what_is_held_is_bounded():
    inbox = Inbox()
    inbox.due = 10**9
    for _ in range(1000):
        inbox.put([bytes(1000)], 1000, arrival=0)
    assert sum(len(data) for data, _ in taken(inbox)) > 900_000


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
@pytest.mark.parametrize("latency", ["low", "balanced"])
def test_each_partial_comes_with_the_message_that_gives_it_in_the_library(
    daemon, recognizer, rate, latency
):
    stream, partials = recognizer.stream(rate=rate, latency=latency), 0
    with Line(daemon).start(input={"kind": "audio", "rate": rate}, latency=latency) as line:
        line.until("ready")
        for message in pieces(speech("meeting", rate), rate // 25 + 1):
            line.send(message)
            for event in stream.feed(message):
                assert line.receive()["text"] == event.text
                partials += 1
    assert partials > 3
