"""SRT and WebVTT: timed words grouped into cues that can be read at a glance."""

import functools
import html
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from streamdp.events import Final, Word
from streamdp.language.text.scripts import columns, is_mark, is_unspaced, space_between

MAX_SECONDS = 7.0
MIN_SECONDS = 1.0
"""A cue stays up for this long, even if the next one has to wait."""
SLACK_SECONDS = 0.5
"""So that it can be read, a cue may come this early, and keep the next one waiting this long."""
LONG_PAUSE_SECONDS = 1.0
"""No cue spans one."""
_LATE_SECONDS = 0.25
"""A short cue that had to wait for this long takes in the next words, so waits do not add up."""
_LATEST_SECONDS = 1.5
_FLASH_SECONDS = 0.3
"""Speakers cannot share a cue. Once a quick exchange is that late, its cues get this short."""
_EASY_PACE = 0.85
"""Where a pause allows it, a cue stays up for readers who have this share of the speed."""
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
    speaker: int | None = None


class Layout(NamedTuple):
    width: int = 42
    lines: int = 2
    speed: float = 20.0
    """The most columns that a viewer reads in a second."""


USUAL = Layout()


def speaker_name(speaker: int, names: Sequence[str] = ()) -> str:
    """People count from 1."""
    return names[speaker] if speaker < len(names) else f"Speaker {speaker + 1}"


def srt(
    finals: Iterable[Final], plain: bool = False, layout: Layout = USUAL, names: Sequence[str] = ()
) -> Iterator[str]:
    """Each turn starts with its speaker's name."""
    return as_srt(cues(finals, plain, layout, lambda speaker: f"{speaker_name(speaker, names)}: "))


def vtt(
    finals: Iterable[Final], plain: bool = False, layout: Layout = USUAL, names: Sequence[str] = ()
) -> Iterator[str]:
    """Each cue has a voice tag."""
    return as_vtt(cues(finals, plain, layout), names)


def as_srt(cues: Iterable[Cue]) -> Iterator[str]:
    for number, cue in enumerate(cues, 1):
        # SRT has no escapes, but an invisible character stops players from seeing markup.
        text = re.sub(r"([<{\\]|--(?=>)|&(?=#?\w+;))", rf"\1{_WORD_JOINER}", "\n".join(cue.lines))
        yield f"{number}\n{_clock(cue.start, ',')} --> {_clock(cue.end, ',')}\n{text}\n\n"


def as_vtt(cues: Iterable[Cue], names: Sequence[str] = ()) -> Iterator[str]:
    yield "WEBVTT\n\n"
    for cue in cues:
        text = html.escape("\n".join(cue.lines), quote=False)
        if cue.speaker is not None:
            text = f"<v {html.escape(speaker_name(cue.speaker, names), quote=False)}>{text}"
        yield f"{_clock(cue.start, '.')} --> {_clock(cue.end, '.')}\n{text}\n\n"


def cues(
    finals: Iterable[Final],
    plain: bool = False,
    layout: Layout = USUAL,
    lead: Callable[[int], str] = lambda speaker: "",
    label: str = "",
) -> Iterator[Cue]:
    """A final's cues come out at once, unless segments follow each other too fast to be read.

    No cue has two speakers. Each turn starts with its speaker's `lead`, and each cue with `label`.
    """
    timeline, speaker = _Timeline(layout, label), None
    try:
        for final in finals:
            words = single_words(final.words if plain else as_written(final.words))
            words = _narrow(words, layout.width)
            for at, word in enumerate(words):
                if word.speaker != speaker and word.speaker is not None:
                    words[at] = replace(word, word=lead(word.speaker) + word.word)
                speaker = word.speaker
            yield from timeline.add(words, final.settled)
    except (Exception, KeyboardInterrupt):
        yield from timeline.add([], math.inf)
        raise
    yield from timeline.add([], math.inf)


def single_words(words: Iterable[Word]) -> list[Word]:
    """A phrase that was recognised as one word is split, and its time shared out evenly."""
    return [part for word in words for part in _shared_out(word, word.word.split())]


def _shared_out(word: Word, parts: Sequence[str]) -> Iterator[Word]:
    for index, part in enumerate(parts):
        step = (word.end - word.start) / len(parts)
        start = word.start + index * step
        yield Word(part, start, start + step, word.confidence, speaker=word.speaker)


def _narrow(words: Iterable[Word], width: int) -> list[Word]:
    """A word without spaces that is too wide for a line is split between its characters."""
    result: list[Word] = []
    for word in words:
        text = word.word
        places = range(1, len(text)) if columns(text) > width else ()
        cuts = [
            n for n in places if all(map(is_unspaced, text[n - 1 : n + 1])) and not is_mark(text[n])
        ]
        parts = [text[start:end] for start, end in itertools.pairwise([0, *cuts, len(text)])]
        result += _shared_out(word, parts) if cuts else [word]
    return result


