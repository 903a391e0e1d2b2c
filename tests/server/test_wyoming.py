"""The Wyoming port, through the protocol's own package."""

import asyncio
import io
import socket

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wyoming.asr import Transcribe, Transcript, TranscriptChunk
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.error import Error
from wyoming.event import Event, write_event
from wyoming.info import Describe, Info, SelectProgram
from wyoming.ping import Ping, Pong

from streamdp.events import Final, Partial, Word
from streamdp.server.protocols.jobs import Done, Ready
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.packets import read_packet
from streamdp.server.protocols.wyoming import Wyoming
from streamdp.server.settings import MAX_TEXT_BYTES, Settings
from tests.daemon import wait_for
from tests.server.line import Line, pieces, plain, says, speech
from tests.server.peers import WyomingLine, converse, transcript, utterance
from tests.support import CLIPS


def packets_in(data, size=None):
    """The data arrives in pieces of this size."""

    async def arrive(reader):
        for piece in pieces(data, size or len(data) or 1):
            reader.feed_data(piece)
            await asyncio.sleep(0)
        reader.feed_eof()

    async def read():
        reader, packets = asyncio.StreamReader(MAX_TEXT_BYTES), []
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(arrive(reader))
            while packet := await read_packet(reader):
                packets.append(packet)
        return packets

    return asyncio.run(read())


def described(daemon):
    (event,) = converse(daemon, Describe(), until="info")
    (program,) = Info.from_event(event).asr
    return program


def test_it_describes_itself(daemon):
    program = described(daemon)
    assert program.installed and program.supports_transcript_streaming
    assert program.requires_external_vad
    models = [(model.name, model.languages, model.installed) for model in program.models]
    assert models == [("en-us", ["en"], True), ("again", ["en"], True)]


def test_home_assistant_sends_everything_and_then_reads_up_to_the_transcript(daemon, recognizer):
    async def listen():
        async with AsyncTcpClient("127.0.0.1", daemon.wyoming_port) as client:
            for event in utterance("meeting"):
                await client.write_event(event.event())
            while not Transcript.is_type((event := await client.read_event()).type):
                pass
            return Transcript.from_event(event)

    stream = recognizer.stream(rate=16000, endpoint=None)
    final = [*stream.feed(speech("meeting")), *stream.finish()][-1]
    assert asyncio.run(listen()) == Transcript(final.written, language="en")
    assert final.text == CLIPS["meeting"]


def test_chunks_come_before_the_audio_stops_and_each_holds_all_the_text(daemon):
    *audio, stop = utterance("meeting")
    with WyomingLine(daemon) as line:
        early = line.send(*audio).until("transcript-chunk")
        *chunks, _, _ = late = line.send(stop).until("transcript-stop")
    assert [event.type for event in early] == ["transcript-start", "transcript-chunk"]
    assert TranscriptChunk.from_event(chunks[-1]).text == transcript(late)


def test_a_connection_takes_one_utterance_after_another_each_with_its_own_names(daemon):
    first = utterance(
        "meeting", transcript_names=["MeeTing"], transcript_terms=["MornIng", "meeting"]
    )
    with WyomingLine(daemon) as line:
        line.send(*first, *utterance("meeting")[1:], AudioStop())
        named, unnamed, empty = (transcript(line.until("transcript-stop")) for _ in range(3))
    assert "MeeTing" in named and "MornIng" in named
    assert (plain(unnamed), empty) == (CLIPS["meeting"], "") and "MeeTing" not in unnamed


