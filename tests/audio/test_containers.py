import base64
import contextlib
import gc
import io
import re
import struct
import threading

import av
import numpy as np
import pytest
import soundfile

from streamdp.audio import demuxer, spool
from streamdp.audio.files import read_audio
from streamdp.audio.reader import AudioReader
from streamdp.errors import InputError, LimitError
from streamdp.options import AudioInput
from streamdp.system import scratch
from tests.audio.recordings import (
    FILES,
    RATE,
    STREAMED,
    Pipe,
    encoded,
    joined,
    likeness,
    pieces,
    read,
    read_file,
    s16,
    speech,
    wav,
    written,
)
from tests.clients.browser import chromium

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


@pytest.mark.parametrize("kind", FILES)
def test_a_stream_takes_every_file_and_hears_the_same(kind):
    samples, notices = auto(*pieces(encoded(kind), 999))
    expected = read_audio(io.BytesIO(encoded(kind)), RATE)
    assert likeness(samples, expected) > 0.999 and not notices
    assert abs(len(samples) - len(expected)) < 0.07 * RATE


@pytest.mark.parametrize("kind", sorted(set(STREAMED) - {"ogg-vorbis"}))  # Its pages are long.
def test_audio_comes_out_as_the_bytes_arrive(kind):
    reader = AudioReader(AudioInput(encoding="auto"), RATE)
    heard = {len(joined(reader.feed(piece))) for piece in pieces(encoded(kind), 200)}
    assert max(heard) < 0.7 * RATE
    assert reader.seconds > len(speech()) / RATE - 0.26


def test_mp3_is_decoded_a_frame_at_a_time():
    """FFmpeg's demuxer would wait for a kilobyte, which is half a second at a low bit rate."""
    reader = AudioReader(AudioInput(encoding="auto"), 44_100)
    heard = [len(joined(reader.feed(piece))) for piece in pieces(encoded("mp3-bare"), 20)]
    assert max(heard) == 1152


@pytest.mark.parametrize("ending", ["finish", "close", "drop", "fault"])
def test_no_thread_outlives_its_stream(ending):
    reader, before = AudioReader(AudioInput(encoding="auto"), RATE), set(threading.enumerate())
    assert len(joined(reader.feed(encoded("webm-live"))))
    (thread,) = set(threading.enumerate()) - before
    if ending == "finish":
        joined(reader.finish())
    elif ending == "close":
        reader.close()
    elif ending == "fault":
        with pytest.raises(LimitError, match="limit is 32"):
            joined(reader.feed(wav(PCM, channels=33)))
    else:
        del reader
        gc.collect()
    thread.join(60)
    assert not thread.is_alive()


def test_an_mp4_is_decoded_as_soon_as_its_late_index_arrives():
    reader = AudioReader(AudioInput(encoding="auto"), RATE)
    assert not len(joined(reader.feed(encoded("m4a")[:-1])))
    assert likeness(joined(reader.feed(encoded("m4a")[-1:]))) > 0.95


@pytest.mark.parametrize(
    ("container", "subtype"), [("WAV", "PCM_16"), ("WAV", "PCM_24"), ("CAF", "ALAC_16")]
)
def test_big_endian_wav_and_apples_lossless_codec_give_every_sample(container, subtype):
    soundfile.write(
        file := io.BytesIO(),
        s16(speech()),
        RATE,
        subtype,
        "BIG" if container == "WAV" else None,
        container,
    )
    samples, notices = auto(*pieces(file.getvalue(), 999))
    np.testing.assert_array_equal(samples, speech())
    assert not notices


@pytest.mark.parametrize("kind", ["mp3-bare", "aac", "mp2", "ac3", "ts"])
def test_a_broadcast_may_be_joined_in_the_middle_of_a_frame(kind):
    rest = encoded(kind)[2001:]
    for samples, *_, notices in auto(rest), read_file(io.BytesIO(rest)):
        assert len(samples) > len(speech()) / 2 and not notices


