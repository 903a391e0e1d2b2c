"""Decides where a segment ends. It looks only at the frames, so the pace of input is no factor."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from streamdp.acoustic.frames import Frames
from streamdp.language.text.repeats import DIGIT_NAMES
from streamdp.recognition.extents import LEAD_SECONDS

IDLE_SECONDS = 5.0
"""A segment without speech is dropped after this long."""
MIN_FRAME_RATE = 10
"""A limit of so many seconds also allows this many frames a second: an untimed phone is one
frame and counts as a whole second."""
SHORT_PAUSE_SECONDS = 0.35
"""Between the labels of two words. The second pass invents text if its audio ends inside a word."""
NUMBER_PAUSE_SECONDS = 1.5
"""A pause that seems to lie inside a number may be this long, whatever the `endpoint`."""
_OVERDUE_SHARE = 0.6
_DIGITS_SECONDS = 7.0
"""A stretch may be this much longer, to keep a run of digits whole."""
_SLACK = 1e-6


class SegmentProgress(NamedTuple):
    """What a segment holds already."""

    start: float
    frames: int
    last_speech: float
    """When its last frame of speech ended, or -inf."""


class Break(NamedTuple):
    frames: int
    """How many of the new frames still belong to the segment."""
    cause: Literal["pause", "length", "idle", "question"]
    """A `question` is no break yet: the pause after `last_speech` has to be judged first."""
    last_speech: float = -math.inf


class Timed(NamedTuple):
    word: str
    start: float
    end: float
    written: str | None = None
    """As in `Guess`."""


class Lengths(NamedTuple):
    """Of the stretches that the second pass wants, in seconds."""

    shortest: float
    longest: float
    keeps_digits: bool = False
    """For a network that writes a number in one burst, and makes up the rest of half a one."""


def short_pause(words: Sequence[Timed], now: float, lengths: Lengths) -> tuple[int, float] | None:
    """Where to cut unbroken speech for the second pass: after how many words, and at what time.

    That is the first real pause once the stretch is long enough, or else its widest gap.
    """
    if len(words) < 2 or now - words[0].start < lengths.shortest:
        return None
    earliest, is_overdue = (
        words[0].start + lengths.shortest,
        now - words[0].start >= lengths.longest,
    )
    if is_overdue:
        earliest = min(words[0].start + lengths.shortest * _OVERDUE_SHARE, words[-2].end)
    keeps_digits = lengths.keeps_digits and now - words[0].start < lengths.longest + _DIGITS_SECONDS
    gaps = [
        (after.start - before.end, count)
        for count, (before, after) in enumerate(pairwise(words), 1)
        if before.end >= earliest
        and not (keeps_digits and {before.word, after.word} <= DIGIT_NAMES)
    ]
    if not gaps:
        return None
    gap, count = max(gaps)
    if gap < SHORT_PAUSE_SECONDS and not is_overdue:
        return None
    return count, time_between(words[count - 1], words[count])


def time_between(before: Timed, after: Timed) -> float:
    """The likeliest time to be in neither word."""
    gap = max(0.0, after.start - LEAD_SECONDS - before.end)
    return before.end + min(gap, gap / 2 + 0.02)


def next_break(
    frames: Frames,
    committed: int,
    segment: SegmentProgress,
    endpoint: float | None,
    longest: float,
    ends_inside_number: Callable[[Frames], bool] = lambda tail: False,
    judged: Callable[[float], float | None] | None = None,
) -> Break | None:
    """The first break in `frames`, of which the first `committed` are final.

    `judged` may lengthen a pause that has reached `endpoint`. It is told when that began.
    """
    heard, rows = (
        segment.last_speech,
        zip(frames.times.tolist(), frames.speech.tolist(), strict=True),
    )
    fewest = int(longest * MIN_FRAME_RATE) - segment.frames
    pause = usual = math.inf if endpoint is None else endpoint
    for at, ((start, end), is_speech) in enumerate(rows):
        # Timed phones can have a gap between them instead of frames of silence.
        quiet = (start if is_speech else end) - heard + _SLACK if heard > -math.inf else -1.0
        if judged and quiet >= pause:
            if (wanted := judged(heard)) is None:
                return Break(at + 1, "question", heard)
            pause = wanted
        elif pause <= quiet < NUMBER_PAUSE_SECONDS and ends_inside_number(frames[: at + 1]):
            pause = NUMBER_PAUSE_SECONDS
        if quiet >= pause:
            count = at if is_speech else at + 1
            if count > committed:
                # The last provisional frames may yet turn out to be speech, so cut well before.
                middle = int(frames.times[:, 0].searchsorted(heard + pause / 2))
                count = min(count, max(committed, middle))
            return Break(count, "pause")
        if is_speech:
            heard, pause = max(heard, end), usual
        if at < committed:
            if heard == -math.inf and end >= segment.start + IDLE_SECONDS - _SLACK:
                return Break(at + 1, "idle")
            if at + 1 >= fewest and end >= segment.start + longest - _SLACK:
                return Break(at + 1, "length")
    return None
