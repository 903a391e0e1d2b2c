import asyncio
import io
import json
import subprocess
import sys
import threading
import zlib

import msgspec
import numpy as np
import pytest
import soundfile

import streamdp.events
from streamdp_client import AsyncClient, Client, ClientError, connection, events, stream
from streamdp_client.address import stream_url
from streamdp_client.session import Session
from tests.clients.echo import FRAME_BYTES, INPUTS, Echo
from tests.daemon import wait_for

SAMPLES = np.random.default_rng(0).integers(-32768, 32768, 800, np.int16)
RAW = SAMPLES.tobytes()
TEXT = " ".join(f"{zlib.crc32(frame):x}" for frame in SAMPLES.reshape(-1, FRAME_BYTES // 2))


@pytest.fixture
def echo():
    with Echo() as echo:
        yield echo


def test_importing_the_client_loads_neither_the_decoder_nor_portaudio():
    code = "import sys, streamdp_client; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "streamdp_client" in modules
    assert not {"streamdp", "numba", "sounddevice"} & set(modules)


def test_the_events_are_the_daemons():
    def opened(schema):
        """The schema without prose, and with any string allowed where the daemon has a list."""
        if isinstance(schema, list):
            return [opened(item) for item in schema]
        if not isinstance(schema, dict):
            return schema
        if len(schema.get("enum", ())) > 1:
            return {"type": "string"}
        return {key: opened(value) for key, value in schema.items() if key != "description"}

    ours, theirs = (msgspec.json.schema(module.Event) for module in (events, streamdp.events))
    assert opened(ours) == opened(theirs)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("ws://host:1", "ws://host:1/v1/stream"),
        ("host:1", "ws://host:1/v1/stream"),
        (" HTTP://[::1]:1/ ", "ws://[::1]:1/v1/stream"),
        ("https://host/speech/#top", "wss://host/speech/v1/stream"),
        ("wss://host/speech/v1/stream/?key=1", "wss://host/speech/v1/stream?key=1"),
    ],
)
def test_any_form_of_address_leads_to_the_stream(url, expected):
    assert stream_url(url) == expected


@pytest.mark.parametrize("url", ["", "ftp://host", "ws://", "ws://host:port", "ws://[oops"])
def test_what_is_no_address_is_refused(url):
    with pytest.raises(ClientError, match="write it like ws://"):
        Client(url)


@pytest.mark.parametrize(
    "source",
    [
        lambda: RAW,
        lambda: io.BytesIO(RAW),
        lambda: SAMPLES,
        lambda: SAMPLES[np.newaxis],
        lambda: np.array_split(SAMPLES[np.newaxis], 4, axis=1),
        lambda: (bytes([byte]) for byte in RAW),
        lambda: np.array_split(SAMPLES / 32768, 7),
        lambda: np.array_split((SAMPLES.astype(np.int32) << 16).astype(">i4"), 3),
    ],
)
def test_every_kind_of_source_sends_the_same_samples(echo, source):
    assert Client(echo.url).transcribe(source(), rate=8000).text == TEXT


def test_the_asyncio_client_reads_an_asynchronous_source(echo):
    async def chunks():
        for chunk in np.array_split(SAMPLES, 5):
            yield chunk

    assert asyncio.run(AsyncClient(echo.url).transcribe(chunks(), rate=8000)).text == TEXT


def test_a_plain_wav_file_goes_as_samples_and_so_resumes(tmp_path):
    soundfile.write(tmp_path / "a.wav", SAMPLES.reshape(-1, 2), 4000)
    with Echo([("drop", 5)]) as echo:
        transcript = Client(echo.url).transcribe(tmp_path / "a.wav")
    assert transcript.text == TEXT
    assert [warning.code for warning in transcript.warnings] == ["reconnecting", "resumed"]
    assert echo.starts[0]["input"] == INPUTS["audio"]


def test_a_truncated_wav_file_is_left_to_the_daemon_which_warns(echo, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SAMPLES, 8000)
    path.write_bytes(path.read_bytes()[:-100])
    Client(echo.url).transcribe(path)
    assert echo.starts[0]["input"] == {"kind": "audio", "encoding": "auto"}


def test_a_stray_float_is_clipped(echo):
    floats, expected = SAMPLES / 32768, SAMPLES.copy()
    floats[9], expected[9] = 300.0, 32767
    heard = Client(echo.url).transcribe([floats], rate=8000).text
    assert heard == Client(echo.url).transcribe([expected], rate=8000).text


