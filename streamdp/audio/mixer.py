"""Mixes channels to one, leaving out silent ones and turning those wired in opposite phase."""

import numpy as np

from streamdp.audio.pcm import Samples

_STEP_SECONDS = 0.008
"""The weights change only at fixed positions, so the result does not depend on the calls."""
_WINDOW_STEPS = 8
"""Phase is judged on so little, because a jingle and the talk after it may be wired differently."""
_SILENT = 1e-4
"""A channel that never had this share of the greatest energy would only make the mix quieter."""
_OPPOSITE = -0.7
"""Below this correlation, now and over all the audio so far, two channels cancel."""
_MIRRORED = -0.98
"""Below this, the present moment is proof enough. Two microphones often dip below `_OPPOSITE`."""
_ALIKE = 0.3
"""Above this correlation, two channels add. In between, as in a pause, nothing is changed."""


class Mixer:
    def __init__(self, channels: int, rate: int) -> None:
        self.channels = channels
        self._step_frames = round(rate * _STEP_SECONDS)
        self._held = np.empty((0, channels), np.float32)
        self._recent = np.zeros((_WINDOW_STEPS - 1, channels, channels), np.float32)
        """The covariances of the last steps."""
        self._totals = np.zeros((1, channels, channels))
        self._heard = np.zeros((1, channels), bool)
        self._signs = np.ones((1, channels), np.float32)
        self._weights = np.full((1, channels), np.nan, np.float32)
        """The weight of each channel in the last step, or NaN if that was silent."""

    def mix(self, frames: Samples) -> Samples:
        frames = np.concatenate((self._held, frames))
        whole = len(frames) - len(frames) % self._step_frames
        self._held = frames[whole:].copy()
        return self._mix_steps(frames[:whole].reshape(-1, self._step_frames, self.channels))

    def drain(self) -> Samples:
        frames, self._held = self._held, self._held[:0]
        return self._mix_steps(frames[None])

    def _mix_steps(self, steps: Samples) -> Samples:
        """Where the weights change, one step fades between them, so that there is no click."""
        if not steps.size:
            return np.empty(0, np.float32)
        rows = np.ascontiguousarray(steps.transpose(0, 2, 1))
        centred = rows - rows[:, :, :1]  # A constant offset leaves exactly nothing.
        centred -= centred.mean(axis=2, keepdims=True)
        covariances = centred @ centred.transpose(0, 2, 1)
        energy = covariances.diagonal(axis1=1, axis2=2)
        heard = self._heard_channels(energy)
        weights = self._channel_signs(covariances) * heard
        weights /= heard.sum(axis=1, keepdims=True)
        mixed = (weights[:, None] @ rows)[:, 0]
        sounding = np.where(energy.any(axis=1, keepdims=True), weights, np.float32(np.nan))
        change = np.concatenate((self._weights, sounding[:-1])) - weights
        self._weights = sounding[-1:]
        for step in np.flatnonzero(np.abs(change).sum(axis=1) > 0):
            mixed[step] += np.linspace(1, 0, rows.shape[2]) * (change[step] @ rows[step])
        return mixed.ravel()

    def _heard_channels(self, energy: np.ndarray) -> np.ndarray:
        """[steps, channels]. Until one has sounded, all count."""
        sounds = energy > _SILENT * energy.max(axis=1, keepdims=True)
        heard = np.logical_or.accumulate(sounds, axis=0) | self._heard
        self._heard = heard[-1:]
        return heard | ~heard.any(axis=1, keepdims=True)

    def _channel_signs(self, covariances: np.ndarray) -> Samples:
        """[steps, channels]: -1 for a channel that is opposite to the leading one."""
        totals = np.concatenate((self._totals, covariances)).cumsum(axis=0)[1:]
        self._totals = totals[-1:]
        energy = totals.diagonal(axis1=1, axis2=2)
        # The first loud channel leads. The very loudest could change at every step.
        leader = (energy >= energy.max(axis=1, keepdims=True) / 4).argmax(axis=1)
        recent = np.concatenate((self._recent, covariances))
        self._recent = recent[len(covariances) :]
        sums = covariances.astype(np.float64)
        for earlier in range(_WINDOW_STEPS - 1):
            sums += recent[earlier : earlier + len(sums)]
        now, so_far = _correlations(sums, leader), _correlations(totals, leader)
        is_opposite = now < np.where(so_far < _OPPOSITE, _OPPOSITE, _MIRRORED)
        votes = (now > _ALIKE).astype(np.float32) - is_opposite
        votes = np.concatenate((self._signs, votes))
        latest = np.maximum.accumulate(np.arange(len(votes))[:, None] * (votes != 0), axis=0)
        signs = votes[latest[1:], np.arange(self.channels)]
        self._signs = signs[-1:]
        return signs


def _correlations(covariances: np.ndarray, leader: np.ndarray) -> np.ndarray:
    """[steps, channels]: of each channel with the leader, and 0 where either is silent."""
    steps, energy = np.arange(len(leader)), covariances.diagonal(axis1=1, axis2=2)
    return covariances[steps, leader] / (np.sqrt(energy * energy[steps, leader, None]) + 1e-30)
