"""How alike two stretches of words sound, by their pronunciations."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

from streamdp.language.lexicon.sounds import Ways
from streamdp.language.text.spoken import likeliest

_MOST_WAYS = 3, 48
"""Of each stretch. The second may be a phrase, whose digits have many readings."""
_MOST_LABELS = 60
"""Longer stretches count as wholly different."""


class Difference(NamedTuple):
    edits: int
    """The labels to change, add or drop."""
    labels: int
    """Of the longer stretch."""


def difference(one: Sequence[str], other: Sequence[str], ways: Mapping[str, Ways]) -> Difference:
    """Between the nearest of their likely pronunciations."""
    first, second = map(_sounds, (one, other), (ways, ways), _MOST_WAYS)
    pairs = [(a, b) for a in first for b in second]
    return min(Difference(_edits(a, b), max(len(a), len(b))) for a, b in pairs)


def _sounds(words: Sequence[str], ways: Mapping[str, Ways], most: int) -> list[tuple[int, ...]]:
    choices = [[way.labels for way in ways[word]] or [()] for word in words]
    return [tuple(chain(*each)) for each in islice(likeliest(choices), most)]


def _edits(one: Sequence[int], other: Sequence[int]) -> int:
    if (longest := max(len(one), len(other))) > _MOST_LABELS:
        return longest
    row = list(range(len(other) + 1))
    for done, label in enumerate(one, 1):
        above, row = row, [done]
        for at, rival in enumerate(other):
            row.append(min(above[at] + (label != rival), above[at + 1] + 1, row[at] + 1))
    return row[-1]
