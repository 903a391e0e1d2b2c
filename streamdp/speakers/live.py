"""Labels a stream one segment at a time, for good, in flat memory.

The latest phrases are clustered anew for each segment, together with one sum for all that each
speaker said before them. So an early mistake does not last: a group gets the number that most of
its speech was given, and only one that is mostly new speech gets a new number.
"""

import numpy as np

from streamdp.options import MAX_SPEAKERS
from streamdp.speakers.assignment import best_path, fits
from streamdp.speakers.clustering import speakers_among
from streamdp.speakers.voices import Voices

RECENT_PHRASES = 192
"""About three minutes of speech. With one minute, two like voices stayed confused for longer."""


class Tracker:
    def __init__(self, people: int | None) -> None:
        self._most = people or MAX_SPEAKERS
        self._past: Voices | None = None
        """A sum for each number that has been given, and then the latest phrases."""
        self._given = np.zeros(0, int)
        """The number of each of those."""
        self._count = 0
        self._last: int | None = None

    def label(self, words: Voices) -> np.ndarray:
        """The speakers of the next segment's words."""
        phrases, known = words.phrases(), len(self._given)
        new = words.summed(phrases)
        heard = new if self._past is None else Voices.join([self._past, new])
        groups = speakers_among(heard, self._most)
        speakers, numbers = heard.summed(groups), self._numbers(groups[:known], groups.max() + 1)
        before = numbers.index(self._last) if self._last in numbers and self._count else None
        path = best_path(fits(words, speakers, groups[known:][phrases]), words.openings, before)
        for group in dict.fromkeys(path.tolist()):
            if numbers[group] is None:
                numbers[group] = self._unused(numbers)
        labels = np.array([numbers[group] for group in path])
        self._remember(words, phrases, labels, groups[:known], numbers)
        return labels

    def _numbers(self, groups: np.ndarray, count: int) -> list[int | None]:
        """For each group of the past, the number that it has had most. No two get the same."""
        numbers: list[int | None] = [None] * count
        if self._past is not None:
            seconds = np.zeros((count + 1, self._count))
            np.add.at(seconds, (groups, self._given), self._past.seconds)
            seconds = seconds[:count]
            while seconds.max() > 0:
                group, number = divmod(int(seconds.argmax()), self._count)
                numbers[group], seconds[group], seconds[:, number] = number, 0, 0
        return numbers

    def _unused(self, numbers: list[int | None]) -> int:
        if self._count == self._most:
            return next(number for number in range(self._most) if number not in numbers)
        self._count += 1
        return self._count - 1

    def _remember(
        self,
        words: Voices,
        phrases: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray,
        numbers: list[int | None],
    ) -> None:
        is_first = np.diff(phrases, prepend=-1).astype(bool) | np.diff(labels, prepend=-1).astype(
            bool
        )
        past = words.summed(is_first.cumsum() - 1)
        if self._past is not None:
            past = Voices.join([self._past, past])
        given = np.concatenate((self._given, labels[is_first]))
        old = max(len(given) - RECENT_PHRASES, 0)
        for at, group in enumerate(groups[:old]):
            if group >= 0 and (number := numbers[group]) is not None:
                given[at] = number
        kept, sums = np.unique(given[:old], return_inverse=True)
        self._past = past.summed(np.concatenate((sums, len(kept) + np.arange(len(given) - old))))
        self._given, self._last = np.concatenate((kept, given[old:])), int(labels[-1])
