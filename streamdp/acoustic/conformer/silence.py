"""When the network may rest: in a long pause whose sound does not change.

Loudness is not the test, because speech can be quiet. The network must itself have heard no speech
for a while, and every band must stay at the level that it had then.
"""

import numpy as np

from streamdp.kernels.compiling import Floats

PATIENCE = 96
"""Frames of steady sound without speech before the network rests: more than any look-ahead."""
TOLERANCE = 1.0
"""Nats (4.3 dB) that a band may stray. Steady noise strays by about 0.3 in the narrowest one."""

_FRAMES, _BANDS = 4, 8


class SilenceWatch:
    def __init__(self) -> None:
        self._frames = 0
        self._level = np.zeros(_BANDS, np.float32)

    def observe(self, features: Floats, new: int, speech: bool) -> None:
        """Note features that the network scored, `new` frames of them for the first time."""
        if speech:
            self._frames = 0
            return
        levels = _levels(features)
        if not self._near(levels):
            self._frames = 0
        self._frames += new
        self._level += (levels.mean(axis=0) - self._level) * (new / self._frames)
        if not self._near(levels):
            self._frames = 0

    def holds(self, features: Floats) -> bool:
        """Whether these features only continue a long silence."""
        return self._frames >= PATIENCE and self._near(_levels(features))

    def _near(self, levels: Floats) -> bool:
        return bool(abs(levels - self._level).max() < TOLERANCE)


def _levels(features: Floats) -> Floats:
    """Mean log energies in cells of 80 ms by an eighth of the mel scale."""
    return features.reshape(len(features) // _FRAMES, 3 * _FRAMES, _BANDS, -1).mean(axis=(1, 3))
