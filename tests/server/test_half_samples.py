"""A client may end a turn within a sample. It then begins afresh, or sends the other half."""

import pytest

from streamdp_client import Final
from streamdp_client.session import Session
from tests.server.line import AUDIO, PATIENCE_SECONDS, Line, of_type, says, speech
from tests.server.peers import PCM_16K, append, update

COMPLETED = "conversation.item.input_audio_transcription.completed"


@pytest.fixture(params=["afresh", "going on"])
def turns(request):
    """The first ends in half a sample. The second says "weather"."""
    first, second = speech("meeting")[:20_000], speech("weather")
    return (
        (first + b"\x55", second) if request.param == "afresh" else (first + second[:1], second[1:])
    )


@pytest.mark.parametrize("ending", ["clear", "commit"])
def test_realtime_hears_the_later_turns(daemon, turns, ending):
    commit, end = ({"type": f"input_audio_buffer.{name}"} for name in ("commit", ending))
    line = Line(daemon, "/v1/realtime").send(update(format=PCM_16K, turn_detection=None))
    line.send(append(turns[0]), end, append(turns[1]), commit, append(speech("meeting")), commit)
    texts = [line.until(COMPLETED)[-1]["transcript"] for _ in range(2 + (ending == "commit"))]
    assert says(" ".join(texts[-2:]), "weather", "meeting")


def test_vosk_hears_what_follows_a_reset(daemon, turns):
    line = Line(daemon, "/").send({"config": {"sample_rate": 16000}})
    replies = line.send(turns[0], {"reset": 1}, turns[1], {"eof": 1}).rest()
    assert says(replies[-1]["text"], "weather")


def test_our_own_protocol_hears_what_follows_a_flush(daemon, turns):
    messages = Line(daemon).start().finish(turns[0], {"type": "flush"}, turns[1])
    assert says(of_type("final", messages)[-1]["text"], "weather")


def test_the_python_client_resumes_after_such_a_flush(daemon, turns):
    session = Session({"input": AUDIO}, 1 << 20)

    def final_of_a_new_connection():
        with Line(daemon) as line:
            line.send(session.start())
            while not session.all_sent:
                line.send(session.next_message())
            while not isinstance(
                event := session.receive(line.socket.recv(PATIENCE_SECONDS)), Final
            ):
                pass
            return event

    session.send(turns[0])
    session.command("flush")
    first = final_of_a_new_connection()
    session.send(turns[1])
    session.command("end")
    second = final_of_a_new_connection()
    assert says(second.text, "weather")
    assert (second.segment, second.start) == (1, pytest.approx(first.end, abs=0.001))
