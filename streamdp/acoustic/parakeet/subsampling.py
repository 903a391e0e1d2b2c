"""From samples to the encoder's first vectors: log-mel features, and three strided convolutions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.mel import FRAME, HOP, RATE, filterbank, mel_energies
from streamdp.kernels.compiling import Floats, inline, kernel
from streamdp.kernels.lanes import (
    LANES,
    Lanes,
    aligned_empty,
    get_from,
    get_spread,
    maximum,
    put_at,
    reused,
    spread,
)
from streamdp.kernels.panels import RELU, Dense, dense
from streamdp.kernels.steps import Steps

STAGES = 3
FRAME_SAMPLES = HOP << STAGES
FRAME_SECONDS = FRAME_SAMPLES / RATE

_GUARD = 2.0**-24
_FRAMES_AT_ONCE = 12
"""The first convolution gives 260 kB for each, which should stay in the caches."""


class Statistics(NamedTuple):
    """What each band is normalised by, gathered over some frames."""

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
    """The layers that mix the channels, after each stage but the first."""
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
    out = reused("filtered" if stage > 1 else "wide", end - first, x.shape[1] // 2, channels)
    _convolve(weights.filters[stage - 1], x, 2 * first - 1 - low, out)
    if stage == 1:
        return out
    rows = out.reshape(-1, channels)
    mixed = dense(weights.mixers[stage - 2], rows, RELU, reused("wide", *rows.shape), is_fine=True)
    return mixed.reshape(out.shape)


@kernel
def _convolve(filters: Floats, x: Floats, top: int, out: Floats) -> None:
    """Each channel by itself, with a stride of 2, from row `top` on. Beyond `x` there are zeros.

    A single channel of input is shared by all, and then a ReLU follows.
    """
    (rows, bands, inputs), channels = x.shape, out.shape[2]
    for row in range(len(out)):
        first = top + 2 * row
        for channel in range(0, channels, LANES):
            above = _weights(filters, 0, channel, first >= 0)
            level = _weights(filters, 3, channel, True)
            below = _weights(filters, 6, channel, first + 2 < rows)
            starts = max(first, 0) * bands, (first + 1) * bands, min(first + 2, rows - 1) * bands
            bias = total = get_from(filters, 9 * channels + channel)
            for band in range(out.shape[1]):
                # Each step also begins the next sum, which shares its last column.
                total, a = _column(x, starts[0] + 2 * band, channel, above, total)
                total, b = _column(x, starts[1] + 2 * band, channel, level, total)
                total, c = _column(x, starts[2] + 2 * band, channel, below, total)
                place = (row * out.shape[1] + band) * channels + channel
                put_at(out, place, maximum(total, 0) if inputs == 1 else total)
                total = bias + a + b + c


@inline
def _weights(filters: Floats, first: int, channel: int, is_there: bool) -> tuple[Lanes, ...]:
    """The filter's weights for one row of the input, or zeros if that row is padding."""
    channels, factor = filters.shape[1], spread(is_there)
    at = first * channels + channel
    left, middle = get_from(filters, at) * factor, get_from(filters, at + channels) * factor
    return left, middle, get_from(filters, at + 2 * channels) * factor


@inline
def _column(
    x: Floats, at: int, channel: int, weights: tuple[Lanes, ...], total: Lanes
) -> tuple[Lanes, Lanes]:
    """Add two inputs of a row to `total`. The second is also the next sum's first."""
    inputs = x.shape[2]
    if inputs == 1:
        middle, right = get_spread(x, at), get_spread(x, at + 1)
    else:
        middle, right = get_from(x, at * inputs + channel), get_from(x, (at + 1) * inputs + channel)
    return total + (weights[1] * middle + weights[2] * right), weights[0] * right
