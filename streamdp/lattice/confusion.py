"""Confusion networks: a word graph flattened into a row of slots, each a choice between words.

The best path lays out the first slots. The other arcs, likeliest first, join the slot that they
overlap most among those that keep every path's words in order, or else open a new one. So each
sentence of the graph is one of the network, and a slot's posteriors are of exclusive events.
"""

import bisect
import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from msgspec import Struct

from streamdp.kernels.compiling import Doubles
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.lattice.paths import best_path

_SAME_WORD_BONUS = 1.0
"""Overlap counts from 0 to 1, so a slot that already has the word wins if it overlaps at all."""
_NEGLIGIBLE = 1e-9


class Slot(Struct, frozen=True):
    """One choice between words in a confusion network."""

    start: float
    end: float
    words: dict[str | None, float]
    """Posteriors that sum to 1, highest first. `None` stands for no word."""


@dataclass
class _Place:
    rank: Fraction
    """A fraction, so that there is always room between two."""
    start: float
    end: float
    words: dict[str | None, float] = field(default_factory=dict)


def confusion_network(lattice: Lattice, posteriors: Doubles) -> list[Slot]:
    arcs = lattice.arcs
    spans = list(zip(arcs["start"].tolist(), arcs["end"].tolist(), strict=True))
    spoken = arcs["word"] != NO_WORD
    path = [arc for arc in best_path(lattice).tolist() if spoken[arc]]
    places = [_Place(Fraction(rank), *spans[arc]) for rank, arc in enumerate(path)]
    pinned = dict(zip(path, places, strict=True))
    order = _Order(lattice, {arc: place.rank for arc, place in pinned.items()})
    others = [arc for arc in np.argsort(-posteriors).tolist() if spoken[arc] and arc not in pinned]
    for arc in path + others:
        word = lattice.words[arcs["word"][arc]]
        place = pinned.get(arc) or _choose(places, *order.bounds(arc), word, *spans[arc])
        place.words[word] = place.words.get(word, 0.0) + float(posteriors[arc])
        order.settle(arc, place.rank)
    return [_slot(place) for place in places]


def _choose(
    places: list[_Place], low: Fraction, high: Fraction, word: str, start: float, end: float
) -> _Place:
    """A place ranked strictly between `low` and `high`, which is added if none fits."""

    def likeness(place: _Place) -> float:
        whole = max(end, place.end) - min(start, place.start)
        # In a graph without times, everything overlaps.
        overlap = (min(end, place.end) - max(start, place.start)) / whole if whole > 0 else 1.0
        return overlap + _SAME_WORD_BONUS * (overlap > 0 and word in place.words)

    first = bisect.bisect_right(places, low, key=lambda place: place.rank)
    last = bisect.bisect_left(places, high, key=lambda place: place.rank)
    if first < last and likeness(best := max(places[first:last], key=likeness)) > 0:
        return best
    at = bisect.bisect(places, start, first, last, key=lambda place: place.start)
    below = places[at - 1].rank if at > first else low
    above = places[at].rank if at < last else high
    places.insert(at, _Place((below + above) / 2, start, end))
    return places[at]


def _slot(place: _Place) -> Slot:
    words = {word: min(share, 1.0) for word, share in place.words.items()}
    if (rest := 1 - math.fsum(words.values())) > _NEGLIGIBLE:
        words[None] = rest
    return Slot(place.start, place.end, dict(sorted(words.items(), key=lambda item: -item[1])))


class _Order:
    """For each node, the last rank given to an arc before it and the first to one after it."""

    def __init__(self, lattice: Lattice, ranks: dict[int, Fraction]) -> None:
        nodes = range(len(lattice.times))
        self._ends: list[tuple[int, int]] = lattice.arcs[["source", "target"]].tolist()
        self._next: list[list[int]] = [[] for _ in nodes]
        self._previous: list[list[int]] = [[] for _ in nodes]
        self._low = low = [Fraction(-1)] * len(nodes)
        self._high = high = [Fraction(len(ranks))] * len(nodes)
        for arc, (source, target) in enumerate(self._ends):
            self._next[source].append(target)
            self._previous[target].append(source)
            low[target] = max(low[target], ranks.get(arc, low[source]))
        for arc, (source, target) in reversed(list(enumerate(self._ends))):
            high[source] = min(high[source], ranks.get(arc, high[target]))

    def bounds(self, arc: int) -> tuple[Fraction, Fraction]:
        source, target = self._ends[arc]
        return self._low[source], self._high[target]

    def settle(self, arc: int, rank: Fraction) -> None:
        earlier, later = ([node] for node in self._ends[arc])
        while later:
            if self._low[node := later.pop()] < rank:
                self._low[node] = rank
                later += self._next[node]
        while earlier:
            if self._high[node := earlier.pop()] > rank:
                self._high[node] = rank
                earlier += self._previous[node]
