"""Live mean normalisation.

Sphinx models are trained on cepstra less the mean of their whole recording, which takes out the
channel. The mean of a stream's first second is no substitute, since it also takes out whichever
vowels were said. So the offset is fitted instead: it is the one under which the frames so far are
likeliest for a small sketch of the model, found by expectation-maximisation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles, Longs

MEMORY_FRAMES = 1000
"""Frames of sound fade over this many, so that a new speaker or room is followed in seconds."""
FIRST_ROUNDS = 8
"""The rounds of fitting at a stream's start. Later, one round for each block keeps up."""
SHARPNESS = 0.5
"""Scales the log-posteriors. Softer ones keep the fit from settling on its first guess."""


class Sketch(NamedTuple):
    """One Gaussian for each state of each phone without context: [states, dimensions]."""

    sketch_means: Doubles
    sketch_precisions: Doubles


def sketch_of(
    means: Sequence[Doubles], variances: Sequence[Doubles], weights: Doubles, codebooks: Longs
) -> Sketch:
    """Each state's Gaussian has its mixture's moments. `weights` and `codebooks` are by state."""
    shares = weights / weights.sum(axis=2, keepdims=True)
    centres, spreads = [], []
    for stream, (mean, variance) in enumerate(zip(means, variances, strict=True)):
        centres.append(np.einsum("sg,sgd->sd", shares[:, stream], mean[codebooks]))
        around = variance[codebooks] + (mean[codebooks] - centres[-1][:, None]) ** 2
        spreads.append(np.einsum("sg,sgd->sd", shares[:, stream], around))
    return Sketch(np.hstack(centres), 1 / np.hstack(spreads))


class LiveMean:
    """`shift`, [cepstra, dimensions], tells how an offset of the cepstra moves the features."""

    def __init__(self, sketch: Sketch, shift: Doubles) -> None:
        self._means, self._precisions = sketch
        self._weighted = self._means * self._precisions
        self._constants = (np.log(self._precisions) - self._means * self._weighted).sum(axis=1)
        self._shift, self._inverse = shift, np.linalg.pinv(shift)
        self._totals = np.zeros((2, shift.shape[1]))
        self._offset: Doubles | None = None

    @property
    def known(self) -> bool:
        return self._offset is not None

    def fit(self, features: Doubles, settled: int) -> Doubles:
        """What to subtract from these features. The first `settled` will not be shown again."""
        offset, rounds = self._offset, 1
        if offset is None:
            offset, rounds = features.mean(axis=0) @ self._inverse @ self._shift, FIRST_ROUNDS
        for _ in range(rounds):
            evidence = self._evidence(features, offset)
            precision, pull = self._totals + evidence.sum(axis=1)
            system = self._shift * precision @ self._shift.T
            system += 1e-9 * np.eye(len(system))  # A layout may leave a cepstrum out.
            offset = np.linalg.solve(system, self._shift @ pull) @ self._shift
        self._totals *= np.exp(-settled / MEMORY_FRAMES)
        self._totals += evidence[:, :settled].sum(axis=1)
        self._offset = offset
        return offset

    def _evidence(self, features: Doubles, offset: Doubles) -> Doubles:
        """[2, frames, dimensions]: the expected precision, and distance from the mean times it."""
        centred = features - offset
        fits = self._constants + 2 * centred @ self._weighted.T - centred**2 @ self._precisions.T
        posteriors = np.exp(SHARPNESS / 2 * (fits - fits.max(axis=1, keepdims=True)))
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        precision = posteriors @ self._precisions
        return np.stack((precision, precision * features - posteriors @ self._weighted))
