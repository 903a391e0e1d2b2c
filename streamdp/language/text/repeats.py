"""Digits that are said several times in a row. Both networks may lose count of them."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from streamdp.language.text.numerals import Words, one_by_one

DIGIT_NAMES = frozenset((*one_by_one("0123456789"), "oh"))
_SOUND_ALIKE = {"to": "two", "too": "two", "toe": "two", "for": "four", "o": "oh"}
_USUAL_LENGTHS = 5, 7, 10, 16
"""How many digits postal codes, telephone numbers and cards have."""
SHORTEST_RUN, _MOST_CHANGE = 3, 2


def recounts(digits: Sequence[str]) -> Iterator[Words]:
    """A row of digits with one run a little longer or shorter, so that it has a usual length.

    There are none if it has one already.
    """
    if len(digits) in _USUAL_LENGTHS or not DIGIT_NAMES.issuperset(digits):
        return
    at = 0
    for name, run in groupby(digits):
        count = len(list(run))
        for change in (length - len(digits) for length in _USUAL_LENGTHS):
            if abs(change) <= _MOST_CHANGE and min(count, count + change) >= SHORTEST_RUN:
                yield (*digits[:at], *[name] * (count + change), *digits[at + count :])
        at += count


def counts_as_heard(digits: Sequence[str], heard: Sequence[str]) -> list[int] | None:
    """The length of each run, if a first pass has `heard` the same row with likelier ones.

    It may miss a repeat but seldom adds one, so a shorter row must have a usual length.
    """
    own = _runs(digits)
    names = (_SOUND_ALIKE.get(word, word) for word in heard)
    for _, group in groupby(names, DIGIT_NAMES.__contains__):
        other = _runs(row := tuple(group))
        if [name for name, _ in own] == [name for name, _ in other]:
            pairs = [(a, b) for (_, a), (_, b) in zip(own, other, strict=True) if a != b]
            is_longer = len(pairs) == 1 and pairs[0][1] > pairs[0][0] >= SHORTEST_RUN
            if (is_longer and len(row) in _USUAL_LENGTHS) or row in recounts(digits):
                return [count for _, count in other]
    return None


def _runs(words: Sequence[str]) -> list[tuple[str, int]]:
    return [(word, len(list(run))) for word, run in groupby(words)]
