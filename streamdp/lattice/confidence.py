"""How likely each word of the best path is to be right."""

from collections.abc import Sequence

import numpy as np

from streamdp.kernel import Doubles, Ints, Records, allocating_kernel
from streamdp.lattice.graph import NO_WORD, Lattice

FEATURES = ("bias", "log odds")
_CERTAIN = 1e-4


def confidences(
    lattice: Lattice, posteriors: Doubles, path: Ints, calibration: Sequence[float]
) -> Doubles:
    """A logistic function of the first `FEATURES`; with no coefficients, the pooled posterior."""
    if not len(calibration):
        return _pooled(lattice.arcs, posteriors, spoken_arcs(lattice, path))
    return logistic(features(lattice, posteriors, path)[:, : len(calibration)] @ calibration)


def spoken_arcs(lattice: Lattice, path: Ints) -> Records:
    return lattice.arcs.take(path[lattice.arcs["word"][path] != NO_WORD])


def logistic(evidence: Doubles) -> Doubles:
    return 0.5 + 0.5 * np.tanh(evidence / 2)


def features(lattice: Lattice, posteriors: Doubles, path: Ints) -> Doubles:
    spoken = spoken_arcs(lattice, path)
    pooled = _pooled(lattice.arcs, posteriors, spoken)
    odds = np.log((pooled + _CERTAIN) / (1 - pooled + _CERTAIN))
    return np.column_stack([np.ones(len(spoken)), odds])


@allocating_kernel
def _pooled(arcs: Records, posteriors: Doubles, spoken: Records) -> Doubles:
    pooled = np.zeros(len(spoken))
    for index, word in enumerate(spoken):
        for other, arc in enumerate(arcs):
            if arc.word == word.word:
                shared = min(arc.end, word.end) - max(arc.start, word.start)
                if 2 * shared >= min(arc.end - arc.start, word.end - word.start):
                    pooled[index] = min(1.0, pooled[index] + posteriors[other])
    return pooled
