"""Mixes channels to one, leaving out silent ones and turning those wired in opposite phase."""

import numpy as np

from streamdp.audio.pcm import Samples

_STEP_FRAMES = 128
"""The weights change only at fixed positions, so the result does not depend on the calls."""
_SILENT = 1e-4
"""A channel with this share of the loudest one's energy so far would only make the mix quieter."""
_OPPOSITE = -0.7
"""Below this correlation two channels cancel rather than add. Separate microphones stay above."""


class Mixer:
    def __init__(self, channels: int) -> None:
        self.channels = channels
        self._held = np.empty((0, channels), np.float32)
        self._products = np.zeros((1, channels, channels))

    def mix(self, frames: Samples) -> Samples:
        frames = np.concatenate((self._held, frames))
        whole = len(frames) - len(frames) % _STEP_FRAMES
        self._held = frames[whole:].copy()
        return self._mix_steps(frames[:whole].reshape(-1, _STEP_FRAMES, self.channels))

    def drain(self) -> Samples:
        frames, self._held = self._held, self._held[:0]
        return self._mix_steps(frames[None])

    def _mix_steps(self, steps: Samples) -> Samples:
        if not steps.size:
            return np.empty(0, np.float32)
        products = steps.transpose(0, 2, 1) @ steps
        totals = np.concatenate((self._products, products)).cumsum(axis=0)[1:]
        self._products = totals[-1:]
        return (steps @ _weights(totals)[:, :, None]).ravel()


def _weights(products: np.ndarray) -> Samples:
    """[steps, channels], from the sums so far of each channel times each other."""
    energy = products.diagonal(axis1=1, axis2=2)
    loudest = energy.max(axis=1, keepdims=True)
    # The first loud channel sets the phase. The very loudest could change at every step.
    steps, leader = np.arange(len(energy)), (energy >= loudest / 4).argmax(axis=1)
    opposite = products[steps, leader] < _OPPOSITE * np.sqrt(energy * energy[steps, leader, None])
    heard = energy >= _SILENT * loudest
    weights = np.where(opposite, -1, 1) * heard / heard.sum(axis=1, keepdims=True)
    return weights.astype(np.float32)
