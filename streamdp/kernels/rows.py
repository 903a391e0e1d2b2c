"""Layers for a few rows of numbers at a time, with weights of one byte.

Each row of inputs is rounded to whole levels between its own least and greatest number, so a
row's result never depends on the rows that it is computed with.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats, Longs, inline, kernel
from streamdp.kernels.lanes import (
    LANES,
    ROUNDER,
    get_from,
    greatest_of,
    maximum,
    minimum,
    put_at,
    scratch,
    spread,
    total_of,
)
from streamdp.kernels.products import COARSE, FINE, ROWS, multiply_rows, put_levels

BLOCK = 16
"""The most rows that `linear` takes."""
MOST_INPUTS = 2048
_VECTORS = 3
COLUMNS = _VECTORS * LANES
"""A layer's outputs are a multiple of this."""

_FINE_LEVEL, _COARSE_LEVEL = 4095.0, 127.0
"""The greatest level. Sums of MOST_INPUTS products with bytes then fit 32 bits."""
_ROW_WORDS = MOST_INPUTS // 2 + LANES
"""A little over a power of two, or the rows would compete for the same places in the cache."""
_LEVEL_CHANNELS, _TILE_CHANNELS = BLOCK * _ROW_WORDS // LANES, ROWS * _VECTORS
_NORM_EPSILON = 1e-5

Bytes = NDArray[np.uint8]


class Quantised(NamedTuple):
    """The layer `x @ ((levels - zero) * scale) + bias`. The last three have one number a column."""

    levels: Bytes
    zero: Floats
    scale: Floats
    bias: Floats


class Matrices(NamedTuple):
    """Many layers in one table, so that a kernel takes few arrays."""

    levels: Bytes
    """Each layer in turn, as [outputs / COLUMNS, inputs / 4, COLUMNS, 4]."""
    terms: Floats
    """[all outputs / LANES, 4, LANES]: the scale, the zero, the sum of the weights, the bias."""
    layers: Longs
    """[layers, 5]: the first weight, the first output, the inputs, the outputs, and whether the
    inputs may be rounded to bytes, which some processors multiply twice as fast."""


def pack_matrices(layers: Sequence[Quantised], coarse: Sequence[bool]) -> Matrices:
    tiles, terms = [], []
    for levels, zero, scale, bias in layers:
        assert len(levels) % LANES == 0 and len(levels) <= MOST_INPUTS
        tiles.append(levels.reshape(len(levels) // 4, 4, -1, COLUMNS).transpose(2, 0, 3, 1).ravel())
        weight_sum = (levels.sum(axis=0, dtype=np.int64) - len(levels) * zero) * scale
        terms.append(np.array([scale, zero, weight_sum, bias], np.float32))
    shapes = np.array([layer.levels.shape for layer in layers], np.int64)
    sizes = np.column_stack((shapes.prod(axis=1), shapes[:, 1]))
    return Matrices(
        np.concatenate(tiles),
        np.ascontiguousarray(np.hstack(terms).reshape(4, -1, LANES).transpose(1, 0, 2)),
        np.column_stack((sizes.cumsum(axis=0) - sizes, shapes, coarse)).astype(np.int64),
    )


@kernel
def linear(
    matrices: Matrices, layer: int, x: Floats, first: int, stride: int, count: int, out: Floats
) -> None:
    """Apply a layer to `count` rows of the flat data of `x`, which may overlap as a convolution's
    windows do. The results follow one another in the flat data of `out`, which may be `x`."""
    entry = matrices.layers[layer]
    first_word, first_output, inputs, outputs = entry[0] // 4, entry[1], entry[2], entry[3]
    is_coarse = entry[4] != 0
    levels, units, tile = scratch(_LEVEL_CHANNELS), scratch(3), scratch(_TILE_CHANNELS)
    for row in range(count):
        into = levels[row * _ROW_WORDS // LANES :]
        found = _round_row(x, first + row * stride, inputs, is_coarse, into)
        units[0, row], units[1, row], units[2, row] = found
    steps = inputs // 4
    for column in range(0, outputs, COLUMNS):
        word = first_word + column * steps
        for top in range(0, count, ROWS):
            # Rows past `count` hold whatever was on the stack, and their results are not used.
            rows, sums = (levels, top * _ROW_WORDS, _ROW_WORDS), (tile, 0, COLUMNS)
            if is_coarse:
                multiply_rows(COARSE, _VECTORS, rows, matrices.levels, word, steps, sums)
            else:
                multiply_rows(FINE, _VECTORS, rows, matrices.levels, word, steps, sums)
            for lane in range(0, COLUMNS, LANES):
                at = 4 * (first_output + column + lane)
                scale, zero = get_from(matrices.terms, at), get_from(matrices.terms, at + LANES)
                weight_sum = get_from(matrices.terms, at + 2 * LANES)
                bias = get_from(matrices.terms, at + 3 * LANES)
                for row in range(top, min(top + ROWS, count)):
                    total = get_from(tile, (row - top) * COLUMNS + lane) - zero * units[2, row]
                    result = total * (scale * units[0, row]) + (weight_sum * units[1, row] + bias)
                    put_at(out, row * outputs + column + lane, result)


@inline
def _round_row(
    x: Floats, first: int, size: int, is_coarse: bool, levels: Floats
) -> tuple[float, float, float]:
    """What one level is worth, what level 0 stands for, and the sum of the levels."""
    low = high = get_from(x, first)
    for at in range(first + LANES, first + size, LANES):
        low, high = minimum(low, get_from(x, at)), maximum(high, get_from(x, at))
    least, greatest = -greatest_of(0 - low), greatest_of(high)
    middle = (least + greatest) / 2
    # With all numbers nearly equal, the error in `middle` must not carry a level out of range.
    reach = max((greatest - least) / 2, abs(middle) * 1e-2, 1e-20)
    unit = reach / (_COARSE_LEVEL if is_coarse else _FINE_LEVEL)
    gain, total = spread(1 / unit), spread(0)
    for at in range(0, size, LANES):
        level = ((get_from(x, first + at) - middle) * gain + ROUNDER) - ROUNDER
        total += level
        if is_coarse:
            put_levels(COARSE, levels, at, level)
        else:
            put_levels(FINE, levels, at, level)
    return unit, middle, total_of(total)


@kernel
def normalise(x: Floats, first: int, count: int, gain: Floats, out: Floats) -> None:
    """A layer norm without an offset, of `count` rows of `x`, into the flat data of `out`."""
    size = len(gain)
    for row in range(count):
        start = (first + row) * size
        total = squares = spread(0)
        for at in range(start, start + size, LANES):
            total += get_from(x, at)
        mean = spread(total_of(total) / size)
        for at in range(start, start + size, LANES):
            squares += (get_from(x, at) - mean) * (get_from(x, at) - mean)
        factor = spread(1 / np.sqrt(total_of(squares) / size + _NORM_EPSILON))
        for at in range(0, size, LANES):
            value = (get_from(x, start + at) - mean) * factor * get_from(gain, at)
            put_at(out, row * size + at, value)
