"""A word graph as text for OpenFst's `fstcompile`: the same word as input and output label."""

import numpy as np

from streamdp.lattice.assemble import split_phrases
from streamdp.lattice.graph import Lattice
from streamdp.lattice.paths import best_path, losses

EPSILON = "<eps>"
_TIE_BREAK = 1e-4


def to_fst(lattice: Lattice) -> str:
    """A path's cost is minus its score.

    OpenFst adds in single precision, which would lose close calls late in a long recording. So
    the costs are pushed: the best path's arcs cost nothing, and the final state has its total.
    """
    lattice = split_phrases(lattice)
    arcs, path, costs = lattice.arcs, best_path(lattice), losses(lattice)
    leaves_path = np.isin(arcs["source"], arcs["source"][path])
    costs[leaves_path] = costs[leaves_path].clip(min=_TIE_BREAK)
    costs[path] = 0
    labels = [*_labels(lattice), EPSILON]  # NO_WORD indexes the last.
    rows = zip(arcs[["source", "target", "word"]].tolist(), costs.tolist(), strict=True)
    lines = [  # The first line must leave the start.
        f"{source}\t{target}\t{labels[word]}\t{labels[word]}\t{cost:.8g}\n"
        for (source, target, word), cost in sorted(rows)
    ]
    return "".join(lines) + f"{len(lattice.times) - 1}\t{0 - arcs['score'][path].sum():.8g}\n"


def symbols(lattice: Lattice) -> str:
    labels = [EPSILON, *sorted(set(_labels(split_phrases(lattice))))]
    return "".join(f"{label}\t{number}\n" for number, label in enumerate(labels))


def _labels(lattice: Lattice) -> list[str]:
    return ["\\" + word if word == EPSILON else word for word in lattice.words]