@pytest.mark.parametrize("kind", STREAMED)
def test_a_truncated_stream_keeps_its_audio_and_warns(kind):
    data = encoded(kind)
    samples, notices = auto(data[: len(data) * 3 // 4 | 1])
    assert len(samples) > len(speech()) / 2 and likeness(samples) > 0.95
    assert list(notices) == ["truncated"]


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
        {"after": b"LIST\x99\0\0\0a tag that is cut short"},
        {"after": bytes(512)},
        {"before": b"bext\3\0\0\0abc", "after": b"TAG" + bytes(125)},
    ],
    ids=str,
)
def test_extra_chunks_and_unknown_lengths_change_nothing(header):
    samples, notices = auto(wav(PCM, **header))
    np.testing.assert_array_equal(samples, speech())
    assert not notices


@pytest.mark.parametrize(
    ("container", "codec"),
    [
        ("aiff", "pcm_s16be"),
        ("w64", "pcm_s16le"),
        ("caf", "pcm_s16le"),
        ("au", "pcm_s16be"),
        ("wav", "pcm_s16le"),
        ("flac", "flac"),
    ],
)
def test_what_was_written_to_a_pipe_has_no_length_and_is_all_read(container, codec):
    with av.open(pipe := Pipe(), "w", container) as output:
        track = output.add_stream(codec, RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(s16(speech())[None], "s16", "mono")
        frame.sample_rate = RATE
        output.mux(track.encode(frame) + track.encode(None))
    twice = pipe.getvalue() * 2
    for samples, *_, notices in auto(*pieces(twice, 999)), read_file(io.BytesIO(twice)):
        np.testing.assert_array_equal(samples, np.tile(speech(), 2))
        assert not notices


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        ("caf", {rb"data\0{4}....": b"data" + (4).to_bytes(8)}),
        ("wave64", {rb"(?<=\A.{16}).{8}": bytes(8), rb"(?<=data.{12}).{8}": b"\x18" + bytes(7)}),
        ("aiff", {rb"(?<=FORM)....|(?<=SSND)....|(?<=COMM.{6})....": b"\x7f\0\0\x08"}),
    ],
)
def test_a_length_that_sox_makes_up_for_a_pipe_is_ignored(kind, sizes):
    data = encoded(kind)
    for place, size in sizes.items():
        data = re.sub(place, size, data, flags=re.DOTALL)
    samples, _, notices = read_file(io.BytesIO(data), max_seconds=4)
    np.testing.assert_array_equal(samples, speech())
    assert not notices


def test_an_empty_box_for_audio_before_an_mp4s_index_hides_nothing():
    data = encoded("m4a-index-first").replace(b"\0\0\0\x08free", b"")
    at = data.index(b"moov") - 4
    data = data[:at] + b"\0\0\0\x08mdat" + data[at:]
    for samples, *_, notices in auto(data), read_file(io.BytesIO(data)):
        assert len(samples) > len(speech()) - 16 and not notices


def test_an_aiff_file_may_describe_its_samples_after_them():
    data = encoded("aiff")
    at = data.index(b"SSND")
    samples, notices = auto(data[:12] + data[at:] + data[12:at])
    np.testing.assert_array_equal(samples, speech())
    assert not notices


def test_bw64_is_rf64_by_another_name():
    samples, notices = auto(b"BW64" + written(speech(), RATE, "RF64")[4:])
    np.testing.assert_array_equal(samples, speech())
    assert not notices


@pytest.mark.parametrize("bits", [16, 24])
@pytest.mark.parametrize("place", ["high", "low", "low without the sign"])
@pytest.mark.parametrize("lead_in", [0, 5000])
def test_24_bits_are_found_at_either_end_of_four_bytes(bits, place, lead_in):
    noise = np.random.default_rng(0).integers(0, 256, len(speech())) * (bits == 24)
    values = np.pad((s16(speech()).astype("<i4") << 8) + noise, (lead_in, 0)).astype("<i4")
    stored = {"high": values << 8, "low": values}.get(place, values & 0xFFFFFF)
    data = bytearray(wav(stored.tobytes()))
    data[32:36] = struct.pack("<HH", 4, 24)
    samples, notices = auto(*pieces(bytes(data), 1001))
    np.testing.assert_array_equal(samples, values / 2**23)
    assert not notices


