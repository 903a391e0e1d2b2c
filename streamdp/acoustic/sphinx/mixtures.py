"""Scores every senone of a frame: a product, over the streams, of mixtures of Gaussians.

Senones that share a codebook are neighbours, so adding one Gaussian to all their mixtures is a
single vector operation. That makes scoring all of them cheaper than picking out those in use.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Doubles, Floats, Ints, Longs, inline, vector_kernel
from streamdp.kernels.lanes import LANES, get, put

NATS_PER_COST = 0.25
"""A cost is one byte: how far a senone lies below the frame's best, in these steps."""
SHORTLIST_NATS = 5.0
"""A Gaussian counts if it is this near to the best of its codebook. The reach shrinks for codebooks
that fit worse, to nothing at the floor."""
FLOOR_NATS = 50.0
"""No senone lies further below the best Gaussians. One odd frame then cannot rule a word out."""

_BATCH = 8
"""Frames that share a pass over the Gaussians. Their densities should fit the cache."""
_LN2 = np.float32(np.log(2))

Costs = NDArray[np.uint8]
Halves = NDArray[np.uint16]
"""The upper halves of float32 values."""


class Mixtures(NamedTuple):
    scales: Floats
    """[tiles, dimensions, LANES]: for each stream's Gaussians, 1 / sqrt(2 * variance) ..."""
    centres: Floats
    """... and the mean times that."""
    peaks: Floats
    """[streams, tiles, LANES]: the log density at the mean."""
    first_dimension: Ints
    """[streams + 1]"""
    first_senone: Ints
    """[codebooks + 1]"""
    weights: Halves
    """[streams, Gaussians in a codebook, senones]. Fetching these is most of the work."""


def pack_mixtures(
    means: Sequence[Doubles], variances: Sequence[Doubles], weights: Doubles, codebooks: Longs
) -> Mixtures:
    """As in `SphinxFiles`, but with the senones sorted by codebook."""
    count = means[0].shape[0] * means[0].shape[1]

    def tiled(parts: Sequence[Doubles]) -> Floats:
        rows = np.pad(
            np.concatenate(parts, axis=2).reshape(count, -1), ((0, -count % LANES), (0, 0))
        )
        return rows.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1).astype(np.float32, "C")

    scales = [1 / np.sqrt(2 * part) for part in variances]
    peaks = np.array([-0.5 * np.log(2 * np.pi * part).sum(axis=2).ravel() for part in variances])
    peaks = np.pad(peaks, ((0, 0), (0, -count % LANES)))
    bits = weights.transpose(1, 2, 0).astype(np.float32, "C").view(np.uint32)
    return Mixtures(
        tiled(scales),
        tiled([mean * scale for mean, scale in zip(means, scales, strict=True)]),
        peaks.reshape(len(means), -1, LANES).astype(np.float32),
        np.cumsum([0, *(part.shape[2] for part in means)], dtype=np.int32),
        np.searchsorted(codebooks, np.arange(len(means[0]) + 1)).astype(np.int32),
        ((bits + 0x8000) >> 16).astype(np.uint16),
    )


class _Work(NamedTuple):
    tops: Floats
    picks: Ints
    shares: Floats
    sums: Floats
    products: Floats


def senone_costs(mixtures: Mixtures, features: Floats, reach: float = SHORTLIST_NATS) -> Costs:
    """[frames, senones]"""
    streams, size, senones = mixtures.weights.shape
    costs = np.empty((len(features), senones), np.uint8)
    densities = np.empty((_BATCH, *mixtures.peaks.shape), np.float32)
    flat = densities.reshape(_BATCH, streams, -1)
    tops, shares, sums, products = (
        np.empty(n, np.float32)
        for n in (len(mixtures.first_senone) - 1, size + 3, senones, senones)
    )
    work = _Work(tops, np.empty(size + 3, np.int32), shares, sums, products)
    for first in range(0, len(features), _BATCH):
        _log_densities(mixtures, features[first : first + _BATCH], densities)
        _mix(mixtures, flat, reach, work, costs[first : first + _BATCH])
    return costs


@vector_kernel
def _log_densities(mixtures: Mixtures, features: Floats, out: Floats) -> None:
    bounds = mixtures.first_dimension
    for tile in range(len(mixtures.scales)):
        scales, centres = mixtures.scales[tile], mixtures.centres[tile]
        for stream in range(len(mixtures.peaks)):
            for frame in range(len(features)):
                density = get(mixtures.peaks[stream], tile)
                for dimension in range(np.uint64(bounds[stream]), np.uint64(bounds[stream + 1])):
                    scaled = features[frame, dimension] * get(scales, dimension)
                    distance = scaled - get(centres, dimension)
                    density = density - distance * distance
                put(out[frame, stream], tile, density)


