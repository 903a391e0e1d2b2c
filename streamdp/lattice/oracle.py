"""The path of a word graph that is closest to a reference: edit distance over a graph.

cost[node, j] is the fewest errors with which a path to `node` accounts for j reference words.
"""

import itertools

import numpy as np
from msgspec import Struct

from streamdp.kernels.compiling import Doubles
from streamdp.language.text.comparing import scored_units, scored_words
from streamdp.lattice.assemble import split_phrases
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.lattice.paths import losses

_BLOCK_NODES = 200


class Oracle(Struct, frozen=True):
    """The sentence of a word graph that is closest to a reference."""

    text: str
    errors: int
    """Substitutions, insertions and deletions."""


def oracle(lattice: Lattice, text: str) -> Oracle:
    """Of equally close paths, the one with the best score is chosen."""
    lattice, reference = split_phrases(lattice, scored_units), scored_words(text)
    trellis = _Trellis(lattice, reference)
    # An hour's table would not fit in memory. Keep its rows at nodes that every path passes, and
    # work out each block between two of them again on the way back.
    blocks = list(itertools.pairwise(_cuts(lattice)))
    rows = [np.arange(len(reference) + 1.0)]
    for first, last in blocks:
        rows.append(trellis.fill(first, last, rows[-1])[-1].copy())
    errors, position = int(rows.pop()[-1] + 0.25), len(reference)
    path: list[int] = []
    for first, last in reversed(blocks):
        position = trellis.trace(first, trellis.fill(first, last, rows.pop()), position, path)
    return Oracle(" ".join(lattice.spell(lattice.arcs[path[::-1]])), errors)


def _cuts(lattice: Lattice) -> list[int]:
    arcs, last = lattice.arcs, len(lattice.times) - 1
    opened = np.bincount(arcs["source"] + 1, minlength=last + 1)
    passing_over = np.cumsum(opened - np.bincount(arcs["target"]))
    cuts = [0]
    for node in np.flatnonzero(passing_over == 0).tolist():
        if node - cuts[-1] >= _BLOCK_NODES or node == last:
            cuts.append(node)
    return cuts


class _Trellis:
    """Words are numbered by the form in which they are compared."""

    def __init__(self, lattice: Lattice, reference: list[str]) -> None:
        numbers = {"": NO_WORD}

        def number(word: str) -> int:
            return numbers.setdefault(word, len(numbers))

        self._reference = np.array(list(map(number, reference)))
        words = [number("".join(scored_words(word))) for word in lattice.words]
        spoken = np.array([*words, NO_WORD])[lattice.arcs["word"]]  # NO_WORD indexes the last.
        self._first_arc = np.searchsorted(lattice.arcs["target"], range(len(lattice.times) + 1))
        # Scores break ties: all of them together weigh less than half an error.
        loss = losses(lattice)
        columns = lattice.arcs["source"], spoken, loss / (2 * loss.sum() + 1)
        self._arcs = list(zip(*(column.tolist() for column in columns), strict=True))

    def _into(self, node: int) -> range:
        return range(self._first_arc[node], self._first_arc[node + 1])

    def fill(self, first: int, last: int, first_row: Doubles) -> Doubles:
        cost = np.full((last - first + 1, len(first_row)), np.inf)
        cost[0], positions = first_row, np.arange(len(first_row))
        for node, row in enumerate(cost[1:], first + 1):
            for source, word, tie in map(self._arcs.__getitem__, self._into(node)):
                before = cost[source - first] + tie
                np.minimum(row, before + (word != NO_WORD), out=row)
                if word != NO_WORD:
                    wrong = self._reference != word
                    np.minimum(row[1:], before[:-1] + wrong, out=row[1:])
            row[:] = np.minimum.accumulate(row - positions) + positions  # Deletions.
        return cost

    def trace(self, first: int, cost: Doubles, position: int, path: list[int]) -> int:
        """Add the block's arcs to `path`, last first. Returns the position at its first node."""
        node = first + len(cost) - 1
        while node > first:
            steps = [(cost[node - first, position - 1] + 1, -1, node, 1)] if position else []
            for arc in self._into(node):
                source, word, tie = self._arcs[arc]
                before = cost[source - first]
                steps.append((before[position] + tie + (word != NO_WORD), arc, source, 0))
                if word != NO_WORD and position:
                    wrong = self._reference[position - 1] != word
                    steps.append((before[position - 1] + tie + wrong, arc, source, 1))
            _, arc, node, consumed = min(steps)
            position -= consumed
            if arc >= 0:
                path.append(arc)
        return position
