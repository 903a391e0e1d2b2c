"""Takes out of each channel the words that its microphone picked up from another's speaker.

Runs of words that two channels have at the same time show that one leaks into the other, and how
strongly. A word is then left out if it is no louder than that leak explains. So a misheard copy
goes too, while someone who talks over the other speaker stays.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import permutations
from statistics import median

import numpy as np
from msgspec.structs import replace

from streamdp.events import Alternative, Final, Word
from streamdp.language.text.scripts import joined

_STEP_SECONDS = 0.02
_RUN_WORDS = 3
"""Two people seldom say so many of the same words at once."""
_APART_SECONDS = 0.3
"""Two channels' times for one word differ by less."""
_MARGIN = 5.0
"""In a room, some words leak with this many times the usual power."""


class Meter:
    """The power of one channel over time."""

    def __init__(self, rate: int) -> None:
        self._rate, self._step = rate, round(rate * _STEP_SECONDS)
        self._totals = [0.0]
        """The energy up to each step."""

    def passing(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        rest = np.zeros(0)
        for chunk in chunks:
            squares = np.concatenate((rest, np.square(chunk, dtype=np.float64)))
            whole, rest = np.split(squares, [len(squares) // self._step * self._step])
            steps = whole.reshape(-1, self._step).sum(axis=1)
            self._totals += (self._totals[-1] + steps.cumsum()).tolist()
            yield chunk

    def energy(self, word: Word) -> float:
        first, last = (int(at * self._rate / self._step) for at in (word.start, word.end))
        end = len(self._totals) - 1
        return self._totals[min(last + 1, end)] - self._totals[min(first, end)] + 1e-12


def without_bleed(channels: Sequence[list[Final]], meters: Sequence[Meter]) -> list[list[Final]]:
    words = [[word for final in finals for word in final.words] for finals in channels]
    leaked: set[int] = set()
    for own, other in permutations(range(len(meters)), 2):
        ratios = [meters[own].energy(word) / meters[other].energy(word) for word in words[own]]
        # Of two equal channels, the first keeps the words.
        quieter = [ratio < 1 or (ratio == 1 and own > other) for ratio in ratios]
        starts = [word.start for word in words[other]]
        copies = [ratios[at] for at in _copies(words[own], words[other], starts) if quieter[at]]
        if len(copies) < _RUN_WORDS:
            continue
        loudest = _MARGIN * median(copies)
        for word, ratio, is_quieter in zip(words[own], ratios, quieter, strict=True):
            count = bisect_left(starts, word.end + _APART_SECONDS)
            is_covered = count and words[other][count - 1].end > word.start - _APART_SECONDS
            if is_quieter and ratio <= loudest and is_covered:
                leaked.add(id(word))
    return [[_without(final, leaked) for final in finals] for finals in channels]


def _copies(words: Sequence[Word], others: Sequence[Word], starts: Sequence[float]) -> set[int]:
    """The places of the words in runs that `others`, which begin at `starts`, have too."""
    found: set[int] = set()
    for at in range(len(words) - _RUN_WORDS + 1):
        run = [word.word for word in words[at : at + _RUN_WORDS]]
        near = (bisect_left(starts, words[at].start + side * _APART_SECONDS) for side in (-1, 1))
        if any(run == [word.word for word in others[n : n + _RUN_WORDS]] for n in range(*near)):
            found.update(range(at, at + _RUN_WORDS))
    return found


def _without(final: Final, leaked: set[int]) -> Final:
    """Its graph and its other sentences would still hold those words, so they go too."""
    words = [word for word in final.words if id(word) not in leaked]
    if len(words) == len(final.words):
        return final
    text = " ".join(word.word for word in words)
    best = [Alternative(text, each.score) for each in final.alternatives[:1]]
    written = joined(word.word if word.written is None else word.written for word in words)
    return replace(final, words=words, text=text, written=written, alternatives=best, lattice=None)