@vector_kernel
def _mix(mixtures: Mixtures, densities: Floats, reach: float, work: _Work, costs: Costs) -> None:
    bounds, products = mixtures.first_dimension, work.products
    for frame in range(len(costs)):
        for senone in range(len(products)):
            products[senone] = 1
        for stream in range(len(mixtures.peaks)):
            depth = FLOOR_NATS * (bounds[stream + 1] - bounds[stream]) / bounds[-1]
            _mix_stream(mixtures, stream, densities[frame, stream], reach, depth, work)
            for senone in range(len(products)):
                products[senone] *= work.sums[senone]
        _quantise(products, costs[frame])


@inline
def _mix_stream(
    mixtures: Mixtures, stream: int, densities: Floats, reach: float, depth: float, work: _Work
) -> None:
    """Each senone's mixture as a share of the best density, plus a floor `depth` nats below it."""
    weights, tops = mixtures.weights[stream], work.tops
    size = len(weights)
    for codebook in range(len(tops)):
        tops[codebook] = _largest(densities[codebook * size : (codebook + 1) * size])
    best, floor = _largest(tops), np.float32(np.exp(-depth))
    for senone in range(len(work.sums)):
        work.sums[senone] = floor
    for codebook in range(len(tops)):
        least = np.float32(tops[codebook] - reach * (1 - (best - tops[codebook]) / depth))
        if tops[codebook] >= least:
            count = _shortlist(
                densities[codebook * size : (codebook + 1) * size], least, best, work
            )
            low, high = mixtures.first_senone[codebook], mixtures.first_senone[codebook + 1]
            for first in range(0, count, 4):
                _add_four(
                    weights, work.picks[first:], work.shares[first:], low, work.sums[low:high]
                )


@inline
def _shortlist(densities: Floats, least: np.float32, best: np.float32, work: _Work) -> int:
    """List the Gaussians from `least` up with their shares of `best`, then three of no share."""
    count = 0
    for gaussian in range(len(densities)):
        work.picks[np.uint64(count)] = gaussian  # A branch here would be mispredicted.
        count += densities[gaussian] >= least
    for index in range(count):
        work.shares[index] = np.exp(densities[work.picks[index]] - best)
    for index in range(count, count + 3):
        work.picks[index], work.shares[index] = work.picks[0], 0
    return count


@inline
def _add_four(weights: Halves, picks: Ints, shares: Floats, low: int, sums: Floats) -> None:
    """Rows of weights come from far memory, and four can be on their way at once."""
    a, b = weights[picks[0], low:], weights[picks[1], low:]
    c, d = weights[picks[2], low:], weights[picks[3], low:]
    p, q, r, s = shares[0], shares[1], shares[2], shares[3]
    for senone in range(len(sums)):
        pair = p * _whole(a[senone]) + q * _whole(b[senone])
        sums[senone] += pair + (r * _whole(c[senone]) + s * _whole(d[senone]))


@inline
def _whole(half: np.uint16) -> np.float32:
    return np.uint32(half << 16).view(np.float32)


@inline
def _largest(values: Floats) -> np.float32:
    """LLVM vectorises a maximum of integers but not of floats, so compare them as integers."""
    best = np.int32(-(2**31))
    for index in range(len(values)):
        best = max(best, _ordered(np.float32(values[index]).view(np.int32)))
    return np.int32(_ordered(best)).view(np.float32)


@inline
def _ordered(bits: np.int32) -> np.int32:
    """Between a float's bits and an integer that sorts as the float does."""
    return np.int32(bits ^ (bits >> 31 & 0x7FFF_FFFF))


@inline
def _quantise(products: Floats, costs: Costs) -> None:
    best, scale = _log(_largest(products)), np.float32(1 / NATS_PER_COST)
    for senone in range(len(products)):
        steps = np.int32((best - _log(products[senone])) * scale + np.float32(0.5))
        costs[senone] = min(steps, np.int32(255))


@inline
def _log(value: np.float32) -> np.float32:
    """Plus a constant, to 0.006: the bits of a float are nearly its logarithm."""
    bits = np.float32(value).view(np.int32)
    fraction = np.float32(np.int32(bits & 0x7F_FFFF)) * np.float32(2**-23)
    bend = np.float32(0.3466) * fraction * (np.float32(1) - fraction)
    return (np.float32(bits) * np.float32(2**-23) + bend) * _LN2
