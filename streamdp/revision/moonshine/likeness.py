"""How alike two runs of words sound, by their pronunciations."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from streamdp.language.lexicon.sounds import Ways
from streamdp.language.text.spoken import likeliest

_MOST_WAYS = 3, 48
"""The pronunciations tried of each run. The second may be a phrase, whose digits have many."""
_MOST_LABELS = 60
"""Longer runs count as wholly different."""


class Difference(NamedTuple):
    edits: int
    """The labels to change, add or drop."""
    labels: int
    """The length of the longer pronunciation."""


def difference(one: Sequence[str], other: Sequence[str], ways: Mapping[str, Ways]) -> Difference:
    """How far apart the nearest of their likely pronunciations are."""
    first, second = map(_sounds, (one, other), (ways, ways), _MOST_WAYS)
    pairs = [(a, b) for a in first for b in second]
    return min(Difference(_edits(a, b), max(len(a), len(b))) for a, b in pairs)


def _sounds(words: Sequence[str], ways: Mapping[str, Ways], most: int) -> list[tuple[int, ...]]:
    choices = [[way.labels for way in ways[word]] or [()] for word in words]
    return [tuple(chain(*each)) for each in islice(likeliest(choices), most)]


def _edits(one: Sequence[int], other: Sequence[int]) -> int:
    longest = max(len(one), len(other))
    return longest if longest > _MOST_LABELS else Levenshtein.distance(one, other)
