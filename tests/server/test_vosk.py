"""The first three tests do what those clients' sources do."""

import json

import pytest

from streamdp.events import Alternative, Final, Word
from streamdp.server.protocols.jobs import Done
from streamdp.server.protocols.vosk import Vosk
from tests.server.line import Line, pieces, refusal, silence, speech
from tests.support import CLIPS

EOF = '{"eof" : 1}'
TALK = speech("forward") + silence(1.5) + speech("numbers")
BOTH = f"{CLIPS['forward']} {CLIPS['numbers']}"


def vosk(daemon, **config):
    return Line(daemon, "/").send({"config": {"sample_rate": 16000} | config})


def test_asterisk_offers_a_subprotocol_sends_no_config_and_hangs_up_on_its_eof(daemon):
    line = Line(daemon, "/", subprotocols=["ws"])
    assert line.socket.subprotocol == "ws"
    blocks = pieces(speech("numbers", 8000) + silence(2, 8000), 3200)
    replies = [line.send(block).receive() for block in blocks]
    assert [reply["text"] for reply in replies if reply.get("text")] == [CLIPS["numbers"]]
    line.send(EOF).socket.close()
    assert daemon.get("/readyz")[0] == 200


def test_freeswitch_skips_the_replies_with_an_empty_string_and_no_others(daemon):
    line, kept, skipped = Line(daemon, "/"), [], []
    for block in pieces(silence(1, 8000) + speech("numbers", 8000) + silence(2, 8000), 3200):
        reply = line.send(block).socket.recv()
        (skipped if '""' in reply else kept).append(reply)
    line.socket.close()
    assert set(skipped) == {'{"partial" : ""}'}
    *partials, result = kept
    assert partials and all('"partial"' in reply for reply in partials)
    assert '"partial"' not in result and json.loads(result)["text"] == CLIPS["numbers"]


def test_jigasi_sends_a_float_rate_without_waiting_and_expects_the_server_to_close(daemon):
    blocks = pieces(speech("weather", 48000), 48_000)
    line = Line(daemon, "/").send('{"config" : {"sample_rate" : 48000.0 }}', *blocks, EOF)
    replies = line.rest()
    assert len(replies) == len(blocks) + 1
    assert all("partial" in reply or "text" in reply for reply in replies)
    assert (replies[-1]["text"], line.close_code) == (CLIPS["weather"], 1000)


def test_segments_that_end_in_one_message_are_merged_and_times_keep_counting(daemon):
    merged, last = vosk(daemon).send(TALK + silence(2), '{"eof":1}').rest()
    assert (merged["text"], last) == (BOTH, {"text": ""})
    assert all(word.keys() == {"conf", "start", "end", "word"} for word in merged["result"])
    assert merged["result"][4]["start"] > len(speech("forward")) / 32000 + 1.5


def test_the_pause_is_the_operators_unless_the_address_gives_one(small):
    def results(path):
        line = Line(small, path).send({"config": {"sample_rate": 16000}}, *pieces(TALK, 8000), EOF)
        return [reply["text"] for reply in line.rest() if reply.get("text")]

    assert results("/") == [BOTH]
    assert results("/?endpoint=0.5") == [CLIPS["forward"], CLIPS["numbers"]]


@pytest.mark.parametrize("value", ["soon", "nan", "0", "500"])
def test_a_pause_that_cannot_be_used_is_refused(daemon, value):
    response = refusal(daemon, f"/?endpoint={value}")
    assert response.status_code == 400 and b"seconds, from 0.1 to 60" in response.body


def test_reset_ends_the_segment_and_an_empty_message_is_answered_too(daemon):
    line = vosk(daemon, words=0).send(b"", speech("forward"), '{ "reset" : 1 }', b"", EOF)
    empty, _, result, after, last = line.rest()
    assert empty == after == {"partial": ""}
    assert (result, last) == ({"text": CLIPS["forward"]}, {"text": ""})


def test_alternatives_are_distinct_ranked_and_timed(daemon):
    merged, last = vosk(daemon, max_alternatives=5).send(TALK + silence(2), EOF).rest()
    alternatives = merged["alternatives"]
    assert alternatives[0]["text"] == BOTH
    assert 1 < len({each["text"] for each in alternatives}) == len(alternatives) <= 5
    scores = [each["confidence"] for each in alternatives]
    assert scores == sorted(scores, reverse=True)
    for each in alternatives:
        assert " ".join(word["word"] for word in each["result"]) == each["text"]
        starts = [word["start"] for word in each["result"]]
        assert starts == sorted(starts)
    assert [each["text"] for each in last["alternatives"]] == [""]


def test_a_phrase_list_restricts_the_words_unless_it_has_unk(daemon):
    def text(name, *phrases):
        return vosk(daemon, phrase_list=phrases).send(speech(name), EOF).rest()[-1]["text"]

    digits = "five four three two one"
    assert text("numbers", digits) == CLIPS["numbers"]
    assert set(text("weather", digits).split()) <= set(digits.split())
    assert "[unk]" in text("weather", digits, "[unk]")


def test_a_later_phrase_list_replaces_the_first(daemon):
    line = vosk(daemon, phrase_list=["yes no"]).send(silence(0.1), '{"reset": 1}')
    line.send({"config": {"phrase_list": []}}, speech("forward"), EOF)
    assert line.rest()[-1]["text"] == CLIPS["forward"]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ({"config": {"model": "/etc"}}, "`model`"),
        ({"config": {"sample_rate": 5}}, "`sample_rate`"),
        ({"config": {"sample_rate": 8000}}, "cannot change"),
        ({"config": []}, "object"),
        ({"type": "start"}, "/v1/stream"),
        ({"stop": 1}, "`eof`"),
    ],
)
def test_a_mistake_is_named_beside_the_words_so_far(daemon, message, cause):
    line = vosk(daemon).send(speech("forward"), message)
    last = line.rest()[-1]
    assert (last["text"], line.close_code) == (CLIPS["forward"], 1008)
    assert cause in last["error"]


@pytest.mark.parametrize("word", ['"quoted"', "back\\", "naïve"])
@pytest.mark.parametrize("alternatives", [0, 1])
def test_no_word_makes_a_result_look_empty(word, alternatives):
    protocol = Vosk(8000, 0.6)
    protocol.read(json.dumps({"config": {"max_alternatives": alternatives}}))
    ranked = [Alternative(word, -1.0), Alternative("", -2.0)]
    final = Final(0, 0, 1, word, [Word(word, 0, 1, 0.5)], ranked, "end", 1)
    (reply,) = protocol.write([final, Done()])
    assert b'""' not in reply and b"\\u00ef" not in reply
    assert json.loads(reply).get("alternatives", [json.loads(reply)])[0]["text"] == word
