"""OpenAI's HTTP API, through its own SDK and through curl."""

import io
import json
import socket
import subprocess

import av
import numpy as np
import openai
import pytest
import soundfile

from streamdp.events import Final, Word
from streamdp.server.faults import Fault
from streamdp.server.network.body import Form
from streamdp.server.protocols.jobs import Done, Failure
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai.transcription import Transcription
from streamdp.server.settings import MIB, Settings
from streamdp.system import scratch
from streamdp.writing import subtitles
from tests.daemon import wait_for
from tests.server.line import Line, heard, pieces, plain, says, silence, speech
from tests.server.peers import FORM_TYPE, TRANSCRIPTIONS, begin_upload, form, post, sdk, wav
from tests.support import CLIPS, DATA, program

TALK = speech("meeting") + silence(1.5) + speech("weather")


@pytest.fixture(scope="module")
def client(daemon):
    return sdk(daemon)


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    path = tmp_path_factory.mktemp("upload") / "talk.wav"
    path.write_bytes(wav(TALK))
    return path


@pytest.fixture(scope="module")
def finals(recognizer, talk):
    """What the library makes of the same file."""
    return [final for final in recognizer.transcribe(talk).finals if final.words]


def text_of(finals):
    return " ".join(final.written for final in finals)


def test_json_and_text_are_the_librarys_written_form(client, talk, finals):
    result = post(client, file=talk, include=["logprobs"])
    assert result.text == text_of(finals) and says(result.text, "meeting", "weather")
    assert "".join(entry.token for entry in result.logprobs) == result.text
    expected = np.log([word.confidence for final in finals for word in final.words]).sum()
    assert sum(entry.logprob for entry in result.logprobs) == pytest.approx(expected, abs=0.01)
    assert post(client, file=talk, response_format="text") == result.text + "\n"


@pytest.mark.parametrize("kind", ["srt", "vtt"])
def test_subtitles_are_those_of_decode(client, talk, finals, kind):
    expected = "".join(getattr(subtitles, kind)(finals))
    assert post(client, file=talk, response_format=kind) == expected
    assert expected.count("-->") == 2


def test_verbose_json_has_the_times_of_segments_and_words(client, talk, finals):
    granularities = ["word", "segment"]
    result = post(
        client, file=talk, response_format="verbose_json", timestamp_granularities=granularities
    )
    assert (result.language, result.duration) == ("english", round(len(TALK) / 32000, 3))
    assert "".join(segment.text for segment in result.segments).strip() == result.text
    spans = [(final.words[0].start, final.words[-1].end) for final in finals]
    assert [(segment.start, segment.end) for segment in result.segments] == spans
    times = [(word.written, word.start, word.end) for word in finals[0].words]
    assert [(word.word, word.start, word.end) for word in result.words[: len(times)]] == times
    assert " ".join(word.word for word in result.words) == result.text


def test_words_that_are_written_as_one_are_timed_as_one():
    protocol = Transcription(Offer(Settings(), list))
    protocol.configure({"response_format": ["verbose_json"], "timestamp_granularities[]": ["word"]})
    spoken = [("in", "In"), ("twenty", "2022."), ("twenty", ""), ("two", "")]
    words = [Word(word, i, i + 1, 0.0, written=share) for i, (word, share) in enumerate(spoken)]
    protocol.write([Final(0, 0, 4, "", words, [], "end", 4), Done()])
    result = json.loads(protocol.document()[0])
    assert result["text"] == "In 2022."
    assert result["words"][1:] == [{"word": "2022.", "start": 1, "end": 4}]
    assert result["segments"][0]["avg_logprob"] < -9


def test_a_stream_has_a_delta_for_each_segment_and_then_the_whole(client, talk, finals):
    *deltas, done = post(client, file=talk, model="gpt-4o-transcribe", stream=True)
    assert [event.type for event in deltas] == ["transcript.text.delta"] * 2
    assert "".join(event.delta for event in deltas) == done.text == text_of(finals)


@pytest.mark.parametrize(("seconds", "billed"), [(0, 0), (1, 1), (1.2, 2)])
def test_usage_is_in_whole_seconds(client, seconds, billed):
    usage = json.loads(post(client.with_raw_response, file=wav(silence(seconds))).text)["usage"]
    assert (usage["seconds"], type(usage["seconds"])) == (billed, int)


