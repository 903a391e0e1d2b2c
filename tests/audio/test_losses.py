"""Joined and damaged recordings: all that is intact is read, the same way from any source."""

import io
import re
from random import Random
from typing import NamedTuple

import numpy as np
import pytest
import soxr

from streamdp.audio.files import AudioFile
from streamdp.audio.reader import AudioReader
from streamdp.errors import StreamdpError
from streamdp.options import AudioInput
from tests.audio.recordings import (
    FILES,
    RATE,
    Pipe,
    encoded,
    joined,
    likeness,
    pieces,
    speech,
    start_of,
    wav,
    written,
)

SECONDS = len(speech()) / RATE
CLOCKED = (
    *("flac", "ogg-opus", "ogg-vorbis", "ogg-flac", "webm", "webm-live", "mkv", "flv", "ts"),
    *("mp4-fragments", "mp4-placed-fragments"),
)


class Outcome(NamedTuple):
    samples: np.ndarray
    notices: list
    error: str | None = None

    @property
    def codes(self):
        return [notice.code for notice in self.notices]

    @property
    def times(self):
        return [float(re.search(r"([\d.]+) s\b", notice.message)[1]) for notice in self.notices]


def from_file(source):
    """The outcome, and its rate."""
    blocks, file = [], None
    try:
        with AudioFile(source) as file:
            blocks.extend(file)
    except StreamdpError as error:
        return Outcome(
            joined(blocks), [], str(error).partition(": ")[2]
        ), file.rate if file else RATE
    return Outcome(joined(blocks), file.notices), file.rate


def from_stream(messages, rate=RATE):
    reader, blocks = AudioReader(AudioInput(encoding="auto"), rate), []
    try:
        for message in messages:
            blocks.extend(reader.feed(message))
        blocks.extend(reader.finish())
    except StreamdpError as error:
        return Outcome(joined(blocks), [], str(error))
    notices = [notice for notice in reader.take_notices() if notice.code != "clipped"]
    return Outcome(joined(blocks), notices)


def heard(data):
    return from_stream(pieces(data, 999))


def harmed(data, random):
    at, count = random.randrange(1, len(data)), random.choice([1, 30, 300, 3000])
    start, rest = data[:at], data[at + count :]
    return random.choice(
        [
            start + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :],
            start + rest,
            start + bytes(count) + rest,
            start + random.randbytes(count) + rest,
            start + random.randbytes(count) + data[at:],
            start,
            start + encoded(random.choice(FILES)),
            data + encoded(random.choice(FILES)),
        ]
    )


def check_agreement(data, random):
    file, rate = from_file(io.BytesIO(data))
    pipe, stream = (
        from_file(Pipe(data))[0],
        from_stream(pieces(data, random.randint(50, 999)), rate),
    )
    for other in pipe, stream:
        assert other[1:] == file[1:]
        # Damaged Vorbis has been seen to differ by 1e-10 from one run to the next.
        np.testing.assert_allclose(other.samples, file.samples, atol=1e-6, rtol=0)


@pytest.mark.parametrize("kind", FILES)
def test_a_file_a_pipe_and_a_stream_agree_whole_or_damaged(kind):
    random = Random(kind)
    check_agreement(encoded(kind), random)
    for _ in range(8):
        check_agreement(harmed(encoded(kind), random), random)


@pytest.mark.parametrize("kind", FILES)
def test_joined_recordings_are_all_read(kind):
    once, twice = heard(encoded(kind)).samples, heard(encoded(kind) * 2)
    assert start_of(speech(), twice.samples[len(once) :]) < 0.08 and not twice.notices
    assert 0 <= len(twice.samples) - 2 * len(once) + 1 < 0.08 * RATE


@pytest.mark.parametrize("kind", FILES)
def test_recordings_of_different_formats_may_be_joined(kind):
    samples, notices, _ = heard(encoded("flac") + encoded(kind) + written(speech(8_000), 8_000))
    assert len(samples) / RATE == pytest.approx(3 * SECONDS, abs=0.15) and not notices
    assert likeness(samples[-len(speech()) :], soxr.resample(speech(8_000), 8_000, RATE)) > 0.99


