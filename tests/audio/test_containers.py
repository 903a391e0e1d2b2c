import base64
import io
import struct
import threading

import av
import numpy as np
import pytest
import soundfile

from streamdp.audio import webm
from streamdp.audio.reader import AudioReader
from streamdp.errors import InputError, LimitError
from streamdp.options import AudioInput
from tests.audio.recordings import (
    RATE,
    STREAMED,
    encoded,
    joined,
    likeness,
    pieces,
    read,
    s16,
    speech,
    wav,
    written,
)
from tests.support import package, program

PCM = s16(speech()).tobytes()


def auto(*messages):
    return read(messages, encoding="auto")


@pytest.mark.parametrize("kind", STREAMED)
def test_each_format_decodes_to_the_speech_however_it_is_cut(kind):
    data = encoded(kind)
    whole, notices = auto(data)
    assert likeness(whole) > 0.95 and not notices
    assert -16 <= len(whole) - len(speech()) < 0.08 * RATE
    for messages in pieces(data, 777), [*pieces(data[:9000], 1), data[9000:]]:
        np.testing.assert_array_equal(auto(*messages)[0], whole)


@pytest.mark.parametrize("kind", STREAMED)
def test_audio_comes_out_as_the_bytes_arrive_without_a_thread(kind):
    reader, threads = AudioReader(AudioInput(encoding="auto"), RATE), threading.active_count()
    heard = {len(joined(reader.feed(piece))) for piece in pieces(encoded(kind), 200)}
    assert max(heard) < 0.4 * RATE
    assert reader.seconds > len(speech()) / RATE - 0.26
    assert threading.active_count() == threads


@pytest.mark.parametrize("kind", STREAMED)
def test_a_truncated_stream_keeps_its_audio_and_warns(kind):
    data = encoded(kind)
    samples, notices = auto(data[: len(data) * 3 // 4 | 1])
    assert len(samples) > len(speech()) / 2 and likeness(samples) > 0.95
    assert list(notices) == ["truncated"]


@pytest.mark.parametrize("kind", ["wav", "flac", "ogg-opus", "ogg-vorbis", "webm", "mp3"])
def test_a_recorder_may_start_again_on_the_same_stream(kind):
    once, (twice, notices) = auto(encoded(kind))[0], auto(encoded(kind) * 2)
    assert abs(len(twice) - 2 * len(once)) <= 1 and not notices


def test_the_rate_may_change_on_the_way():
    samples, _ = auto(written(speech(8_000), 8_000), written(speech()))
    np.testing.assert_array_equal(samples[len(speech()) :], speech())


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"]
)
def test_every_kind_of_wav_agrees_with_libsndfile(container, subtype):
    data = written(speech()[:9999], RATE, container, subtype)
    samples, notices = auto(*pieces(data, 1001))
    np.testing.assert_array_equal(samples, soundfile.read(io.BytesIO(data), dtype="float32")[0])
    assert not notices


@pytest.mark.parametrize(
    "header",
    [
        {"length": 0},
        {"length": 0xFFFFFFFF},
        {"length": 0x7FFFF000},
        {"before": b"LIST\3\0\0\0abc\0", "after": b"id3 \4\0\0\0tags"},
        {"before": b"bext\3\0\0\0abc", "after": b"TAG" + bytes(125)},
    ],
    ids=str,
)
def test_extra_chunks_and_unknown_lengths_change_nothing(header):
    samples, notices = auto(wav(PCM, **header))
    np.testing.assert_array_equal(samples, speech())
    assert not notices


def test_audio_past_the_stated_length_is_not_lost():
    samples, notices = auto(wav(PCM, length=3200))
    np.testing.assert_array_equal(samples, speech())
    assert "wav_length" in notices


@pytest.mark.parametrize("kind", ["mp3", "flac"])
def test_tags_around_the_audio_are_skipped(kind):
    tag = b"ID3\3\0\0\0\0\2\0" + b"\xff\xfb\x90\0" * 64
    samples, notices = auto(tag + encoded(kind) + b"TAG" + b" " * 125)
    np.testing.assert_array_equal(samples, auto(encoded(kind))[0])
    assert not notices


@pytest.mark.parametrize("kind", ["flac", "mp3"])
def test_audio_after_a_damaged_frame_is_still_heard(kind):
    data = bytearray(encoded(kind))
    data[len(data) // 2 : len(data) // 2 + 300] = b"\x55" * 700
    samples, notices = auto(data)
    whole = auto(encoded(kind))[0]
    assert likeness(samples[::-1][:8000], whole[::-1]) > 0.99
    assert "damaged" in notices


@pytest.mark.parametrize("kind", ["flac", "ogg-opus", "webm", "mp3"])
def test_a_container_declared_as_raw_is_read_with_a_warning(kind):
    samples, notices = read([encoded(kind)], rate=RATE)
    assert likeness(samples) > 0.95 and "auto" in notices["encoding"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (encoded("m4a"), "MP4 cannot be streamed"),
        (encoded("adpcm"), "format 0x11"),
        (encoded("webm")[2000:], "from its first piece"),
        (PCM, "`encoding` and `rate`"),
        (b"#EXTM3U\n#EXTINF:1,\ntalk.wav\n", "WAV, FLAC, Ogg, WebM or MP3"),
        (wav(PCM, rate=10), "10 Hz"),
        (wav(PCM, channels=0), "no channels"),
    ],
    ids=range(7),
)
def test_other_data_is_refused_with_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        auto(data)


def test_a_broken_stream_stays_refused_rather_than_silent():
    reader = AudioReader(AudioInput(encoding="auto"), RATE)
    for data in encoded("ogg-opus")[:47] + PCM, encoded("ogg-opus"):
        with pytest.raises(InputError, match="Ogg stream is damaged"):
            list(reader.feed(data))
    assert not list(reader.finish())


def test_bytes_that_only_start_like_mp3_get_a_warning():
    assert "damaged" in auto(b"\xff\xfb\x90\0" + bytes(9999))[1]


@pytest.mark.parametrize("channels", [2, 8, 9])
def test_many_channels_are_mixed(channels):
    data = written(np.tile(speech()[:9000, None], channels), RATE, "OGG", "VORBIS")
    assert likeness(auto(data)[0]) > 0.95


def test_limits_are_named():
    with pytest.raises(LimitError, match="limit is 32"):
        auto(wav(PCM, channels=33))
    with pytest.raises(LimitError, match="16 MiB"):
        auto(b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<I", 1 << 30))


def test_usual_silence_passes_but_endless_expansion_does_not():
    assert len(auto(written(np.zeros(300 * 8_000), 8_000, "FLAC"))[0]) == 300 * RATE
    file = io.BytesIO()
    with av.open(file, "w", "flac") as output:
        track = output.add_stream("flac", 8_000, {"frame_size": "65535"}, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 100 * 8_000), np.int16), "s16", "mono")
        frame.sample_rate = 8_000
        output.mux(track.encode(frame) + track.encode(None))
    with pytest.raises(LimitError, match="16 bytes a second"):
        auto(file.getvalue())