def test_a_numpy_file_is_scores(echo, tmp_path):
    scores = np.random.default_rng(0).normal(size=(1, 3, 40))
    np.save(tmp_path / "a.npy", scores)
    words = Client(echo.url).transcribe(tmp_path / "a.npy").text.split()
    assert words == [f"{zlib.crc32(row):x}" for row in scores[0].astype("<f4")]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("absent.wav", {}, "cannot read absent.wav: No such file"),
        (5, {}, "cannot read input from a int"),
        ([[0.1, 0.2]], {"rate": 8000}, "bytes or a NumPy array, not list"),
        ([SAMPLES * 1.0], {"rate": 8000}, "scale of int16"),
        ([np.full(4, np.nan)], {"rate": 8000}, "NaN"),
        ([RAW, None, RAW], {"rate": 8000}, "not NoneType"),
        (np.array(1.0), {"rate": 8000}, "a single number"),
        ([SAMPLES.reshape(-1, 2)], {"rate": 8000}, r"shape \(400, 2\)"),
        (np.zeros((40, 7)), {"kind": "scores"}, r"\(40, 7\); expected \(frames, 40\)"),
        ([["AH"]], {"kind": "phones"}, "list of slots"),
        (RAW, {"rate": 8000, "phrases": [object()]}, "cannot be sent"),
        (RAW, {"rate": 8000, "phrases": ["\udc80"]}, "not valid Unicode"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(echo, source, options, message):
    with pytest.raises(ClientError, match=message):
        Client(echo.url).transcribe(source, **options)


def test_a_failing_source_is_raised_after_its_words(echo):
    def chunks():
        yield RAW
        raise OSError("the disk is gone")

    heard = []
    with pytest.raises(OSError, match="the disk is gone"):
        for event in Client(echo.url).listen(chunks(), rate=8000):
            heard.append(event)
    assert heard[-1].text == TEXT and heard[-1].reason == "end"


def test_leaving_early_stops_the_threads_and_the_source(echo):
    def endless():
        while True:
            yield RAW + bytes(FRAME_BYTES)

    for _ in Client(echo.url).listen(endless(), rate=8000):
        break
    for thread in threading.enumerate():
        if thread.name.startswith("streamdp"):
            thread.join(120)
            assert not thread.is_alive()


def test_a_stream_must_be_open_to_be_used(echo):
    recognition = Client(echo.url).stream(rate=8000)
    with pytest.raises(ClientError, match="enter the stream first"):
        recognition.send(RAW)
    with recognition:
        assert recognition.model == "echo"
        recognition.end()
        with pytest.raises(ClientError, match="has ended"):
            recognition.send(RAW)
    with pytest.raises(ClientError, match="has ended"):
        recognition.flush()


def test_the_buffer_holds_only_what_is_unsettled():
    session = Session({"rate": 8000}, buffer_bytes=1000)
    session.start()
    session.receive('{"type": "ready"}')
    session.send(RAW)
    assert session.next_message() == RAW and session.full
    session.receive('{"type": "checkpoint", "settled": 0.05}')
    assert not session.full
    assert '"offset":0.05' in session.start()
    assert session.next_message() == RAW[800:]


def test_a_buffer_shorter_than_a_segment_costs_only_the_resume(monkeypatch):
    monkeypatch.setattr(stream, "STALL_SECONDS", 0.05)
    chunks = np.array_split(SAMPLES, 10)
    with Echo([(None, None), ("drop", 9)]) as echo:
        client = Client(echo.url, buffer_bytes=300)
        assert client.transcribe(chunks, rate=8000).text == TEXT
        with pytest.raises(ClientError, match="did not fit in `buffer_bytes`"):
            client.transcribe(chunks, rate=8000)


def test_a_daemon_that_falls_silent_is_left_for_another(monkeypatch):
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 0.6)
    with Echo([("hang", 4)]) as echo:
        assert Client(echo.url).transcribe(RAW, rate=8000).text == TEXT
    assert len(echo.starts) >= 2


def test_an_idle_stream_is_kept_open(echo, monkeypatch):
    monkeypatch.setattr(stream, "KEEP_ALIVE_SECONDS", 0.01)
    with Client(echo.url).stream(rate=8000):
        wait_for(lambda: echo.keep_alives >= 2)


def test_a_busy_daemon_is_tried_again_from_the_first_attempt():
    with Echo([(503, 0), (503, 0)]) as echo:
        transcript = Client(echo.url).transcribe(RAW, encoding="auto")
    assert transcript.text == TEXT and not transcript.warnings


def test_a_proxy_in_the_environment_is_not_used_for_this_machine(echo, monkeypatch):
    with Echo() as proxy:
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.port}")
        monkeypatch.setenv("no_proxy", "")
        assert Client(echo.url).transcribe(RAW, rate=8000).text == TEXT


@pytest.mark.parametrize(("settled", "lead_in"), [(0.5, 0.5), (3.25, 2)])
def test_a_resume_sends_the_last_settled_audio_again_as_a_lead_in(settled, lead_in):
    session, samples = Session({"rate": 8000, "offset": 10}, 10**6), np.arange(32000, dtype="<i2")

    def sent():
        start, data = json.loads(session.start()), b""
        while not session.all_sent:
            data += session.next_message()
        return start, data

    session.send(samples)
    sent()
    session.receive('{"type": "ready", "lead_in": 2}')
    session.receive(json.dumps({"type": "checkpoint", "settled": 10 + settled}))
    for _ in range(2):
        start, data = sent()
        assert (start["offset"], start["lead_in"]) == (10 + settled - lead_in, lead_in)
        assert data == samples[int(8000 * (settled - lead_in)) :].tobytes()