def test_a_large_ape_tag_after_mp3_is_no_damage():
    picture = np.random.default_rng(0).bytes(20_000)
    header = b"APETAGEX" + struct.pack("<IIII8x", 2000, len(picture) + 32, 1, 0xA000_0000)
    samples, notices = auto(encoded("mp3") + header + picture + header[:23] + b"\x80" + bytes(8))
    np.testing.assert_array_equal(samples, auto(encoded("mp3"))[0])
    assert not notices


def test_the_pauses_of_a_telephone_codec_keep_their_length():
    samples, notices = auto(b"#!AMR\n" + b"\x7c" * 50)  # Each byte is 20 ms with no data.
    assert len(samples) == RATE and not notices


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


@pytest.mark.parametrize("kind", ["flac", "ogg-opus", "webm", "mp3"])
def test_a_container_declared_as_raw_is_read_with_a_warning(kind):
    samples, notices = read([encoded(kind)], rate=RATE)
    assert likeness(samples) > 0.95 and "auto" in notices["encoding"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (encoded("m4a")[:9000], "cut short before its index"),
        (b"FLV\1\4\0\0\0\x09" + bytes(99), "no audio track|FLV audio is damaged"),
        (encoded("webm")[2000:], "from its first piece"),
        (PCM, "`encoding` and `rate`"),
        (b"#EXTM3U\n#EXTINF:1,\ntalk.wav\n", "known format"),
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
    for data in wav(PCM, rate=10), encoded("ogg-opus"):
        with pytest.raises(InputError, match="10 Hz"):
            list(reader.feed(data))
    assert not list(reader.finish())


def test_bytes_that_only_start_like_mp3_get_a_warning():
    assert "unread" in auto(b"\xff\xfb\x90\0" + b"\1" * 9999)[1]


@pytest.mark.parametrize("channels", [2, 8, 9])
def test_many_channels_are_mixed(channels):
    data = written(np.tile(speech()[:9000, None], channels), RATE, "OGG", "VORBIS")
    assert likeness(auto(data)[0]) > 0.95


def test_limits_are_named():
    with pytest.raises(LimitError, match="limit is 32"):
        auto(wav(PCM, channels=33))
    with pytest.raises(LimitError, match="16 MiB"):
        auto(b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<I", 1 << 30))


def test_short_recordings_may_go_on_without_end_but_empty_ones_may_not():
    assert len(auto((b"#!AMR\n" + b"\x7c" * 5) * 150)[0]) == 15 * RATE
    with pytest.raises(LimitError, match="limit is 100 recordings"):
        auto(b"#!AMR\n" * 150)


def test_the_limits_of_mp4_and_matroska_are_named(monkeypatch):
    data = bytearray(encoded("mp4-fragments"))
    at = data.index(b"trun") + 8
    data[at : at + 4] = struct.pack(">I", 11_000_000)
    with pytest.raises(LimitError, match="10,000,000"):
        auto(data)
    monkeypatch.setattr(spool, "MAX_SPOOLED_BYTES", 9000)
    with pytest.raises(LimitError, match="GiB; use `streamdp decode --url`"):
        auto(encoded("m4a"))
    monkeypatch.setattr(demuxer, "MAX_HEADER_BYTES", 99)
    with pytest.raises(LimitError, match="header over the limit"):
        auto(encoded("mkv"))


def test_streams_that_are_kept_on_disk_share_one_limit(monkeypatch):
    data = encoded("m4a")
    monkeypatch.setattr(spool, "MAX_SPOOLED_BYTES", len(data))
    monkeypatch.setattr(scratch, "MAX_TOTAL_BYTES", len(data))
    first = AudioReader(AudioInput(encoding="auto"), RATE)
    assert not list(first.feed(data[: len(data) // 2]))
    with pytest.raises(LimitError, match="all temporary files together"):
        auto(data)
    first.close()
    for _ in range(2):
        assert len(auto(data)[0]) > RATE


def test_usual_silence_passes_but_endless_expansion_does_not():
    assert len(auto(written(np.zeros(300 * 8_000), 8_000, "FLAC"))[0]) == 300 * RATE
    file = io.BytesIO()
    with av.open(file, "w", "flac") as output:
        track = output.add_stream("flac", 8_000, {"frame_size": "65535"}, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 900 * 8_000), np.int16), "s16", "mono")
        frame.sample_rate = 8_000
        output.mux(track.encode(frame) + track.encode(None))
    with pytest.raises(LimitError, match="16 bytes a second"):
        auto(file.getvalue())


RECORD = """async ([samples, types]) => {
    const context = new AudioContext();
    const buffer = new AudioBuffer({length: samples.length, sampleRate: 16000});
    buffer.copyToChannel(Float32Array.from(samples), 0);
    const source = new AudioBufferSourceNode(context, {buffer, loop: true});
    const sink = source.connect(context.createMediaStreamDestination());
    const camera = document.createElement("canvas");
    setInterval(() => camera.getContext("2d").fillRect(0, 0, 9, 9), 100);
    const recordings = types.map(mimeType => new Promise(resolve => {
        const video = mimeType.startsWith("video") ? camera.captureStream().getTracks() : [];
        const stream = new MediaStream([...video, ...sink.stream.getTracks()]);
        const recorder = new MediaRecorder(stream, {mimeType}), blobs = [];
        recorder.ondataavailable = ({data}) => {
            if (data.size) blobs.push(data);
            if (blobs.length >= 4 && context.currentTime > buffer.duration) recorder.stop();
        };
        recorder.onstop = () => resolve(Promise.all(blobs.map(
            async blob => btoa(Array.from(await blob.bytes(), b => String.fromCharCode(b)).join(""))
        )));
        recorder.start(100);
    }));
    source.start();
    return Promise.all(recordings);
}"""


def test_the_pieces_of_a_real_browsers_recorder_are_decoded_at_once():
    types = ["audio/webm;codecs=opus", "audio/webm;codecs=pcm", "video/webm;codecs=vp8,opus"]
    types += ["audio/mp4;codecs=opus"]
    with chromium("--autoplay-policy=no-user-gesture-required") as browser:
        recordings = browser.new_page().evaluate(RECORD, [speech().tolist(), types])
    for recording in recordings:
        # A busy machine drops or delays samples, so FFmpeg says what the pieces hold.
        reader, sent, blocks = AudioReader(AudioInput(encoding="auto"), RATE), b"", []
        for message in map(base64.b64decode, recording):
            blocks.append(joined(reader.feed(message)))
            frames = sound_frames(sent := sent + message)
            expected = sum(frame.samples / frame.sample_rate for frame in frames)
            assert reader.seconds > expected - 0.13  # Two of the longest packets.
        assert len(joined(reader.finish())) < 0.06 * RATE and not reader.take_notices()
        assert expected - 0.01 < reader.seconds < max(expected, frames[-1].time + 0.2) + 0.01
        energy = sum(np.square(f.to_ndarray()).mean() * f.samples / f.sample_rate for f in frames)
        assert 0.9 < np.square(joined(blocks)).sum() / RATE / energy < 1.1


def sound_frames(data):
    """As many as FFmpeg finds in the beginning of a recording."""
    frames = []
    with contextlib.suppress(av.FFmpegError), av.open(io.BytesIO(data)) as container:
        frames.extend(container.decode(audio=0))
    return frames