@pytest.mark.parametrize(
    "lacing", [b"\x02\x02\xff\x2d\x03", b"\x06\x02\x41\x2c\x5e\xd6"], ids=["Xiph", "EBML"]
)
def test_laced_webm_blocks_are_split(lacing):
    packets = [b"a" * 300, b"bbb", b"cc"]
    assert webm._packets(b"\x81\0\0" + lacing + b"".join(packets), 1) == packets
    assert webm._packets(b"\x81\0\0\x04\x01aabb", 1) == [b"aa", b"bb"]
    assert webm._packets(b"\x82\0\0\0video", 1) == []


RECORD = """async ([samples, types]) => {
    const context = new AudioContext();
    const buffer = new AudioBuffer({length: samples.length, sampleRate: 16000});
    buffer.copyToChannel(Float32Array.from(samples), 0);
    const source = new AudioBufferSourceNode(context, {buffer});
    const sink = source.connect(context.createMediaStreamDestination());
    const camera = document.createElement("canvas");
    setInterval(() => camera.getContext("2d").fillRect(0, 0, 9, 9), 100);
    const recordings = types.map(mimeType => new Promise(resolve => {
        const video = mimeType.startsWith("video") ? camera.captureStream().getTracks() : [];
        const stream = new MediaStream([...video, ...sink.stream.getTracks()]);
        const recorder = new MediaRecorder(stream, {mimeType}), blobs = [];
        recorder.ondataavailable = event => blobs.push(event.data);
        recorder.onstop = () => resolve(Promise.all(blobs.map(
            async blob => btoa(Array.from(await blob.bytes(), b => String.fromCharCode(b)).join(""))
        )));
        source.addEventListener("ended", () => recorder.stop());
        recorder.start(100);
    }));
    source.start();
    return Promise.all(recordings);
}"""


def test_the_pieces_of_a_real_browsers_recorder_are_decoded_at_once():
    types = ["audio/webm;codecs=opus", "audio/webm;codecs=pcm", "video/webm;codecs=vp8,opus"]
    with package("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=["--autoplay-policy=no-user-gesture-required"]
        )
        recordings = browser.new_page().evaluate(RECORD, [speech().tolist(), types])
        browser.close()
    for recording in recordings:
        messages = [base64.b64decode(piece) for piece in recording]
        reader = AudioReader(AudioInput(encoding="auto"), RATE)
        blocks = [joined(reader.feed(message)) for message in messages]
        assert sum(len(block) > 0 for block in blocks) > max(1, len(blocks) // 2)
        assert len(joined(reader.finish())) < 0.06 * RATE and not reader.take_notices()
        with av.open(io.BytesIO(b"".join(messages))) as container:
            frames = list(container.decode(audio=0))
        expected = sum(frame.samples / frame.sample_rate for frame in frames)
        assert reader.seconds == pytest.approx(expected, abs=0.01)
        # A busy machine may drop or delay samples, so compare loudness rather than waveforms.
        assert 0.5 < np.square(joined(blocks)).sum() / np.square(speech()).sum() < 1.2
