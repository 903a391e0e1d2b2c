import json

import msgspec
import numpy as np
import pytest

from streamdp.options import Update
from tests.daemon import wait_for
from tests.server.line import AUDIO, Line, heard, of_type, pieces, silence, speech, transcribe
from tests.support import CLIPS, DATA

TALK = speech("forward") + silence(1.5) + speech("numbers")


def finals_of(events):
    return of_type("final", json.loads(msgspec.json.encode(events)))


def test_a_stream_runs_from_ready_through_partials_and_a_final_to_done(daemon):
    line = Line(daemon).start()
    ready, *middle, final, done = line.finish(*pieces(speech("meeting"), 3200))
    assert ready == {"type": "ready", "id": ready["id"], "model": "en-us", "lead_in": 4.0}
    assert middle and {message["type"] for message in middle} == {"partial"}
    assert (final["text"], final["reason"]) == (CLIPS["meeting"], "end")
    assert final["lattice"]["arcs"]
    assert (done, line.close_code) == ({"type": "done"}, 1000)


@pytest.mark.parametrize("size", [7, 641, 10**7])
def test_finals_are_the_librarys_however_the_bytes_are_cut(daemon, recognizer, size):
    stream = recognizer.stream(rate=16000)
    expected = finals_of(stream.feed(TALK) + stream.finish())
    assert len(expected) == 2
    assert of_type("final", Line(daemon).start().finish(*pieces(TALK, size))) == expected


def test_without_the_second_pass_by_default_a_stream_can_still_ask_for_it(small, recognizer):
    results = []
    for fields in {}, {"revise": True}:
        stream = recognizer.stream(rate=16000, **{"revise": False} | fields)
        results.append(finals_of(stream.feed(speech("meeting")) + stream.finish()))
        messages = Line(small).start(**fields).finish(speech("meeting"))
        assert of_type("final", messages) == results[-1]
    assert results[0] != results[1]


def test_fragmented_messages_are_joined(daemon):
    start = json.dumps({"type": "start", "input": AUDIO})
    line = Line(daemon).send([start[:9], start[9:]], pieces(speech("forward"), 999))
    assert heard(line.finish()) == CLIPS["forward"]


def test_every_flush_gets_a_final(daemon):
    flush = {"type": "flush"}
    messages = Line(daemon).start().finish(flush, speech("forward"), flush, flush)
    finals = [(final["text"], final["reason"]) for final in of_type("final", messages)]
    assert finals == [("", "flush"), (CLIPS["forward"], "flush"), ("", "flush"), ("", "end")]


def test_an_update_holds_from_the_next_segment_and_is_sent_as_utf8(daemon):
    sentence = "Gö forward ten meters"
    line = Line(daemon).start().send(speech("forward"), {"type": "flush"})
    assert line.until("final")[-1]["text"] == CLIPS["forward"]
    line.send({"type": "update", "grammar": [sentence, "stop"]}, speech("forward"), {"type": "end"})
    raw = list(line.socket)
    assert heard(map(json.loads, raw)) == sentence
    assert sentence in raw[-2]


def test_every_field_of_an_update_is_taken_by_itself(daemon):
    fields = {"phrases": ["go"], "grammar": None, "endpoint": "auto", "eagerness": "low"}
    assert list(fields) == list(Update.__struct_fields__)
    updates = [{"type": "update", name: value} for name, value in fields.items()]
    messages = Line(daemon).start().finish(*updates, speech("forward"))
    assert not of_type("warning", messages)
    assert (heard(messages), messages[-1]) == (CLIPS["forward"], {"type": "done"})


def test_a_refused_update_leaves_the_stream_running_as_it_was(daemon):
    changes = {"phrases": ["go"]}, {"grammar": "#JSGF V1.0; ("}, {"phrases": ["a"] * 20_001}
    updates = [{"type": "update"} | change for change in changes]
    messages = Line(daemon).start().finish(*updates, speech("forward"))
    warnings = [(warning["code"], warning["update"]) for warning in of_type("warning", messages)]
    assert warnings == [("update_refused", 1), ("update_refused", 2)]
    assert (heard(messages), messages[-1]) == (CLIPS["forward"], {"type": "done"})


def test_scores_are_decoded_and_ready_says_how_to_resume_them(daemon, recognizer):
    scores = recognizer.scores(DATA / "forward.flac").astype(np.float16)
    line = Line(daemon).start(input={"kind": "scores", "dtype": "float16"})
    ready, *messages = line.finish(*pieces(scores.tobytes(), 1001))
    assert (ready["frame_seconds"], ready["frame_bytes"]) == (0.02, scores[0].nbytes)
    assert heard(messages) == CLIPS["forward"]


