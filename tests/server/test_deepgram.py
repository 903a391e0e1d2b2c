"""Deepgram's protocol, on the wire and through its SDK."""

import json

import numpy as np
import pytest
import soundfile
from websockets.exceptions import InvalidStatus

from streamdp.events import Word
from streamdp.server.protocols.deepgram import results
from streamdp.server.protocols.deepgram.query import parse_query
from tests.daemon import Daemon, wait_for
from tests.server.line import Line, of_type, pieces, says, silence, speech
from tests.server.peers import wav
from tests.support import CLIPS, DATA, package

RAW = "/v1/listen?encoding=linear16&sample_rate=16000"
CLOSE = {"type": "CloseStream"}
TALK = silence(0.5) + speech("meeting") + silence(2.5) + speech("forward")


def best(message):
    return message["channel"]["alternatives"][0]


def said(messages, channel=0):
    found = [m for m in of_type("Results", messages) if m["channel_index"][0] == channel]
    return " ".join(filter(None, (best(m)["transcript"] for m in found if m["is_final"])))


def stereo():
    left, right = (np.frombuffer(speech(name), np.int16) for name in ("meeting", "forward"))
    return np.column_stack((left, np.pad(right, (0, len(left) - len(right)))))


def post(daemon, query, body, kind="audio/wav"):
    status, _, text = daemon.get(f"/v1/listen?{query}", {"Content-Type": kind}, "POST", body)
    return status, json.loads(text)


@pytest.fixture
def sdk(daemon):
    deepgram, http = package("deepgram"), daemon.http
    addresses = {"base": http, "production": daemon.url, "agent": daemon.url, "agent_rest": http}
    environment = deepgram.DeepgramClientEnvironment(**addresses)
    return deepgram.DeepgramClient(api_key="unused", environment=environment)


def test_a_live_stream_has_its_events_in_order(daemon):
    line = Line(daemon, RAW + "&interim_results=true&vad_events=true&utterance_end_ms=1000")
    messages = line.send({"type": "KeepAlive"}, *pieces(TALK, 3200), CLOSE).rest()
    kinds = [m["type"] for m in messages if m.get("is_final", True)]
    turn = ["SpeechStarted", "Results"]
    assert kinds == [*turn, "UtteranceEnd", *turn, "Metadata"]
    assert said(messages) == f"{CLIPS['meeting']} {CLIPS['forward']}"
    first, second = (m for m in messages if m.get("is_final"))
    assert first["speech_final"]
    assert second["start"] == pytest.approx(first["start"] + first["duration"])
    assert of_type("UtteranceEnd", messages)[0]["last_word_end"] == best(first)["words"][-1]["end"]
    assert best(first)["confidence"] > 0.5
    assert any(m.get("is_final") is False and best(m)["transcript"] for m in messages)
    assert messages[-1]["duration"] == pytest.approx(len(TALK) / 32000, abs=0.01)
    assert line.close_code == 1000


def test_finalize_is_always_answered(daemon):
    line = Line(daemon, RAW + "&endpointing=false&punctuate=true")
    [answer] = line.send(speech("forward"), {"type": "Finalize"}).until("Results")
    assert answer["from_finalize"]
    assert not answer["speech_final"]
    assert best(answer)["transcript"] == "Go forward ten meters."
    [answer] = line.send({"type": "Finalize"}).until("Results")
    assert (answer["from_finalize"], best(answer)["words"]) == (True, [])


def test_audio_with_a_header_needs_no_parameters(daemon):
    data = (DATA / "forward.flac").read_bytes()
    assert said(Line(daemon, "/v1/listen").send(data, b"").rest()) == CLIPS["forward"]


def test_keyterms_are_spelt_as_given_and_can_change(daemon):
    line = Line(daemon, RAW + "&punctuate=true&keyterm=METERS")
    assert "METERS" in said(line.send(speech("forward"), {"type": "Finalize"}).until("Results"))
    line.send({"type": "Configure", "keyterms": ["x" * 501]}).until("ConfigureFailure")
    line.send({"type": "Configure", "keyterms": ["FORWARD"], "features": {"numerals": True}})
    assert line.until("ConfigureSuccess")[-1]["keyterms"] == ["FORWARD"]
    assert said(line.send(speech("forward"), CLOSE).rest()) == "Go FORWARD 10 meters."


def test_live_channels_are_heard_apart(daemon):
    line = Line(daemon, RAW + "&channels=2&multichannel=true")
    messages = line.send(*pieces(stereo().tobytes(), 6400), CLOSE).rest()
    assert [said(messages, 0), said(messages, 1)] == [CLIPS["meeting"], CLIPS["forward"]]
    assert [m["channels"] for m in of_type("Metadata", messages)] == [2]


def test_each_channel_takes_a_place_and_a_refusal_frees_them(small):
    with pytest.raises(InvalidStatus) as refused:
        Line(small, RAW + "&channels=3&multichannel=true")
    assert refused.value.response.status_code == 503
    wait_for(lambda: small.metric("streams") == 0)


def test_a_bad_message_ends_every_channel_after_its_words(daemon):
    line = Line(daemon, RAW + "&channels=2&multichannel=true")
    messages = line.send(stereo().tobytes(), {"type": "Flush"}).rest()
    assert said(messages, 1) == CLIPS["forward"]
    assert "Finalize" in messages[-1]["description"]
    assert (len(of_type("Error", messages)), line.close_code) == (1, 1008)


