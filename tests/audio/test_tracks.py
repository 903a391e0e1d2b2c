"""The choice of a sound track, and its place on the container's clock, in files and streams."""

import io
import struct

import numpy as np
import pytest

from streamdp.audio import clock
from streamdp.errors import InputError
from tests.audio.recordings import (
    FRAGMENTED,
    RATE,
    encoded,
    likeness,
    muxed,
    pieces,
    read,
    read_file,
    speech,
    start_of,
)

FIRST, SECOND = speech()[:20_480], speech()[20_480:]
CONTAINERS = {
    "mkv": ("matroska", None),
    "live mkv": ("matroska", {"live": "1"}),
    "mp4": ("mp4", None),
    "fragmented mp4": ("mp4", FRAGMENTED),
    "ts": ("mpegts", None),
    "flv": ("flv", None),
}


@pytest.fixture(params=["file", "stream"])
def hear(request):
    def hear(data, **fields):
        if request.param == "file":
            return read_file(io.BytesIO(data), **fields)[::2]
        samples, notices = read(pieces(data, 999), encoding="auto", **fields)
        return samples, list(notices)

    return hear


def video(kind, tracks, **fields):
    container, options = CONTAINERS[kind]
    return muxed(container, "aac", tracks, RATE, options, **fields)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_sound_that_starts_after_the_picture_and_ends_before_it_keeps_its_time(hear, kind):
    samples, notices = hear(video(kind, [[(3, speech())]], picture_seconds=9))
    assert start_of(speech(), samples) == pytest.approx(3, abs=0.01) and not notices


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_gap_in_the_track_becomes_silence(hear, kind):
    samples, notices = hear(video(kind, [[(1, FIRST), (9, SECOND)]], picture_seconds=11))
    assert start_of(FIRST, samples) == pytest.approx(1, abs=0.01)
    assert start_of(SECOND, samples) == pytest.approx(9, abs=0.01)
    assert not samples[3 * RATE : 8 * RATE].any() and not notices


def test_an_edit_that_goes_back_in_an_mp4_is_followed(hear):
    data = bytearray(muxed("mp4", "aac", [[(0, speech())]], RATE, {"movflags": "faststart"}))

    def grow(at):
        data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + 12).to_bytes(4)

    for box in b"moov", b"trak", b"edts", b"elst":
        grow(data.index(box) - 4)
    grow(data.index(b"stco") + 12)
    at, edit = data.index(b"elst") + 8, struct.pack(">III", 2560, 1024, 1 << 16)
    data[at : at + 16] = (2).to_bytes(4) + 2 * edit
    samples, notices = hear(bytes(data))
    assert start_of(FIRST, samples[2 * RATE :]) == pytest.approx(0.56, abs=0.07) and not notices


def test_a_recorders_unsteady_stamps_add_no_silence(hear):
    spans = [
        (at / RATE + 0.05 * (at // 4096 % 2), speech()[at:][:4096]) for at in range(0, 40_960, 4096)
    ]
    samples, notices = hear(muxed("matroska", "flac", [spans]))
    assert likeness(samples) > 0.999 and not notices


@pytest.mark.parametrize("kind", ["live mkv", "ts"])
def test_a_broadcast_that_is_joined_hours_in_starts_at_zero(hear, kind):
    samples, notices = hear(video(kind, [[(7200, speech())]]))
    assert start_of(speech(), samples) < 0.07 and not notices


def test_gaps_beyond_the_limit_are_left_out_with_a_warning(hear, monkeypatch):
    monkeypatch.setattr(clock, "MAX_GAP_SECONDS", 20)
    samples, notices = hear(video("mkv", [[(0, FIRST), (30, SECOND)]]))
    assert len(samples) < 3 * RATE and notices == ["clock"]


@pytest.mark.parametrize("rate", [8_000, 16_000])
@pytest.mark.parametrize("options", [{}, {"write_xing": "0"}], ids=["stated", "not stated"])
def test_an_mp3s_encoder_delay_is_taken_off(hear, rate, options):
    data = muxed("mp3", "libmp3lame", [[(0, speech(rate))]], rate, options)
    samples = hear(data)[0]
    assert likeness(samples, speech(RATE if len(samples) > 2 * RATE else rate)) > 0.9


def test_an_unusual_delay_is_read_from_the_mp3s_first_frame(hear):
    data = bytearray(muxed("mp3", "libmp3lame", [[(0, speech())]]))
    at = data.index(b"Lav", data.index(b"Info") if b"Info" in data else data.index(b"Xing")) + 21
    data[at : at + 2] = ((576 + 800) << 4).to_bytes(2)
    assert likeness(hear(bytes(data))[0], speech()[800:]) > 0.95


@pytest.mark.parametrize("kind", ["mkv", "live mkv", "mp4", "fragmented mp4"])
def test_the_default_track_is_heard_unless_another_is_chosen(hear, kind):
    tracks = speech()[::-1].copy(), speech()
    data = video(kind, [[(1, track)] for track in tracks], picture_seconds=4, default=1)
    for track, expected in (None, 1), (0, 0), (1, 1):
        samples, notices = hear(data, track=track)
        assert start_of(tracks[expected], samples) == pytest.approx(1, abs=0.01) and not notices
    with pytest.raises(InputError, match="`track` is 2, but the audio has 2"):
        hear(data, track=2)


def test_a_choice_between_equal_tracks_is_not_made_in_silence(hear):
    data = video("ts", [[(0, speech())], [(0, np.zeros_like(speech()))]])
    samples, notices = hear(data)
    assert samples.std() > 0.01 and notices == ["tracks"]
    assert not hear(data, track=0)[1]


@pytest.mark.parametrize("kind", ["wav", "flac", "mp3", "aiff", "webm"])
def test_other_audio_has_only_track_0(hear, kind):
    assert len(hear(encoded(kind), track=0)[0])
    with pytest.raises(InputError, match="`track` is 1, but the audio has 1"):
        hear(encoded(kind), track=1)
