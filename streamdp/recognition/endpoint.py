"""Decides where a segment ends. It looks only at the frames, so the pace of input is no factor."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from streamdp.acoustic.frames import Frames
from streamdp.language.text.repeats import DIGIT_NAMES
from streamdp.recognition.extents import LEAD_SECONDS
from streamdp.revision.interface import Plan

IDLE_SECONDS = 5.0
"""A segment without speech is dropped after this long."""
MIN_FRAME_RATE = 10
"""A length limit is reached only when there are also this many frames for each of its seconds.
Otherwise untimed phones, which count as a second each, would be cut every few words."""
SHORT_PAUSE_SECONDS = 0.35
"""The least gap between two words that a stretch is cut in, unless the cut is overdue. The second
pass invents text if its audio ends inside a word."""
NUMBER_PAUSE_SECONDS = 1.5
"""A pause that seems to lie inside a number may be this long, whatever the `endpoint`."""
_OVERDUE_SHARE = 0.6
"""An overdue cut may leave a stretch of this share of the shortest, to find a wider gap."""
_DIGITS_SECONDS = 7.0
"""A stretch may be this much longer, to keep a run of digits whole."""
_SLACK = 1e-6


class SegmentProgress(NamedTuple):
    """How far the segment under way has got."""

    start: float
    frames: int
    last_speech: float
    """When its last frame of speech ended, or -inf."""


class Break(NamedTuple):
    frames: int
    """How many of the new frames still belong to the segment."""
    cause: Literal["pause", "length", "idle", "unjudged"]
    """`unjudged` is no break yet: `turns.py` must first judge the pause after `last_speech`."""
    last_speech: float = -math.inf


class Timed(NamedTuple):
    word: str
    start: float
    end: float
    written: str | None = None
    """What the model wrote for it, if it has capitals or punctuation of its own."""


def short_pause(words: Sequence[Timed], now: float, plan: Plan) -> tuple[int, float] | None:
    """Where to cut unbroken speech for the second pass: after how many words, and at what time.

    That is the first real pause once the stretch is long enough, or else its widest gap.
    """
    if len(words) < 2 or now - words[0].start < plan.shortest:
        return None
    earliest = words[0].start + plan.shortest
    is_overdue = now - words[0].start >= plan.longest
    if is_overdue:
        earliest = min(words[0].start + plan.shortest * _OVERDUE_SHARE, words[-2].end)
    keeps_digits = plan.keeps_digits and now - words[0].start < plan.longest + _DIGITS_SECONDS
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
    """The likeliest time to be in neither word: a frame past the middle of their gap."""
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

    Once a pause has reached `endpoint`, `judged` is given the time when it began. It returns how
    long the pause must last, or None if that has yet to be decided.
    """
    heard = segment.last_speech
    rows = zip(frames.times.tolist(), frames.speech.tolist(), strict=True)
    fewest = int(longest * MIN_FRAME_RATE) - segment.frames
    pause = usual = math.inf if endpoint is None else endpoint
    for at, ((start, end), is_speech) in enumerate(rows):
        # Timed phones can have a gap between them instead of frames of silence.
        quiet = (start if is_speech else end) - heard + _SLACK if heard > -math.inf else -1.0
        if judged and quiet >= pause:
            if (wanted := judged(heard)) is None:
                return Break(at + 1, "unjudged", heard)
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