@pytest.mark.parametrize("kind", sorted(set(FILES) - {"m4a", "m4a-index-first"}))
def test_a_recording_that_was_cut_short_does_not_swallow_the_next(kind):
    data = encoded(kind)
    outcome = heard(data[: len(data) * 2 // 3] + data)
    last = outcome.samples[-len(heard(data).samples) :]
    assert likeness(last[round(start_of(speech(), last) * RATE) :][2000:], speech()[2000:]) > 0.9
    assert outcome.codes in (["truncated"], ["damaged"])


@pytest.mark.parametrize("kind", sorted(set(FILES) - {"wav"}))
def test_what_follows_a_recording_and_cannot_be_read_is_counted(kind):
    outcome = heard(encoded(kind) + b"not audio " * 3000)
    assert outcome.codes == ["unread"] and outcome.notices[0].message.startswith("30,000 bytes")
    assert outcome.times[0] == pytest.approx(SECONDS, abs=0.15)


def test_a_later_recording_that_is_refused_costs_only_itself():
    outcome = heard(encoded("flac") + wav(bytes(956), rate=10) + encoded("flac"))
    np.testing.assert_array_equal(outcome.samples, np.tile(speech(), 2))
    assert re.match(r"1,000 bytes after 2.81 s .* 10 Hz", outcome.notices[0].message)


@pytest.mark.parametrize("kind", [*CLOCKED, "mp3", "aac"])
@pytest.mark.parametrize("patch", [b"", b"\x55" * 900], ids=["a hole", "overwritten"])
def test_damage_costs_only_its_part_and_is_reported_with_its_time(kind, patch):
    data = encoded(kind, 3)
    at, whole = len(data) // 2, heard(data).samples
    outcome = heard(data[:at] + patch + data[at + 900 :])
    slack = 1.5 if kind == "ogg-vorbis" else 0.4  # Its pages are long.
    assert outcome.codes == ["damaged"]
    assert outcome.times[0] == pytest.approx(1.5 * SECONDS, abs=slack)
    before, after = (
        round((1.5 * SECONDS - slack) * RATE),
        round((1.5 * SECONDS + slack + 0.3) * RATE),
    )
    np.testing.assert_allclose(outcome.samples[:before], whole[:before], atol=1e-4)
    assert likeness(outcome.samples[after - len(whole) :], whole[after:]) > 0.9
    assert len(outcome.samples) == pytest.approx(
        len(whole), abs=RATE * (0.002 if kind in CLOCKED else 0.4)
    )


def test_any_flipped_bit_in_a_flac_frame_costs_that_frame_alone():
    data, random = encoded("flac"), Random(0)
    starts = [match.start() for match in re.finditer(rb"\xff\xf8\xc5\x08", data)]
    for frame, start in enumerate(starts[:-1]):
        for at in start + random.randrange(6), random.randrange(start, starts[frame + 1]):
            outcome = heard(
                data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]
            )
            expected = speech().copy()
            expected[frame * 4096 :][:4096] = 0
            np.testing.assert_array_equal(outcome.samples, expected)
            assert outcome.codes == ["damaged"] and outcome.times == [round(frame * 4096 / RATE, 2)]
    assert len(starts) == 10


def test_whole_pages_that_are_missing_from_ogg_are_reported():
    pages = re.split(rb"(?=OggS\0)", encoded("ogg-opus"))
    outcome = heard(b"".join(pages[:12] + pages[13:]))
    assert outcome.codes == ["damaged"] and len(outcome.samples) == len(speech())


def test_an_ogg_broadcast_may_go_from_its_header_to_any_page():
    pages = re.split(rb"(?=OggS\0)", encoded("ogg-opus"))
    outcome = heard(b"".join(pages[:3] + pages[13:]))
    assert len(outcome.samples) > RATE and not outcome.notices


@pytest.mark.parametrize("kind", ["mp4-fragments", "mp4-placed-fragments"])
def test_any_damaged_byte_in_a_fragments_index_leaves_later_fragments_alone(kind):
    data = encoded(kind)
    start = [match.start() for match in re.finditer(b"moof", data)][3] - 4
    end = heard(data).samples[-RATE:]
    for at in range(start, data.index(b"mdat", start) + 4, 3):
        samples = heard(data[:at] + bytes([data[at] ^ 64]) + data[at + 1 :]).samples
        assert likeness(samples[-RATE:], end) > 0.99, at - start


def test_each_damaged_part_has_its_own_warning_up_to_a_limit():
    data = bytearray(encoded("flac", 12))
    for part in range(12):
        data[len(data) * (2 * part + 1) // 24] ^= 1
    outcome = heard(bytes(data))
    assert outcome.times == pytest.approx([(part + 0.5) * SECONDS for part in range(10)], abs=0.4)
    assert "no warning" in outcome.notices[-1].message
