"""SRT and WebVTT: timed words grouped into cues that can be read at a glance."""

import functools
import html
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from streamdp.events import Final, Word
from streamdp.language.text.scripts import is_mark, is_unspaced, space_between

LINE_COLUMNS = 42
MAX_SECONDS = 7.0
MIN_SECONDS = 1.0
"""Every cue stays up for this long, even if the next one has to wait."""
READ_COLUMNS_PER_SECOND = 17
"""Where a pause allows it, a cue stays up until it can have been read at this speed."""
LONG_PAUSE_SECONDS = 1.0
"""No cue spans one."""
_LATE_SECONDS = 0.25
"""A short cue that had to wait for this long takes in the next words, so waits do not add up."""
_NO_WIDTH = ("Mn", "Me", "Cf")
_WORD_JOINER = "\u2060"
_CLOSERS = "\"')]\u201d\u2019」』）》"
_TITLE = re.compile(r"(Mr|Mrs|Ms|Dr|Prof|St|[A-HJ-Z])\.")
"""Its full stop ends no sentence, and it belongs with the next word."""
_INITIALS = re.compile(r"(\w\.){2,}")
_CLAUSE_ENDS, _SENTENCE_ENDS = tuple(",;:\u2014，、；：،"), tuple(".?!\u2026。？！؟।។။")
_LEANS_FORWARD = re.compile("[เ-ไເ-ໄ\u17d2\u1039]$")
"""A vowel that is written before its consonant, or the sign that stacks the next one."""
_LEANS_BACK = re.compile("[ぁぃぅぇぉっゃゅょァィゥェォッャュョー々ะาำๆະາຳໆ]")
"""No line may start with these."""


class Cue(NamedTuple):
    start: float
    end: float
    lines: list[str]


def srt(cues: Iterable[Cue]) -> Iterator[str]:
    for number, cue in enumerate(cues, 1):
        # SRT has no escapes, but an invisible character stops players from seeing markup.
        text = re.sub(r"([<{\\]|--(?=>)|&(?=#?\w+;))", rf"\1{_WORD_JOINER}", "\n".join(cue.lines))
        yield f"{number}\n{_clock(cue.start, ',')} --> {_clock(cue.end, ',')}\n{text}\n\n"


def vtt(cues: Iterable[Cue]) -> Iterator[str]:
    yield "WEBVTT\n\n"
    for cue in cues:
        text = html.escape("\n".join(cue.lines), quote=False)
        yield f"{_clock(cue.start, '.')} --> {_clock(cue.end, '.')}\n{text}\n\n"


def cues(finals: Iterable[Final], *, plain: bool = False, label: str = "") -> Iterator[Cue]:
    """A final's cues come out at once, unless segments follow each other too fast to be read.

    Each starts with `label`.
    """
    timeline = _Timeline(label)
    try:
        for final in finals:
            words = final.words if plain else _as_written(final.words)
            yield from timeline.add(_narrow(single_words(words)), final.settled)
    except (Exception, KeyboardInterrupt):
        yield from timeline.add([], math.inf)
        raise
    yield from timeline.add([], math.inf)


def single_words(words: Iterable[Word]) -> list[Word]:
    """A phrase that was recognised as one word is split, and its time shared out evenly."""
    return [part for word in words for part in _shared_out(word, word.word.split())]


@functools.lru_cache(maxsize=4096)
def columns(text: str) -> int:
    """How wide the text is: East Asian characters count twice, and accents not at all."""
    if text.isascii():
        return len(text)
    letters = (letter for letter in text if unicodedata.category(letter) not in _NO_WIDTH)
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def _shared_out(word: Word, parts: Sequence[str]) -> Iterator[Word]:
    for index, part in enumerate(parts):
        step = (word.end - word.start) / len(parts)
        start = word.start + index * step
        yield Word(part, start, start + step, word.confidence)


def _narrow(words: Iterable[Word]) -> list[Word]:
    """A word without spaces that is too wide for a line is split between its characters."""
    result: list[Word] = []
    for word in words:
        text = word.word
        places = range(1, len(text)) if columns(text) > LINE_COLUMNS else ()
        cuts = [
            n for n in places if all(map(is_unspaced, text[n - 1 : n + 1])) and not is_mark(text[n])
        ]
        parts = [text[start:end] for start, end in itertools.pairwise([0, *cuts, len(text)])]
        result += _shared_out(word, parts) if cuts else [word]
    return result