@pytest.mark.parametrize(
    ("rate", "width", "channels"), [(48000, 2, 2), (22050, 4, 1), (16000, 1, 1)]
)
def test_other_formats_are_read_even_without_an_audio_start(daemon, rate, width, channels):
    samples = np.frombuffer(speech("weather", rate), np.int16).repeat(channels).astype("<i4")
    audio = {1: (samples // 256 + 128).astype("u1"), 2: samples.astype("<i2"), 4: samples << 16}
    chunk = AudioChunk(rate, width, channels, audio[width].tobytes())
    assert says(transcript(converse(daemon, chunk, AudioStop())), "weather")


@pytest.mark.parametrize("unfinished", [0, 3])
def test_a_client_that_half_closes_gets_the_transcript_of_each_whole_utterance(daemon, unfinished):
    with WyomingLine(daemon) as line:
        line.send(*utterance("meeting"), *utterance("weather"), *utterance("meeting")[:unfinished])
        line.socket.shutdown(socket.SHUT_WR)
        texts = [event.data["text"] for event in line.until(None) if event.type == "transcript"]
    assert says(" ".join(texts), "meeting", "weather")


def test_the_output_grows_with_the_length_of_the_audio_and_not_with_its_square():
    def output(seconds):
        """Three words a second, each with a partial, and a final every ten seconds."""
        reports, words = [Ready("id", "en-us")], []
        for count in range(1, 3 * seconds + 1):
            words = [*words, Word("word", 0, 0)]
            reports.append(Partial(0, "", words, 0, count / 3))
            if len(words) == 30:
                reports.append(Final(0, 0, 0, "", words, [], "length", 0))
                words = []
        events = Wyoming(Offer(Settings(), list)).write([*reports, Done()])
        *_, chunk, whole, _ = packets = packets_in(b"".join(events))
        assert chunk.data["text"] == whole.data["text"] == " ".join(["word"] * 3 * seconds)
        return len(packets), sum(map(len, events))

    assert output(10)[0] == 30 + 3  # A command still has a chunk for every word.
    assert output(1200)[1] < 2.1 * output(600)[1] < 2.1 * 200_000


def test_pings_are_answered_and_unknown_events_dropped(daemon):
    others = SelectProgram("streamdp"), Event("voice-started", {}, b"x"), b"\r\n"
    for before in [], [Transcribe(name="again")]:
        (pong,) = converse(daemon, *before, *others, Ping("é"), until="pong")
        assert Pong.from_event(pong).text == "é"


CHUNK = AudioChunk(16000, 2, 1, bytes(320))


@pytest.mark.parametrize(
    ("events", "code", "cause"),
    [
        ([Transcribe(language="de")], "bad_request", "only `en`"),
        ([Transcribe(name="tiny-int8")], "unknown_model", "en-us, again"),
        ([Transcribe(transcript_names="Lamp")], "bad_request", "transcript_names"),
        ([AudioStart(5, 2, 1)], "bad_request", "`rate`"),
        ([CHUNK, AudioChunk(8000, 2, 1, b"00")], "bad_request", "cannot change"),
        ([CHUNK, Transcribe()], "bad_request", "`audio-stop`"),
        ([b"POST / HTTP/1.1\r\n\r\n", *utterance("weather")], "bad_request", "Wyoming"),
        ([b'{"type": "x", "data_length": -1}\n'], "bad_request", "data_length"),
        ([b'{"type": "x", "data_length": 2}\n[]'], "bad_request", "object"),
        ([CHUNK, b'{"type": "x", "payload_length": 99999999}\n'], "too_large", "64 MiB"),
        ([b" " * (MAX_TEXT_BYTES + 1)], "too_large", "4 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_an_error_and_no_transcript(daemon, events, code, cause):
    *before, last = converse(daemon, *events)
    error = Error.from_event(last)
    assert error.code == code and cause in error.text
    assert [event.type for event in before] in ([], ["transcript-start"])


def test_a_full_server_refuses_audio_but_still_describes_itself(small):
    with Line(small), Line(small):
        assert described(small).models[0].languages == ["de"]
        (error,) = converse(small, Transcribe())
        assert Error.from_event(error).code == "overloaded"


def test_a_client_that_leaves_after_its_transcript_is_logged_as_done(small):
    before = len(small.records("stream closed"))
    converse(small, *utterance("weather", language=None))
    seconds = round(len(speech("weather")) / 32000, 3)
    wait_for(
        lambda: any(
            (entry["outcome"], entry["input_seconds"], entry["finals"]) == ("done", seconds, 1)
            for entry in small.records("stream closed")[before:]
        )
    )
    assert small.metric("streams_started_total", protocol="wyoming") > 0


def test_an_utterance_that_never_stops_times_out(impatient):
    with WyomingLine(impatient) as line:
        line.send(CHUNK).until("transcript-start")
        with impatient.time_passing():
            assert Error.from_event(line.until("error")[-1]).code == "timeout"


TEXT = st.lists(st.sampled_from('a"\n\\é語')).map("".join)
EVENTS = st.builds(Event, TEXT, st.dictionaries(TEXT, TEXT), st.binary())


@settings(max_examples=50)
@given(st.lists(EVENTS, max_size=4), st.integers(1, 50))
def test_events_are_read_as_the_package_wrote_them_however_they_are_cut(events, size):
    wire = io.BytesIO()
    for event in events:
        write_event(event, wire)
    data = wire.getvalue()
    packets = packets_in(data, size)
    assert [Event(p.type, p.data, p.payload) for p in packets] == events
    assert sum(packet.size for packet in packets) == len(data)


def test_data_may_be_in_the_line_too_and_lines_may_end_as_on_windows():
    _, packet = packets_in(b'\r\n{"type":"a","data":{"b":1},"data_length":7}\r\n{"c":2}')
    assert packet.data == {"b": 1, "c": 2}
