"""The word graph that every search produces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamdp.kernels.compiling import Doubles, Flags, Records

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
    """The time of each node, in seconds."""
    arcs: Records
    words: Sequence[str]
    lm_weight: float
    written: Sequence[str] | None = None
    """What the model wrote for each arc, if it has capitals or punctuation of its own. Only a
    search's own graph has this: it is lost when arcs are chosen or reordered."""

    def spell(self, arcs: Records) -> list[str]:
        """The words on some of the arcs."""
        return [self.words[word] for word in arcs["word"].tolist() if word != NO_WORD]


def subgraph(lattice: Lattice, kept: Flags) -> Lattice:
    """Only these arcs, which must form whole paths, and the nodes that they touch."""
    arcs = lattice.arcs.compress(kept)
    used = np.zeros(len(lattice.times), np.bool_)
    used[0] = used[arcs["target"]] = True
    number = used.cumsum() - 1
    arcs["source"], arcs["target"] = number[arcs["source"]], number[arcs["target"]]
    return Lattice(lattice.times[used], arcs, lattice.words, lattice.lm_weight)


def own_words(lattice: Lattice) -> Lattice:
    """The same graph with a vocabulary of just its words, one number to each spelling."""
    used, position = np.unique(lattice.arcs["word"], return_inverse=True)
    numbers: dict[str, int] = {}
    renumbered = [
        NO_WORD if word == NO_WORD else numbers.setdefault(lattice.words[word], len(numbers))
        for word in used.tolist()
    ]
    arcs = lattice.arcs.copy()
    arcs["word"] = np.array(renumbered)[position]
    return Lattice(lattice.times, arcs, list(numbers), lattice.lm_weight)
