"""How likely each word of the best path is to be right.

The evidence is the word's posterior, pooled over all arcs that put it in the same place, as in
Wessel et al. (2001), and what a posterior cannot show: that nothing in the graph fits well.
"""

from collections.abc import Sequence

import numpy as np

from streamdp.kernels.compiling import Doubles, Ints, Records, allocating_kernel
from streamdp.lattice.graph import NO_WORD, Lattice

FEATURES = ("bias", "log odds", "acoustic misfit", "neighbours' log odds")
"""Models store coefficients in this order, so new features go last."""
_DOUBT = 1e-4
"""A word without rivals is only as certain as the beam is wide."""


def confidences(
    lattice: Lattice, posteriors: Doubles, path: Ints, calibration: Sequence[float]
) -> Doubles:
    """A logistic function of the first `FEATURES`; with no coefficients, the pooled posterior."""
    if not len(calibration):
        return pooled_posteriors(lattice.arcs, posteriors, spoken_arcs(lattice, path))
    return logistic(features(lattice, posteriors, path)[:, : len(calibration)] @ calibration)


def features(lattice: Lattice, posteriors: Doubles, path: Ints) -> Doubles:
    """A row of `FEATURES` for each word on the path."""
    spoken = spoken_arcs(lattice, path)
    pooled = pooled_posteriors(lattice.arcs, posteriors, spoken)
    odds = log_odds(pooled, _DOUBT)
    misfit = np.log1p(np.maximum(-spoken["acoustic"], 0))
    return np.array((np.ones(len(odds)), odds, misfit, neighbours_mean(odds))).T


def log_odds(probability: Doubles, doubt: float) -> Doubles:
    """`doubt` is added to both sides, which keeps a certainty finite."""
    probability = probability.clip(0, 1)
    return np.log((probability + doubt) / (1 - probability + doubt))


def neighbours_mean(values: Doubles) -> Doubles:
    """At either end, a value stands in for its missing neighbour."""
    padded = np.concatenate((values[:1], values, values[-1:]))
    return (padded[:-2] + padded[2:]) / 2


def spoken_arcs(lattice: Lattice, path: Ints) -> Records:
    return lattice.arcs.take(path[lattice.arcs["word"][path] != NO_WORD])


def logistic(evidence: Doubles) -> Doubles:
    return 0.5 + 0.5 * np.tanh(evidence / 2)


@allocating_kernel
def pooled_posteriors(arcs: Records, posteriors: Doubles, spoken: Records) -> Doubles:
    """For each of `spoken`, the same word wherever it overlaps half of the shorter of the two."""
    pooled = np.zeros(len(spoken))
    for index, word in enumerate(spoken):
        for other, arc in enumerate(arcs):
            if arc.word == word.word:
                shared = min(arc.end, word.end) - max(arc.start, word.start)
                if 2 * shared >= min(arc.end - arc.start, word.end - word.start):
                    pooled[index] = min(1.0, pooled[index] + posteriors[other])
    return pooled