def test_a_files_channels_each_count_time_from_the_start(daemon, tmp_path):
    soundfile.write(tmp_path / "two.wav", stereo(), 16000)
    query = "multichannel=true&utterances=true&smart_format=true"
    _, answer = post(daemon, query, (tmp_path / "two.wav").read_bytes())
    left, right = (channel["alternatives"][0] for channel in answer["results"]["channels"])
    assert says(left["transcript"], "meeting")
    assert right["transcript"] == right["paragraphs"]["transcript"] == "Go forward 10 meters."
    assert right["words"][0]["start"] < 0.5
    assert sorted(each["channel"] for each in answer["results"]["utterances"]) == [0, 1]
    assert answer["metadata"]["duration"] == pytest.approx(len(stereo()) / 16000, abs=0.01)


def test_a_file_may_be_raw(daemon):
    _, answer = post(daemon, "encoding=linear16&sample_rate=8000", speech("meeting", 8000), "")
    assert answer["results"]["channels"][0]["alternatives"][0]["transcript"] == CLIPS["meeting"]


@pytest.mark.parametrize(
    ("query", "advice"),
    [
        ("redact=pci", "`redact`"),
        ("profanity_filter=true", "`profanity_filter`"),
        ("alternatives=3", "`alternatives`"),
        ("puntuate=true", "`punctuate`"),
        ("punctuate=maybe", "`punctuate`"),
        ("endpointing=-5", "`endpointing`"),
        ("language=ja", "Japanese"),
        ("language=multi", "`large`"),
        ("encoding=speex", "linear16"),
        ("encoding=mulaw", "`sample_rate`"),
        ("model=%0D%0A%E2%82%AC", "no model"),
    ],
)
def test_what_we_lack_is_refused_in_deepgrams_form(daemon, query, advice):
    status, answer = post(daemon, query, wav(silence(0.1)))
    assert 400 <= status < 500
    assert answer.keys() == {"err_code", "err_msg", "request_id"}
    assert advice in answer["err_msg"]
    with pytest.raises(InvalidStatus) as refused:
        Line(daemon, f"/v1/listen?{query}")
    assert advice in refused.value.response.headers["dg-error"]


def test_diarize_is_refused_without_the_large_model(daemon):
    status, answer = post(daemon, "diarize=true", wav(silence(0.1)))
    [error] = Line(daemon, RAW + "&diarize=true").send(silence(0.1)).rest()
    assert status == 400
    assert "large" in answer["err_msg"]
    assert (error["type"], error["description"]) == ("Error", answer["err_msg"])


def test_a_url_is_refused_and_so_is_a_body_that_is_no_audio(daemon, small):
    url = json.dumps({"url": daemon.http + "/healthz"}).encode()
    assert "fetches no `url`" in post(daemon, "", url, "application/json")[1]["err_msg"]
    assert "no body" in post(daemon, "", b"")[1]["err_msg"]
    assert post(daemon, "", b"plain words " * 100)[1]["err_code"] == "Bad Request"
    assert post(small, "", bytes(2**20 + 1))[0] == 413


def test_its_forms_of_token_are_taken():
    with Daemon("--no-revise", env={"STREAMDP_TOKEN": "s3cret"}) as daemon:
        for way in (
            {"additional_headers": {"Authorization": "Token s3cret"}},
            {"subprotocols": ["token", "s3cret"]},
        ):
            line = Line(daemon, RAW, **way)
            assert line.send(CLOSE).rest()[-1]["type"] == "Metadata"
        assert line.socket.subprotocol == "token"
        status, answer = post(daemon, "model=unknown", b"x")
        assert (status, answer["err_code"]) == (401, "INVALID_AUTH")


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("", "twenty two people came"),
        ("punctuate=true", "Twenty two people came."),
        ("numerals=true", "22 people came"),
        ("smart_format=true", "22 people came."),
    ],
)
def test_marks_and_digits_are_chosen_apart(query, expected):
    shares = {"twenty": "22", "two": "", "um": "", "people": "people", "came": "came."}
    words = [Word(word, n, n + 1, 0.9, written=shares[word]) for n, word in enumerate(shares)]
    entries = results.entries(words, parse_query(query))
    assert results.text_of(entries) == expected
    assert entries[-3]["end"] == 2


def test_parameters_become_options():
    pauses = [parse_query(f"endpointing={ms}").endpoint for ms in (25, 500, 10**20, "auto")]
    assert pauses == ["auto", 0.5, 60, "auto"]
    assert parse_query("keywords=Kaldi:2.5&keywords=a:b&redact=false").phrases() == [
        {"text": "Kaldi", "boost": 1.5},
        {"text": "a:b"},
    ]


def test_the_sdk_transcribes_a_file(sdk):
    answer = sdk.listen.v1.media.transcribe_file(request=wav(TALK), model="nova-3", utterances=True)
    assert [each.transcript for each in answer.results.utterances] == [
        CLIPS["meeting"],
        CLIPS["forward"],
    ]
    type(answer).model_validate(answer.model_dump())


def test_the_sdk_reads_every_live_message_as_its_own_type(sdk):
    options = {"interim_results": "true", "vad_events": "true", "utterance_end_ms": 1000}
    with sdk.listen.v1.connect(
        model="nova-3", encoding="linear16", sample_rate=16000, **options
    ) as socket:
        socket.send_media(TALK)
        socket.send_keep_alive()
        socket.send_finalize()
        socket.send_close_stream()
        messages = list(socket)
    for message in messages:
        type(message).model_validate(message.model_dump())
    names = {type(message).__name__.removeprefix("ListenV1") for message in messages}
    assert names == {"SpeechStarted", "Results", "UtteranceEnd", "Metadata"}
