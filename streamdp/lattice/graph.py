"""The word graph that every search produces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamdp.kernel import Doubles, Records

NO_WORD = -1

ARC = np.dtype(
    [
        ("source", "i4"),
        ("target", "i4"),
        ("word", "i4"),  # An index into `Lattice.words`, or NO_WORD.
        ("pronunciation", "i4"),  # The search's own number for what was matched, or -1.
        ("acoustic", "f8"),  # Unweighted natural log.
        ("language", "f8"),  # Unweighted natural log. The arcs into the end hold that of `</s>`.
        ("score", "f8"),  # The whole weight: the best path has the highest sum.
        ("start", "f8"),  # When the word itself sounds: an arc may also span silence.
        ("end", "f8"),
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Lattice:
    """An acyclic graph of competing words.

    Nodes are in topological order: the first is the start, the last is the only end, and every
    arc lies on a path between them. Arcs are sorted by target. There is always at least one arc.
    """

    times: Doubles
    """Of each node."""
    arcs: Records
    words: Sequence[str]
    lm_weight: float
