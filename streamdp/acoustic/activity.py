"""Tells sound from a steady background, at any level.

With its mean taken out, hiss or hum would look like some endless phone. But it never rises above
its own floor, and speech does so several times a second.
"""

import numpy as np

from streamdp.kernels.compiling import Doubles, Flags

RISE = 1.6
"""Nats (7 dB) above the floor, in any band. The level of steady noise spans about 1."""
FLOOR_FRAMES = 150
"""The floor is the lowest level in this many frames before, and in those ahead that are known."""
BEFORE, AFTER = 12, 30
"""Frames around a sound that may hold a faint part of its word."""

_BANDS, _SMOOTHING = 4, 6


class Activity:
    def __init__(self) -> None:
        self._energies = np.zeros((0, _BANDS))  # Up to FLOOR_FRAMES past frames come first.
        self._past = 0

    def add(self, energies: Doubles) -> None:
        """The mel energies of the next frames."""
        edges = np.arange(_BANDS) * energies.shape[1] // _BANDS
        self._energies = np.concatenate((self._energies, np.add.reduceat(energies, edges, axis=1)))

    def judge(self) -> tuple[Flags, Flags]:
        """For each frame not yet passed: whether it has a sound, and whether one is near."""
        count = len(self._energies)
        rows = abs(np.arange(count + _SMOOTHING - 1) - _SMOOTHING // 2)
        mirrored = self._energies[np.maximum(count - 1 - abs(count - 1 - rows), 0)]
        levels = np.log(sum(mirrored[at : at + count] for at in range(_SMOOTHING)) + 1e-9)
        loud = (levels - levels.min(axis=0) > RISE).any(axis=1)
        near = np.convolve(loud, np.ones(BEFORE + 1 + AFTER))[BEFORE : BEFORE + len(loud)] > 0
        return loud[self._past :], near[self._past :]

    def pass_frames(self, count: int) -> None:
        dropped = max(0, self._past + count - FLOOR_FRAMES)
        self._energies, self._past = self._energies[dropped:], self._past + count - dropped