def _as_written(words: Iterable[Word]) -> list[Word]:
    """Words that are written as one, like "2022", become one that lasts as long as they all do."""
    result: list[Word] = []
    for word in words:
        if word.written != "":
            result.append(Word(word.written or word.word, word.start, word.end))
        elif result:
            result[-1] = Word(result[-1].word, result[-1].start, word.end)
    return result


class _Timeline:
    """Places cues one after another."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._shown_until = 0.0
        self._waiting: Sequence[Word] = ()

    def add(self, words: Sequence[Word], settled: float) -> Iterator[Cue]:
        """No later word starts before `settled`."""
        groups = self._grouped([*self._waiting, *words])
        self._waiting = ()
        limits = [*(group[0].start for group in groups[1:]), settled]
        for group, limit in zip(groups, limits, strict=False):
            start = max(group[0].start, self._shown_until)
            is_late = start > group[0].start + _LATE_SECONDS
            if group is groups[-1] and is_late and start + MIN_SECONDS > limit:
                self._waiting = group
                return
            lines = self._lines(group)
            read_by = start + sum(map(columns, lines)) / READ_COLUMNS_PER_SECOND
            self._shown_until = max(group[-1].end, start + MIN_SECONDS, min(read_by, limit))
            yield Cue(start, self._shown_until, lines)

    def _grouped(self, words: Sequence[Word]) -> list[Sequence[Word]]:
        """The cheapest division: few cues, of even length, that end at punctuation and pauses."""
        pauses = [after.start - before.end for before, after in itertools.pairwise(words)] + [0.0]
        starts = [max(word.start, self._shown_until) for word in words] + [math.inf]
        breaks = _breaks([word.word for word in words])
        best = [(0.0, 0)] + [(math.inf, 0)] * len(words)
        for first in range(len(words)):
            for last in range(first, len(words)):
                widths = [columns(line) for line in self._lines(words[first : last + 1])]
                if last > first and (
                    max(widths) > LINE_COLUMNS
                    or words[last].end - words[first].start > MAX_SECONDS
                    or pauses[last - 1] >= LONG_PAUSE_SECONDS
                ):
                    break
                unused = 1 - sum(widths) / (2 * LINE_COLUMNS)
                is_brief = starts[last + 1] - starts[first] < MIN_SECONDS
                cost = 1 + unused**2 + 10 * is_brief
                cost -= 3.5 * min(pauses[last], 0.5) + 1.5 * breaks[last]
                best[last + 1] = min(best[last + 1], (best[first][0] + cost, first))
        groups, end = [], len(words)
        while end:
            groups.append(words[best[end][1] : end])
            end = best[end][1]
        return groups[::-1]

    def _lines(self, group: Sequence[Word]) -> list[str]:
        """One line if that fits, or else two of like length, parted at punctuation if it can be."""
        words = [self._label + group[0].word, *(word.word for word in group[1:])]
        pieces = [words[0], *map(_spaced, words, words[1:])]
        ends = list(itertools.accumulate(map(columns, pieces)))
        if len(words) == 1 or ends[-1] <= LINE_COLUMNS:
            return ["".join(pieces)]
        breaks = _breaks(words)

        def badness(at: int) -> tuple[bool, float]:
            width = max(ends[at - 1], ends[-1] - ends[at] + columns(words[at]))
            return width > LINE_COLUMNS, width - 14 * breaks[at - 1]

        at = min(range(1, len(words)), key=badness)
        return ["".join(pieces[:at]), "".join([words[at], *pieces[at + 1 :]])]


@functools.lru_cache(maxsize=4096)
def _spaced(before: str, word: str) -> str:
    return space_between(before, word) + word


def _breaks(words: Sequence[str]) -> list[float]:
    """How good a break is after each word: 1 at the end of a sentence, and 0 within a clause."""
    return list(map(_break_between, words, [*words[1:], ""]))


@functools.lru_cache(maxsize=4096)
def _break_between(word: str, following: str) -> float:
    if (
        _LEANS_FORWARD.search(word)
        or _LEANS_BACK.match(following)
        or any(map(is_mark, following[:1]))
    ):
        return -1.0
    word = word.rstrip(_CLOSERS)
    if word.endswith(_CLAUSE_ENDS):
        return 0.6
    if not word.endswith(_SENTENCE_ENDS) or _INITIALS.fullmatch(word):
        return 0.0
    return -1.0 if _TITLE.fullmatch(word) else 1.0


def _clock(seconds: float, point: str) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    whole, fraction = divmod(milliseconds, 1000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{whole:02}{point}{fraction:03}"
