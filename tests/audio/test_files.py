import io
import os
import struct
import threading
import tracemalloc

import numpy as np
import pytest

from streamdp.audio.files import AudioFile, read_audio
from streamdp.errors import InputError, LimitError, RequestError
from tests.audio.recordings import (
    FILES,
    RATE,
    Pipe,
    encoded,
    likeness,
    muxed,
    s16,
    speech,
    wav,
    written,
)
from tests.audio.recordings import read_file as read
from tests.support import shared

SECONDS = len(speech()) / RATE
LEAD_INS = {"ts": 1024, "m2ts": 256, "flv": 1024}
"""These formats put the encoder's delay on their clock."""


@pytest.fixture
def saved(tmp_path):
    def save(data, name="talk.WAV"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("name", ["talk.MP3", "no extension", "pipe"])
def test_a_format_is_recognised_by_content(kind, name, saved, capfd):
    source = Pipe(encoded(kind)) if name == "pipe" else saved(encoded(kind), name)
    samples, rate, notices = read(source)
    assert likeness(samples[LEAD_INS.get(kind, 0) :], speech(rate)) > 0.9 and not notices
    assert len(samples) / rate == pytest.approx(SECONDS, abs=0.13)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", sorted(set(FILES) - {"webm-live"}))
def test_the_length_is_known_before_reading(kind, saved):
    with AudioFile(saved(encoded(kind))) as file:
        assert file.seconds == pytest.approx(SECONDS, rel=0.15)


@pytest.mark.parametrize("kind", sorted(set(FILES) - {"m4a", "wavpack"}))  # Its one block is long.
def test_a_truncated_file_gives_the_audio_before_the_cut_and_a_warning(kind, saved):
    data = encoded(kind)
    samples, rate, notices = read(saved(data[: len(data) * 3 // 4 + 37]))
    assert len(samples) / rate > SECONDS / 2
    assert likeness(samples[LEAD_INS.get(kind, 0) :], speech(rate)) > 0.9
    assert notices == ["truncated"]


@pytest.mark.parametrize("kind", ["wav", "flac", "m4a", "webm", "ogg-opus", "caf"])
def test_a_header_that_is_past_the_limit_on_length_is_refused_before_any_block(kind, saved):
    path = saved(encoded(kind, 4))
    with pytest.raises(LimitError, match=r"talk\.WAV: the audio is over the limit of 10 seconds"):
        AudioFile(path, max_seconds=10)
    assert len(read(path, max_seconds=12)[0])


def test_a_flac_header_that_says_25_hours_is_believed(saved):
    data = bytearray(encoded("flac"))
    data[22:26] = (25 * 3600 * RATE).to_bytes(4)
    with pytest.raises(LimitError, match="limit of 24 hours"):
        AudioFile(saved(data), max_seconds=24 * 3600)


def test_a_length_that_is_only_estimated_is_not_held_against_a_file(saved):
    quiet_start = np.pad(speech(), (10 * RATE, 0))
    with AudioFile(saved(muxed("adts", "aac", [[(0, quiet_start)]])), max_seconds=13) as file:
        assert file.seconds > 13 > sum(map(len, file)) / RATE


@pytest.mark.parametrize("source", [io.BytesIO, Pipe])
def test_the_limit_on_length_holds_for_recordings_together(source):
    with pytest.raises(LimitError, match="limit of 5 seconds"):
        read(source(encoded("flac") * 2), max_seconds=5)


def test_tags_that_are_not_utf8_do_no_harm(saved):
    samples, rate, notices = read(saved(encoded("mkv").replace(b"Lavf", b"L\xe4vf")))
    assert likeness(samples, speech(rate)) > 0.9 and not notices


def test_chained_ogg_is_read_to_its_end(saved):
    second = written(speech(), RATE, "OGG", "VORBIS")
    samples, rate, notices = read(saved(encoded("ogg-vorbis") + second))
    assert len(samples) / rate == pytest.approx(2 * SECONDS, abs=0.1) and not notices


def test_a_headerless_file_is_read_as_described_or_with_a_notice(saved):
    data = s16(speech()).tobytes()
    samples, rate, notices = read(saved(data, "talk.RAW"))
    assert (samples == speech()).all() and (rate, notices) == (RATE, ["no_header"])
    samples, rate, notices = read(Pipe(speech().tobytes()), rate=8_000, encoding="f32le")
    assert (samples == speech()).all() and (rate, notices) == (8_000, [])
    for container in "WAV", "AIFF", "AU", "CAF", "NIST", "W64":
        assert read(saved(written(speech(), 22_050, container)), rate=8_000)[1:] == (22_050, [])
    with pytest.raises(RequestError, match="use one of s16le"):
        read(saved(data), encoding="pcm16")


def test_compressed_audio_without_a_signature_is_not_taken_for_raw_in_silence(saved):
    assert read(saved(encoded("aac")), rate=RATE)[2] == ["encoding"]


@pytest.mark.parametrize("kind", FILES)
def test_tags_before_and_after_any_file_change_nothing(kind, saved):
    tagged = b"ID3\3\0\0\0\0\1\0" + bytes(128) + encoded(kind) + b"TAG" + b"x" * 125
    plain = read(saved(encoded(kind)))[0]
    for source in saved(tagged), Pipe(tagged):
        samples, _, notices = read(source)
        assert likeness(samples[: len(speech())], plain) > 0.999 and not notices


def test_a_compressed_wav_may_have_a_long_chunk_before_its_format(saved):
    data, junk = encoded("adpcm"), b"JUNK" + struct.pack("<I", 9000) + bytes(9000)
    size = struct.pack("<I", len(data) + len(junk) - 8)
    samples, _, notices = read(saved(b"RIFF" + size + b"WAVE" + junk + data[12:]))
    assert likeness(samples) > 0.9 and not notices


def test_a_live_pipe_is_not_kept_waiting():
    reading, writing = os.pipe()
    os.write(writing, wav(bytes(640), length=0))
    watchdog = threading.Timer(20, os.close, [writing])
    watchdog.start()
    with open(reading, "rb") as pipe, AudioFile(pipe) as file:
        blocks = iter(file)
        assert len(next(blocks)) == 320 and not watchdog.finished.is_set()
        watchdog.cancel()
        os.write(writing, bytes(200))
        assert len(next(blocks)) == 100
        os.close(writing)


def test_a_channel_can_be_chosen_and_opposite_phase_does_not_cancel(saved):
    path = saved(written(speech()[:, None] * (1, -1), RATE, "FLAC"))
    np.testing.assert_array_equal(read_audio(path, RATE), speech())
    np.testing.assert_array_equal(read(path, 1)[0], -speech())


def test_another_toolkits_stereo_file_is_read():
    samples = read_audio(shared("formats/pocketsphinx/chan3.2chan.wav"), RATE)
    assert len(samples) == round(230_108 * RATE / 11_025)


@pytest.mark.parametrize("container", ["WAV", "FLAC"])
def test_memory_does_not_grow_with_the_file(container, saved):
    path = saved(written(np.tile(speech(), 50), RATE, container))
    tracemalloc.start()
    with AudioFile(path) as file:
        count = sum(map(len, file))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 50 * len(speech()) and peak < count / 2


@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{}\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile other.mp3\n",
    ],
)
def test_a_file_that_names_another_is_not_followed(text, saved, monkeypatch):
    other = saved(encoded("mp3"), "other.mp3")
    monkeypatch.chdir(other.parent)
    with pytest.raises(InputError, match="not audio"):
        read(saved(text.format(other).encode(), "list.m3u8"))


def test_what_cannot_be_read_is_named_with_the_cause(saved, tmp_path):
    for source, cause in [
        (tmp_path / "absent.wav", r"absent\.wav: no such file"),
        (tmp_path, "is a directory"),
        (saved(b"hello\n" * 99, "notes.txt"), r"notes\.txt: not audio"),
        (saved(encoded("m4a")[:9000], "cut.m4a"), "MP4 file is damaged, or cut short"),
        (saved(b"", "empty.wav"), "is empty"),
        (io.StringIO("text"), "binary mode"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(source)
