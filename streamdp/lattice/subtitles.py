"""SRT and WebVTT: timed words grouped into cues that can be read at a glance."""

import html
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from streamdp.events import Final, Word

LINE_COLUMNS = 42
MAX_SECONDS = 7.0
MIN_SECONDS = 1.2
"""A shorter cue stays up for this long, if nothing follows it sooner."""
LONG_PAUSE_SECONDS = 1.0
"""No cue spans one."""
_WORD_JOINER = "\u2060"


class Cue(NamedTuple):
    start: float
    end: float
    lines: list[str]


def srt(finals: Iterable[Final]) -> Iterator[str]:
    for number, cue in enumerate(cues(finals), 1):
        # SRT has no escapes, but an invisible character stops players from seeing markup.
        text = re.sub(r"([<{\\]|--(?=>)|&(?=#?\w+;))", rf"\1{_WORD_JOINER}", "\n".join(cue.lines))
        yield f"{number}\n{_clock(cue.start, ',')} --> {_clock(cue.end, ',')}\n{text}\n\n"


def vtt(finals: Iterable[Final]) -> Iterator[str]:
    yield "WEBVTT\n\n"
    for cue in cues(finals):
        text = html.escape("\n".join(cue.lines), quote=False)
        yield f"{_clock(cue.start, '.')} --> {_clock(cue.end, '.')}\n{text}\n\n"


def cues(finals: Iterable[Final]) -> Iterator[Cue]:
    """Each final's cues come out at once, without waiting for the next final."""
    shown_until = 0.0
    for final in finals:
        groups = _grouped(single_words(final.words))
        limits = [*(group[0].start for group in groups[1:]), final.settled]
        for group, limit in zip(groups, limits, strict=False):
            start = max(group[0].start, shown_until)
            shown_until = max(group[-1].end, min(start + MIN_SECONDS, limit), start + 0.001)
            yield Cue(start, shown_until, _lines(group))


def single_words(words: Iterable[Word]) -> list[Word]:
    """A phrase that was recognised as one word is split, and its time shared out evenly."""
    result = []
    for word in words:
        parts = word.word.split()
        for index, part in enumerate(parts):
            step = (word.end - word.start) / len(parts)
            start = word.start + index * step
            result.append(Word(part, start, start + step, word.confidence))
    return result


def columns(text: str) -> int:
    """How wide the text is: East Asian characters count twice, and accents not at all."""
    if text.isascii():
        return len(text)
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def _grouped(words: Sequence[Word]) -> list[Sequence[Word]]:
    """The cheapest division into cues: few, of even length, and ending where the speaker pauses."""
    pauses = [after.start - before.end for before, after in itertools.pairwise(words)] + [0.0]
    best = [(0.0, 0)] + [(math.inf, 0)] * len(words)
    for first in range(len(words)):
        for last in range(first, len(words)):
            widths = [columns(line) for line in _lines(words[first : last + 1])]
            if last > first and (
                max(widths) > LINE_COLUMNS
                or words[last].end - words[first].start > MAX_SECONDS
                or pauses[last - 1] >= LONG_PAUSE_SECONDS
            ):
                break
            unused = 1 - sum(widths) / (2 * LINE_COLUMNS)
            cost = 1 + unused**2 - 3.5 * min(pauses[last], 0.5)
            best[last + 1] = min(best[last + 1], (best[first][0] + cost, first))
    groups, end = [], len(words)
    while end:
        groups.append(words[best[end][1] : end])
        end = best[end][1]
    return groups[::-1]


def _lines(group: Sequence[Word]) -> list[str]:
    """One line if that fits, or else the two that are most alike in length."""
    words = [word.word for word in group]
    if len(words) == 1 or columns(" ".join(words)) <= LINE_COLUMNS:
        return [" ".join(words)]
    pairs = ([" ".join(words[:at]), " ".join(words[at:])] for at in range(1, len(words)))
    return min(pairs, key=lambda pair: max(map(columns, pair)))


def _clock(seconds: float, point: str) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    whole, fraction = divmod(milliseconds, 1000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{whole:02}{point}{fraction:03}"