def test_phones_are_decoded(daemon):
    phones = ["G", "OW", "F", "AO", "R", "W", "ER", "D"]
    segments = [{"candidates": [[phone, 0.1]]} for phone in phones]
    line = Line(daemon).start(input={"kind": "phones"})
    messages = line.finish(*({"type": "phones", "segments": [segment]} for segment in segments))
    assert heard(messages) == "go forward"


def test_a_compressed_stream_is_decoded(daemon):
    line = Line(daemon).start(input={"kind": "audio", "encoding": "auto"})
    assert (
        heard(line.finish(*pieces((DATA / "meeting.flac").read_bytes(), 500))) == CLIPS["meeting"]
    )


def test_models_are_listed_and_chosen_by_name(daemon):
    models = json.loads(daemon.get("/v1/models")[2])["models"]
    assert [model["name"] for model in models] == ["en-us", "again"]
    assert "audio" in models[0]["inputs"]
    assert Line(daemon).start(model="again").finish()[0]["model"] == "again"


def test_a_search_wider_than_the_cap_is_narrowed_with_a_warning(daemon):
    messages = Line(daemon).start(beam=1e9, max_active=10**6).finish()
    warnings = of_type("warning", messages)
    assert [warning["code"] for warning in warnings] == ["capped", "capped"]
    assert "`max_active`" in warnings[1]["message"] and "10000" in warnings[1]["message"]


@pytest.mark.parametrize(
    ("first", "code", "cause"),
    [
        (b"RIFF", "bad_request", "before `start`"),
        ({"type": "flush"}, "bad_request", "before `start`"),
        ({"type": "start"}, "bad_request", "`input`"),
        ({"type": "start", "input": AUDIO, "nbets": 2}, "bad_request", "did you mean `nbest`"),
        ({"type": "start", "input": AUDIO, "model": "/etc"}, "unknown_model", "en-us, again"),
        ({"type": "start", "input": AUDIO, "phrases": ["a"] * 20_001}, "too_large", "20,000"),
        ({"config": {"sample_rate": 8000}}, "bad_request", "Vosk"),
    ],
)
def test_a_bad_beginning_gets_an_error_that_names_the_cause(daemon, first, code, cause):
    line = Line(daemon).send(first)
    (error,) = line.rest()
    assert (error["type"], error["code"]) == ("error", code)
    assert cause in error["message"]
    assert line.close_code == (1009 if code == "too_large" else 1008)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ("{", "JSON"),
        ("[]", "object"),
        ("[" * 100_000, "nested"),
        ({"type": "flsuh"}, "did you mean `flush`"),
        ({"type": ["end"]}, "needs a `type`"),
        ({"type": "flush", "now": True}, "`now`"),
        ({"type": "start", "input": AUDIO}, "twice"),
        ({"type": "update", "phrase": []}, "did you mean `phrases`"),
        ({"type": "update", "self": 1}, "`self`"),
        ({"type": "phones", "segments": []}, "`phones`"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_comes_after_a_final_for_what_was_heard(daemon, mistake, cause):
    line = Line(daemon).start(partials=False).send(speech("forward"), mistake, speech("numbers"))
    _, final, error = line.rest()
    assert (final["text"], final["reason"]) == (CLIPS["forward"], "error")
    assert (error["code"], line.close_code) == ("bad_request", 1008)
    assert cause in error["message"]


def test_the_reason_for_a_close_can_be_read_after_sending_too_late(daemon):
    line = Line(daemon).start().send("{")
    wait_for(lambda: line.socket.close_code)
    assert line.finish(speech("forward"))[-1]["code"] == "bad_request"


def test_audio_sent_as_text_is_named_as_such(daemon):
    line = Line(daemon).start()
    line.socket.send(b"\xff\xfe", text=True)
    assert "binary" in line.rest()[-1]["message"]


def test_broken_input_is_a_bad_input(daemon):
    line = Line(daemon).start(input=AUDIO | {"encoding": "auto"})
    assert line.finish(b"this is not audio, " * 1000)[-1]["code"] == "bad_input"


def test_a_mistake_disturbs_no_other_stream(daemon):
    first, second = pieces(speech("meeting"), 50_000)
    line = Line(daemon).start().send(first)
    assert Line(daemon).start().send(first, "{").rest()[-1]["type"] == "error"
    assert heard(line.finish(second)) == CLIPS["meeting"]


def test_a_trailing_slash_or_a_query_changes_nothing(daemon):
    assert transcribe(daemon, path="/v1/stream/?from=here") == CLIPS["forward"]
