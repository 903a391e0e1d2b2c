"""Takes the sound out of an MP4 or MOV file, with PyAV.

A daemon can read these files too. But as raw samples they can resume, a video's pictures need not
be sent, and the daemon need not store a file whose index is at the end.
"""

import os
from collections.abc import Generator, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .events import Notice
from .payload import Fields

if TYPE_CHECKING:
    import av
    from av.container import InputContainer

# The daemon's own rules for a container's clock, so that the times are the same either way.
_LATE_START_SECONDS = 0.03
_JITTER_SECONDS = 0.1
_DAMAGE_SECONDS = 0.005
_JOINED_SECONDS = 60.0
_MAX_GAP_SECONDS = 3600.0
_PADDING_SECONDS = 0.25
_DEFAULT = 1  # A flag of a track's disposition.
_MAX_WARNINGS, _APART_SECONDS = 10, 1.0


def open_mp4(path: Path, track: int | None) -> tuple[Iterator[np.ndarray | Notice], Fields] | None:
    """The samples and their layout. None leaves the file to the daemon, to read or to explain."""
    try:
        import av
    except ModuleNotFoundError:
        return None
    if not _is_one_recording(path):
        return None
    frames = _frames(path, track)
    try:
        first = next(frames, None)
    except av.FFmpegError:
        return None
    if not isinstance(first, av.AudioFrame):
        frames.close()
        return None
    rate, channels = first.rate, first.layout.nb_channels
    layout = {"encoding": "f32le", "rate": rate, "channels": channels}
    return _on_the_clock(chain([first], frames), rate, channels), layout


def _is_one_recording(path: Path) -> bool:
    """Whether it is whole boxes with one index. FFmpeg would stop at anything else in silence."""
    with path.open("rb") as file:
        at, end, indexes = 0, file.seek(0, os.SEEK_END), 0
        while at < end:
            file.seek(at)
            header = file.read(16)
            size = int.from_bytes(header[:4])
            size = int.from_bytes(header[8:]) if size == 1 else size or end - at
            if size < 8 or not header[4:8].strip().isalnum():
                return False
            at, indexes = at + size, indexes + (header[4:8] == b"moov")
    return at == end and indexes == 1


def _frames(path: Path, wanted: int | None) -> Generator["av.AudioFrame | Notice", None, None]:
    import av

    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__ < "19" else {}
    with path.open("rb") as file, av.open(file, "r", "mp4", **lenient) as container:
        if (track := _plain_choice(container, wanted)) is None:
            return
        resampler = av.AudioResampler("flt")
        seconds, failed, warned = 0.0, False, 0
        failed_at = -_APART_SECONDS
        for packet in container.demux(track):
            try:
                frames = [out for frame in packet.decode() for out in resampler.resample(frame)]
            except (av.FFmpegError, ValueError):
                failed = True
                continue
            for frame in frames:
                if failed and seconds >= failed_at + _APART_SECONDS and warned < _MAX_WARNINGS:
                    warned += 1
                    message = f"the audio is damaged at {seconds:.2f} s, and that part was left out"
                    yield Notice("damaged", message)
                failed_at = seconds if failed else failed_at
                seconds, failed = (frame.time or 0) + frame.samples / frame.rate, False
                yield frame
        stated = ((track.start_time or 0) + (track.duration or 0)) * (track.time_base or 0)
        if failed or seconds < stated - _PADDING_SECONDS:
            message = f"the audio is cut short at {seconds:.2f} s; all before the cut was read"
            yield Notice("truncated", message)


def _plain_choice(container: "InputContainer", wanted: int | None) -> "av.AudioStream | None":
    """The track to hear, unless the choice or the start of the clock is in any doubt."""
    tracks = list(container.streams.audio)
    if wanted is None:
        tracks = [track for track in tracks if track.disposition & _DEFAULT] or tracks
    else:
        tracks = [track for number, track in enumerate(tracks) if number == wanted]
    was_joined = (container.start_time or 0) / 1e6 >= _JOINED_SECONDS
    return tracks[0] if len(tracks) == 1 and tracks[0].codec_context and not was_joined else None


def _on_the_clock(
    frames: Iterator["av.AudioFrame | Notice"], rate: int, channels: int
) -> Iterator[np.ndarray | Notice]:
    """Silence stands in for a late start and for gaps."""
    second = np.zeros(rate * channels, np.float32)
    due, tolerance = 0.0, _LATE_START_SECONDS
    for frame in frames:
        if isinstance(frame, Notice):
            yield frame
            tolerance = _DAMAGE_SECONDS
            continue
        gap = 0.0 if frame.time is None else frame.time - due
        if gap > _MAX_GAP_SECONDS:
            yield Notice("clock", f"the audio's clock jumps by {gap:,.0f} s, which times leave out")
        elif gap > tolerance:
            for left in range(round(gap * rate), 0, -rate):
                yield second[: left * channels]
        due += frame.samples / rate + (gap if gap > tolerance else 0.0)
        tolerance = _JITTER_SECONDS
        yield frame.to_ndarray().ravel()
