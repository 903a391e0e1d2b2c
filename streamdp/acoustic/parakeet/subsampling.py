"""From samples to the encoder's first vectors: log-mel features, and three strided convolutions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.mel import FRAME, HOP, RATE, filterbank, mel_energies
from streamdp.kernels.compiling import Floats, kernel
from streamdp.kernels.lanes import LANES, aligned_empty, get_from, get_spread, maximum, put_at
from streamdp.kernels.panels import RELU, Dense, dense
from streamdp.kernels.steps import Steps

STAGES = 3
FRAME_SAMPLES = HOP << STAGES
FRAME_SECONDS = FRAME_SAMPLES / RATE

_GUARD = 2.0**-24
_FRAMES_AT_ONCE = 12
"""The first convolution gives 260 kB for each, which should stay in the caches."""


class Statistics(NamedTuple):
    """Of each band, over some frames."""

    frames: float
    mean: Floats
    variance: Floats

    def joined(self, other: "Statistics") -> "Statistics":
        frames = self.frames + other.frames
        share, step = np.float32(other.frames / frames), other.mean - self.mean
        variance = (1 - share) * (self.variance + share * step**2) + share * other.variance
        return Statistics(frames, self.mean + share * step, variance)


class Subsampler(NamedTuple):
    filters: Floats
    """[STAGES, 10, channels]: three by three weights for each channel, and its bias."""
    mixers: Sequence[Dense]
    """Between the channels, after each stage but the first."""
    projection: Dense

    @property
    def bands(self) -> int:
        return 4 * self.projection.levels.shape[1] // self.filters.shape[2] << STAGES


def log_mel(samples: Floats, bands: int, before: Statistics | None) -> tuple[Floats, Statistics]:
    """Each band is normalised over these samples and the frames `before`."""
    energies = np.empty((max(len(samples) // HOP, 1), bands), np.float32)
    mel_energies(filterbank("parakeet", bands), np.pad(samples, (FRAME // 2 + 1, FRAME)), energies)
    features = np.log(energies + np.float32(_GUARD))
    statistics = Statistics(len(features), features.mean(axis=0), features.var(axis=0))
    statistics = before.joined(statistics) if before else statistics
    features -= statistics.mean
    features /= np.sqrt(statistics.variance) + np.float32(1e-5)
    return features, statistics


def subsample(weights: Subsampler, features: Floats) -> Steps[Floats]:
    """A vector for every FRAME_SAMPLES."""
    count = _length(len(features), STAGES)
    flat = aligned_empty((count, 4 * weights.projection.levels.shape[1]))
    for first in range(0, count, _FRAMES_AT_ONCE):
        end = min(first + _FRAMES_AT_ONCE, count)
        flat[first:end] = _rows(weights, features, STAGES, first, end).reshape(end - first, -1)
        yield
    return dense(weights.projection, flat)


def _length(features: int, stage: int) -> int:
    return -(-features >> stage)


def _rows(weights: Subsampler, features: Floats, stage: int, first: int, end: int) -> Floats:
    """Some rows [time, band, channel] of what a stage gives. Stage 0 gives the features."""
    if not stage:
        return features[first:end, :, None]
    low, high = max(2 * first - 1, 0), min(2 * end, _length(len(features), stage - 1))
    x, channels = _rows(weights, features, stage - 1, low, high), weights.filters.shape[2]
    out = aligned_empty((end - first, x.shape[1] // 2, channels))
    _convolve(weights.filters[stage - 1], x, 2 * first - 1 - low, out)
    if stage == 1:
        return out
    mixed = dense(weights.mixers[stage - 2], out.reshape(-1, channels), RELU, is_fine=True)
    return mixed.reshape(out.shape)


@kernel
def _convolve(filters: Floats, x: Floats, top: int, out: Floats) -> None:
    """Each channel by itself, with a stride of 2, from row `top` on. Beyond `x` there are zeros.

    A single channel of input is shared by all, and then a ReLU follows.
    """
    (rows, bands, inputs), channels = x.shape, out.shape[2]
    for row in range(len(out)):
        first = top + 2 * row
        low, high = max(0, -first), min(3, rows - first)
        for band in range(out.shape[1]):
            is_inside, place = low == 0 and high == 3 and band > 0, row * out.shape[1] + band
            corner = first * bands + 2 * band - 1
            for channel in range(0, channels, LANES):
                total = get_from(filters, 9 * channels + channel)
                for down in range(3):
                    for along in range(3):
                        if is_inside or (low <= down < high and band + along > 0):
                            at = corner + down * bands + along
                            weight = get_from(filters, (3 * down + along) * channels + channel)
                            if inputs == 1:
                                total += weight * get_spread(x, at)
                            else:
                                total += weight * get_from(x, at * channels + channel)
                put_at(out, place * channels + channel, maximum(total, 0) if inputs == 1 else total)
