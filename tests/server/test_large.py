"""The real large model through every protocol, the Python client, `decode` and `mic`."""

import functools
import json
import signal
import subprocess
import sys

import jiwer
import numpy as np
import openai
import pytest
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.info import Describe, Info

from streamdp.audio.files import read_audio
from streamdp.models import LARGE_LANGUAGES, large
from streamdp_client import Client, ClientError
from tests.clients.pulse import hearing
from tests.daemon import Daemon
from tests.server.conftest import faultless
from tests.server.line import Line, plain, says
from tests.server.peers import PCM_16K, append, converse, post, sdk, update, wav
from tests.support import DATA, _missing, shared

if not large.location().is_dir():
    _missing("the large model: run `streamdp model download large`")

CLIPS = {"de": "common_voice_de_23179792", "ru": "common_voice_ru_19512758"}
each_way = pytest.mark.parametrize(("code", "asked"), [("de", "de"), ("ru", None)])
"""A language that is asked for, and one that is detected."""


@pytest.fixture(scope="module")
def daemon():
    yield from faultless("--model", "big=large", "--model", "default")


@functools.cache
def speech(code):
    samples = read_audio(shared(f"speech/cv-{code}/{CLIPS[code]}.mp3"), 16000)
    return (np.clip(samples, -1, 1) * 32767).astype("<i2").tobytes()


def is_right(text, code):
    lines = shared(f"speech/cv-{code}/text").read_text().splitlines()
    said = dict(line.split(" ", 1) for line in lines)[CLIPS[code]]
    return jiwer.wer(plain(said), plain(text)) < 0.15


@each_way
def test_the_python_client(daemon, code, asked):
    result = Client(daemon.url).transcribe(speech(code), rate=16000, language=asked)
    assert is_right(result.written, code)
    assert {final.language for final in result.finals if final.words} == {code}


@each_way
def test_a_posted_file(daemon, code, asked):
    fields = {"file": wav(speech(code)), "language": asked or openai.omit}
    result = post(sdk(daemon), **fields)
    assert is_right(result.text, code) and [each.code for each in result.languages] == [code]
    verbose = post(sdk(daemon), response_format="verbose_json", **fields)
    assert verbose.language == {"de": "german", "ru": "russian"}[code]


@each_way
def test_realtime(daemon, code, asked):
    setup = update(format=PCM_16K, turn_detection=None, transcription={"language": asked})
    line = Line(daemon, "/v1/realtime")
    line.send(setup, append(speech(code)), {"type": "input_audio_buffer.commit"})
    *events, result = line.until("conversation.item.input_audio_transcription.completed")
    assert is_right(result["transcript"], code) and result["languages"] == [{"code": code}]
    assert "".join(event.get("delta", "") for event in events) == result["transcript"]


@each_way
def test_vosk(daemon, code, asked):
    line = Line(daemon, f"/?language={asked}" if asked else "/")
    replies = line.send({"config": {"sample_rate": 16000}}, speech(code), {"eof": 1}).rest()
    assert is_right(" ".join(reply.get("text", "") for reply in replies), code)


@each_way
def test_wyoming(daemon, code, asked):
    audio = AudioStart(16000, 2, 1), AudioChunk(16000, 2, 1, speech(code)), AudioStop()
    start, *_, last = converse(daemon, Transcribe(language=asked), *audio, until="transcript")
    result = Transcript.from_event(last)
    assert is_right(result.text, code) and (start.data["language"], result.language) == (
        asked,
        code,
    )


@each_way
def test_deepgram(daemon, code, asked):
    query = f"model=nova-3&language={asked or 'multi'}&encoding=linear16&sample_rate=16000"
    messages = Line(daemon, f"/v1/listen?{query}").send(speech(code), b"").rest()
    results = [each["channel"]["alternatives"][0] for each in messages if "channel" in each]
    assert is_right(" ".join(each["transcript"] for each in results), code)
    assert results[0].get("languages") == (None if asked else [code])


def test_deepgrams_diarize_numbers_the_speakers(daemon):
    audio = speech("de") + bytes(32000) + speech("ru")
    status, _, body = daemon.get("/v1/listen?diarize=true&utterances=true", {}, "POST", wav(audio))
    assert status == 200
    assert [*{each["speaker"]: 0 for each in json.loads(body)["results"]["utterances"]}] == [0, 1]
    path = "/v1/listen?diarize=true&encoding=linear16&sample_rate=16000"
    first = Line(daemon, path).send(audio, b"").rest()[0]
    assert first["channel"]["alternatives"][0]["words"][0]["speaker"] == 0


def test_all_25_languages_are_advertised(daemon):
    (program,) = Info.from_event(converse(daemon, Describe(), until="info")[0]).asr
    expected = [("big", list(LARGE_LANGUAGES)), ("en-us", ["en"])]
    assert [(model.name, model.languages) for model in program.models] == expected
    models = json.loads(daemon.get("/v1/models")[2])["models"]
    assert [(model["name"], model["languages"]) for model in models] == expected


def test_every_protocol_refuses_another_language_by_name(daemon):
    with pytest.raises(ClientError, match="Japanese"):
        Client(daemon.url).transcribe(bytes(3200), rate=16000, language="ja")
    with pytest.raises(openai.BadRequestError, match="Japanese"):
        post(sdk(daemon), language="ja")
    realtime = Line(daemon, "/v1/realtime").send(update(transcription={"language": "ja"}))
    assert "Japanese" in realtime.until("error")[-1]["error"]["message"]
    assert "Japanese" in Line(daemon, "/?language=ja").send(bytes(3200)).rest()[-1]["error"]
    assert "Japanese" in converse(daemon, Transcribe(language="ja"))[-1].data["text"]


def test_decode_gives_the_same_here_and_on_the_daemon(streamdp, daemon, tmp_path):
    (path := tmp_path / "talk.wav").write_bytes(wav(speech("de")))
    here = streamdp("decode", path, "--language", "de", "--format", "json", "--model", "large")
    there = streamdp("decode", path, "--language", "de", "--format", "json", "--url", daemon.url)
    finals = [json.loads(line) for line in here.out.splitlines()]
    assert here.out == there.out and finals[0]["language"] == "de"
    assert is_right(" ".join(final["written"] for final in finals), "de")
    assert says(streamdp("decode", DATA / "meeting.flac", "--model", "large").out, "meeting")


def test_mic(tmp_path):
    (path := tmp_path / "talk.wav").write_bytes(wav(speech("ru")))
    command = [sys.executable, "-m", "streamdp", "mic", "--model", "large", "--language", "ru"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, env=hearing(path), **pipes) as mic:
        try:
            assert mic.stderr.readline().startswith("Listening to")
            mic.send_signal(signal.SIGTERM)
            assert is_right(mic.communicate(timeout=600)[0], "ru")
        finally:
            mic.kill()


def test_the_operators_language_is_for_the_streams_that_name_none():
    with Daemon("--model", "large", "--language", "uk") as daemon:
        client = Client(daemon.url)
        results = (client.transcribe(speech("ru"), rate=16000, language=x) for x in (None, "auto"))
        assert [result.finals[0].language for result in results] == ["uk", "ru"]
