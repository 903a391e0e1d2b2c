"""Decides where a segment ends. It looks only at the frames, so the pace of input is no factor."""

from typing import Literal, NamedTuple

import numpy as np

from streamdp.frames import Frames

IDLE_SECONDS = 5.0
"""A segment without speech is dropped after this long."""
_SLACK = 1e-6


class Break(NamedTuple):
    frames: int
    """How many of the new frames still belong to the segment."""
    cause: Literal["pause", "length", "idle"]


def next_break(
    frames: Frames,
    committed: int,
    start: float,
    last_speech: float | None,
    endpoint: float | None,
    longest: float,
) -> Break | None:
    """The first break in `frames`, for a segment that began at `start`."""
    if not len(frames):
        return None
    ends = frames.times[:, 1]
    heard = np.maximum.accumulate(np.where(frames.speech, ends, -np.inf))
    if last_speech is not None:
        heard = np.maximum(heard, last_speech)
    breaks = []
    if endpoint is not None and (pause := _pause(frames, committed, heard, last_speech, endpoint)):
        breaks.append(pause)
    idle = int(ends.searchsorted(start + IDLE_SECONDS - _SLACK))
    if idle < committed and heard[idle] == -np.inf:
        breaks.append(Break(idle + 1, "idle"))
    if (full := int(ends.searchsorted(start + longest - _SLACK))) < committed:
        breaks.append(Break(full + 1, "length"))
    return min(breaks, key=lambda found: found.frames, default=None)


def _pause(
    frames: Frames, committed: int, heard: np.ndarray, last_speech: float | None, endpoint: float
) -> Break | None:
    before = np.concatenate(([-np.inf if last_speech is None else last_speech], heard[:-1]))
    # Timed phones can have a gap between them instead of frames of silence.
    quiet_until = np.where(frames.speech, frames.times[:, 0], frames.times[:, 1])
    paused = (quiet_until - before >= endpoint - _SLACK) & (before > -np.inf)
    at = int(paused.argmax())
    if not paused[at]:
        return None
    count = at if frames.speech[at] else at + 1
    if count > committed:
        # The last provisional frames may yet turn out to be speech, so cut well before them.
        middle = int(frames.times[:, 0].searchsorted(before[at] + endpoint / 2))
        count = min(count, max(committed, middle))
    return Break(count, "pause")