@pytest.mark.parametrize(("kind", "start"), [(b"json", '{"text":'), (b"vtt", "WEBVTT")])
def test_whisper_1_ignores_stream(daemon, kind, start):
    body = form(wav(b""), model=b"whisper-1", stream=b"true", response_format=kind)
    assert daemon.get(TRANSCRIPTIONS, {"Content-Type": FORM_TYPE}, "POST", body)[2].startswith(
        start
    )


@pytest.mark.parametrize(
    ("fields", "status", "said"),
    [
        ({}, 200, b"weather"),
        ({"stream": b"true"}, 200, b"text.done"),
        ({"keywords": b"a" * 600}, 413, b"500"),
    ],
)
def test_a_client_that_half_closes_after_its_upload_gets_the_answer(daemon, fields, status, said):
    body = form(wav(TALK), **fields)
    upload = begin_upload(daemon, len(body), body)
    upload.sock.shutdown(socket.SHUT_WR)
    answer = upload.getresponse()
    assert answer.status == status and said in answer.read()


def test_a_stream_that_fails_ends_with_an_error_event():
    protocol = Transcription(Offer(Settings(), list))
    protocol.configure({"stream": ["true"]})
    (event,) = protocol.write([Failure("shutting_down", "later")])
    assert json.loads(event.removeprefix(b"data: "))["error"]["type"] == "server_error"


def test_one_curl_is_enough_even_from_a_pipe(daemon):
    command = [program("curl"), "-sSv", "--noproxy", "*", daemon.http + TRANSCRIPTIONS]
    headers = ["-H", "Transfer-Encoding: chunked", "-H", "Expect: 100-continue"]
    done = subprocess.run(
        [*command, *headers, "-F", "file=@-", "-F", "response_format=text"],
        input=(DATA / "meeting.flac").read_bytes(),
        capture_output=True,
        check=True,
    )
    assert says(done.stdout.decode(), "meeting")
    assert b"HTTP/1.1 100" in done.stderr


def test_an_m4a_with_its_index_last_is_known_by_its_content(client, tmp_path):
    with av.open(tmp_path / "talk.m4a", "w") as file:
        track = file.add_stream("aac", rate=16000, layout="mono")
        samples = np.frombuffer(speech("weather"), np.int16)[None]
        frame = av.AudioFrame.from_ndarray(samples, format="s16", layout="mono")
        frame.rate = 16000
        file.mux([*track.encode(frame), *track.encode(None)])
    data = (tmp_path / "talk.m4a").read_bytes()
    assert data.index(b"moov") > data.index(b"mdat")
    assert says(post(client, file=("../talk.WAV", data)).text, "weather")


def test_raw_samples_are_known_by_their_name_and_warned_of(client):
    result = post(client, file=("talk.pcm", speech("weather")))
    assert (plain(result.text), result.warnings[0]["code"]) == (CLIPS["weather"], "no_header")


def test_warnings_come_in_a_header_too(client):
    cut = wav(speech("weather") + silence(1))[:-9000]
    answer = post(client.with_raw_response, file=cut, response_format="srt", extra_body={"é": 1})
    warnings = json.loads(answer.headers["Streamdp-Warnings"])
    assert [warning["code"] for warning in warnings] == ["unknown_field", "truncated"]
    assert warnings[0]["message"].endswith(": é")


@pytest.mark.parametrize("kind", ["json", "verbose_json"])
def test_silence_and_no_samples_give_no_text(client, kind):
    for seconds in (0, 1):
        assert post(client, file=wav(silence(seconds)), response_format=kind).text == ""


@pytest.mark.parametrize(
    "hint", [{"keywords": ["MeeTing", "B12"]}, {"prompt": "The call is about a MeeTing in Oslo."}]
)
def test_keywords_and_the_prompt_become_phrases(client, hint):
    assert "MeeTing" in post(client, **hint).text


@pytest.mark.parametrize(
    "fields",
    [
        {"model": "gpt-transcribe", "languages": ["fr", "en"], "temperature": 0.2},
        {"model": "again", "language": "en-GB", "chunking_strategy": "auto"},
        {"model": "Systran/faster-whisper-small", "language": "", "prompt": ""},
        {"keywords": ["John 3:16", "Smith, Jones, Lee", "a | b"]},
    ],
)
def test_ordinary_variations_are_taken_without_a_warning(client, fields):
    result = post(client, file=wav(silence(0.1)), **fields)
    assert (result.text, result.model_extra) == ("", {})