def as_written(words: Iterable[Word]) -> list[Word]:
    """Words that are written as one, like "2022", become one that lasts as long as they all do."""
    result: list[Word] = []
    for word in words:
        if word.written != "":
            result.append(
                Word(word.written or word.word, word.start, word.end, speaker=word.speaker)
            )
        elif result:
            result[-1] = replace(result[-1], end=word.end)
    return result


class _Timeline:
    """Places cues one after another."""

    def __init__(self, layout: Layout, label: str) -> None:
        self._layout, self._label = layout, label
        self._shown_until = 0.0
        self._waiting: Sequence[Word] = ()

    def add(self, words: Sequence[Word], settled: float) -> Iterator[Cue]:
        """No later word starts before `settled`."""
        groups = self._grouped([*self._waiting, *words])
        self._waiting = ()
        limits = [*(group[0].start for group in groups[1:]), settled]
        for group, limit in zip(groups, limits, strict=False):
            lines = self._lines(self._texts(group), self._layout.lines)
            needed = sum(map(columns, lines)) / self._layout.speed
            start = max(group[0].start, self._shown_until)
            is_late = start > group[0].start + _LATE_SECONDS
            is_hurried = needed > MIN_SECONDS and start + needed > limit
            if group is groups[-1] and (is_hurried or (is_late and start + MIN_SECONDS > limit)):
                self._waiting = group
                return
            if is_hurried:
                start = max(self._shown_until, group[0].start - SLACK_SECONDS, limit - needed)
            read_by = start + needed
            self._shown_until = max(
                group[-1].end,
                min(start + MIN_SECONDS, max(limit + _LATEST_SECONDS, start + _FLASH_SECONDS)),
                read_by if read_by <= limit + SLACK_SECONDS else limit,
                min(start + needed / _EASY_PACE, limit - SLACK_SECONDS),
            )
            yield Cue(start, self._shown_until, lines, group[0].speaker)

    def _grouped(self, words: Sequence[Word]) -> list[Sequence[Word]]:
        """The cheapest division: few cues, of even length and pace, that end at punctuation and
        pauses."""
        width, lines, speed = self._layout
        pauses = [after.start - before.end for before, after in itertools.pairwise(words)] + [0.0]
        starts = [max(word.start, self._shown_until) for word in words] + [math.inf]
        breaks = _breaks([word.word for word in words])
        best = [(0.0, 0)] + [(math.inf, 0)] * len(words)
        for first in range(len(words)):
            for last in range(first, len(words)):
                texts = self._texts(words[first : last + 1])
                if last > first and (
                    _line_count(texts, width) > lines
                    or words[last].speaker != words[first].speaker
                    or words[last].end - words[first].start > MAX_SECONDS
                    or pauses[last - 1] >= LONG_PAUSE_SECONDS
                ):
                    break
                length, seconds = columns(_line(texts)), starts[last + 1] - starts[first]
                unused, lacking = 1 - length / (lines * width), max(length / speed - seconds, 0)
                cost = 1 + unused * unused + 10 * (seconds < MIN_SECONDS) + 3 * lacking
                cost -= 3.5 * min(pauses[last], 0.5) + 1.5 * breaks[last]
                best[last + 1] = min(best[last + 1], (best[first][0] + cost, first))
        groups, end = [], len(words)
        while end:
            groups.append(words[best[end][1] : end])
            end = best[end][1]
        return groups[::-1]

    def _texts(self, group: Sequence[Word]) -> list[str]:
        return [self._label + group[0].word, *(word.word for word in group[1:])]

    def _lines(self, words: Sequence[str], most: int) -> list[str]:
        """As few as fit, of like length, and parted at punctuation if they can be."""
        width, breaks = self._layout.width, _breaks(words)
        others = int(min(_line_count(words, width), most, len(words))) - 1
        if not others:
            return [_line(words)]

        def badness(at: int) -> tuple[bool, float]:
            first, rest = columns(_line(words[:at])), columns(_line(words[at:]))
            is_too_wide = first > width or _line_count(words[at:], width) > others
            return is_too_wide, max(first, rest / others) - 14 * breaks[at - 1]

        at = min(range(1, len(words)), key=badness)
        return [_line(words[:at]), *self._lines(words[at:], others)]


def _line(words: Sequence[str]) -> str:
    return words[0] + "".join(map(_spaced, words, words[1:]))


def _line_count(words: Sequence[str], width: int) -> float:
    """The fewest lines that hold the words. None do if one of them is too wide."""
    if max(map(columns, words)) > width:
        return math.inf
    count, used = 1, columns(words[0])
    for before, word in itertools.pairwise(words):
        if (used := used + columns(_spaced(before, word))) > width:
            count, used = count + 1, columns(word)
    return count


def is_sentence_end(text: str) -> bool:
    return _break_between(text.rstrip(), "") == 1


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