def test_a_longer_silence_duration_joins_segments(client, talk):
    strategy = {"type": "server_vad", "silence_duration_ms": 4000}
    result = post(client, file=talk, response_format="verbose_json", chunking_strategy=strategy)
    assert len(result.segments) == 1


@pytest.mark.parametrize(
    ("fields", "status", "parameter", "cause"),
    [
        ({"language": "de"}, 400, "language", "only `en`"),
        ({"languages": ["de", "fr"]}, 400, "languages", "`de, fr`"),
        ({"model": "nova-3"}, 404, "model", "en-us, again"),
        ({"response_format": "diarized_json"}, 400, "response_format", "speakers"),
        ({"known_speaker_names": ["agent"]}, 400, "known_speaker_names", "speakers"),
        ({"response_format": "xml"}, 400, "response_format", "verbose_json"),
        (
            {"model": "default", "response_format": "srt", "stream": True},
            400,
            "stream",
            "json, text and",
        ),
        ({"timestamp_granularities": ["word"]}, 400, "timestamp_granularities", "verbose_json"),
        (
            {"file": b"this is not audio, " * 99, "stream": True, "model": "default"},
            400,
            "file",
            "known format",
        ),
        ({"file": b""}, 400, "file", "empty"),
        ({"prompt": "a " * 30_000}, 413, None, "50,000"),
        ({"keywords": ["a" * 600]}, 413, None, "500"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_we_lack_is_an_error_in_openais_form(client, fields, status, parameter, cause):
    with pytest.raises(openai.APIStatusError) as refused:
        post(client, **fields)
    error = refused.value
    assert (error.status_code, error.param, error.type) == (
        status,
        parameter,
        "invalid_request_error",
    )
    assert cause in error.body["message"]


@pytest.mark.parametrize(
    ("kind", "body", "cause"),
    [
        ("application/json", b"{}", "multipart/form-data"),
        ("multipart/form-data", form(b""), "boundary"),
        (FORM_TYPE, b"--cut\r\n: \0\r\n", "malformed"),
        (FORM_TYPE, form(b"RIFF")[:-9], "ends before"),
        (FORM_TYPE, b"", "ends before"),
        (FORM_TYPE, form(b"").replace(b'"file"', b'"audio"'), "not `audio`"),
        (FORM_TYPE, form(b"").replace(b'"file"; filename="talk"', b"model"), "named `file`"),
        (FORM_TYPE, form(b"", file=b""), "one `file`"),
        (FORM_TYPE, form(b"", prompt=b"\x81"), "UTF-8"),
        (FORM_TYPE, form(b"", prompt=bytes(4 * MIB + 1)), "4 MiB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_form_that_cannot_be_read_is_refused_with_the_cause(daemon, kind, body, cause):
    status, _, answer = daemon.get(TRANSCRIPTIONS, {"Content-Type": kind}, "POST", body)
    assert status in (400, 413) and cause in json.loads(answer)["error"]["message"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_field_may_be_a_text_file_in_any_usual_encoding(encoding):
    reader = Form({"Content-Type": FORM_TYPE}, MIB)
    reader.feed(form(b"", prompt="Siobhán\r\nZoë".encode(encoding)))
    reader.finish().close()
    assert reader.fields == {"prompt": ["Siobhán\nZoë"]}


def test_uploads_share_one_limit_on_the_disk(monkeypatch):
    monkeypatch.setattr(scratch, "MAX_TOTAL_BYTES", 0)
    first, second, third = (Form({"Content-Type": FORM_TYPE}, MIB) for _ in range(3))
    first.feed(form(bytes(MIB)))
    with pytest.raises(Fault, match="all temporary files together") as refused:
        second.feed(form(bytes(100)))
    assert refused.value.code == "overloaded"
    first.discard()
    third.feed(form(bytes(MIB)))
    with third.finish() as file:
        assert file.read() == bytes(MIB)


def test_fields_may_follow_the_file_and_the_body_may_be_cut_anywhere(daemon):
    body = form(wav(speech("weather")), response_format=b"text")
    chunks = [*pieces(body[:99], 1), body[99:-99], *pieces(body[-99:], 1)]
    answer = daemon.get(TRANSCRIPTIONS, {"Content-Type": FORM_TYPE}, "POST", iter(chunks))
    assert says(answer[2], "weather")


def test_models_are_listed_for_the_sdk(client):
    assert [model.id for model in client.models.list()] == ["en-us", "again"]
    assert client.models.retrieve("whisper-1").owned_by == "streamdp"
    with pytest.raises(openai.NotFoundError):
        client.models.retrieve("nova-3")


def test_the_operator_names_the_language(small):
    result = post(sdk(small), file=wav(b""), language="de", response_format="verbose_json")
    assert result.language == "de"
    with pytest.raises(openai.BadRequestError, match="only `de`"):
        post(sdk(small), language="en")


def test_a_file_past_the_limit_is_refused_as_soon_as_that_is_known(small):
    announced = begin_upload(small, 100 * MIB, b"").getresponse()
    assert announced.status == 413 and b"1 MiB (--max-upload)" in announced.read()
    body = form(bytes(MIB + 100))
    assert begin_upload(small, len(body), body[:-20]).getresponse().status == 413
    assert post(sdk(small), file=wav(bytes(MIB - 44))).text == ""


def test_a_file_whose_header_is_past_the_limit_of_hours_is_refused_undecoded(small):
    flac, seconds = bytearray(wav(TALK, format="FLAC")), small.metric("input_seconds_total")
    flac[22:26] = (25 * 3600 * 16000).to_bytes(4)
    with pytest.raises(openai.APIStatusError, match="24 hours") as refused:
        post(sdk(small), file=bytes(flac))
    assert (refused.value.status_code, small.metric("input_seconds_total")) == (413, seconds)


def test_an_upload_that_stalls_is_refused(impatient):
    with impatient.time_passing():
        answer = begin_upload(impatient, 10_000, form(bytes(9000))[:5000]).getresponse()
    assert answer.status == 408 and b"stalled" in answer.read()


def test_uploads_take_no_microphones_place_and_have_a_limit_of_their_own(small):
    uploads = [begin_upload(small, 10_000, b"") for _ in range(2)]
    wait_for(lambda: small.metric("streams", pace="file") == 2)
    with pytest.raises(openai.InternalServerError, match="limit of 2") as refused:
        post(sdk(small))
    assert refused.value.response.headers["Retry-After"] == "1"
    assert heard(Line(small).start().finish(speech("weather"))) == CLIPS["weather"]
    for upload in uploads:
        upload.close()


@pytest.fixture(scope="module")
def two_hours():
    """They are 460 MB as the decoder's samples."""
    with soundfile.SoundFile(file := io.BytesIO(), "w", 16000, 1, format="FLAC") as flac:
        for data in [speech("meeting"), *[silence(60)] * 120]:
            flac.buffer_write(data, "int16")
    return file.getvalue()


@pytest.mark.parametrize("unsent", [0, 100])
def test_an_upload_is_dropped_when_its_client_leaves_before_any_answer(small, two_hours, unsent):
    body, dropped = form(two_hours), small.metric("streams_dropped_total")
    seconds = small.metric("input_seconds_total")
    begin_upload(small, len(body) + unsent, body).close()
    wait_for(lambda: small.metric("streams_dropped_total") == dropped + 1)
    assert small.metric("input_seconds_total") < seconds + 7200


def test_a_long_file_is_read_as_it_is_decoded_and_dropped_when_its_client_leaves(small, two_hours):
    body = form(two_hours, stream=b"true")
    memory, dropped = small.metric("private_memory_bytes"), small.metric("streams_dropped_total")
    seconds = small.metric("input_seconds_total")
    answer = begin_upload(small, len(body), body).getresponse()
    assert says(json.loads(answer.readline()[6:])["delta"], "meeting")
    wait_for(lambda: small.metric("input_seconds_total") > seconds + 100)
    assert small.metric("private_memory_bytes") - memory < 40 * MIB
    answer.close()
    wait_for(lambda: small.metric("streams_dropped_total") == dropped + 1)
    assert small.metric("streams_started_total", protocol="openai") > 0
