"""Layers for a few rows of numbers at a time, with weights of one byte.

Each row of inputs is rounded to whole levels between its own least and greatest number, so a
row's result never depends on the rows that it is computed with.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats, Longs, inline, kernel
from streamdp.kernels.instructions import prefetch
from streamdp.kernels.lanes import (
    LANES,
    ROUNDER,
    get,
    get_from,
    get_spread,
    greatest_of,
    maximum,
    minimum,
    put_at,
    scratch,
    spread,
    total_of,
)
from streamdp.kernels.products import COARSE, FINE, ROWS, TWO_BIT, multiply_rows, put_levels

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
NORM_EPSILON = 1e-5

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
    """Each layer in turn, as [outputs / COLUMNS, words for an output, COLUMNS, 4]."""
    terms: Floats
    """[all outputs / LANES, 4, LANES]: the scale, the zero, the sum of the weights, the bias."""
    layers: Longs
    """[layers, 5]: the first weight, the first output, the inputs, the outputs, and the kind of
    product. Some processors are twice as quick at those that round the inputs to bytes."""


def pack_matrices(layers: Sequence[Quantised], kinds: Sequence[int]) -> Matrices:
    tiles, terms = [], []
    for (levels, zero, scale, bias), kind in zip(layers, kinds, strict=True):
        assert len(levels) % LANES == 0 and len(levels) <= MOST_INPUTS
        words: np.ndarray = levels.reshape(-1, 4, levels.shape[1])
        if kind == TWO_BIT:
            words = words[0::4] | words[1::4] << 2 | words[2::4] << 4 | words[3::4] << 6
        tiles.append(words.reshape(len(words), 4, -1, COLUMNS).transpose(2, 0, 3, 1).ravel())
        weight_sum = (levels.sum(axis=0, dtype=np.int64) - len(levels) * zero) * scale
        terms.append(np.array([scale, zero, weight_sum, bias], np.float32))
    shapes = np.array([layer.levels.shape for layer in layers], np.int64)
    sizes = np.column_stack(([tile.size for tile in tiles], shapes[:, 1]))
    return Matrices(
        np.concatenate(tiles),
        np.ascontiguousarray(np.hstack(terms).reshape(4, -1, LANES).transpose(1, 0, 2)),
        np.column_stack((sizes.cumsum(axis=0) - sizes, shapes, kinds)).astype(np.int64),
    )


@kernel
def linear(
    matrices: Matrices, layer: int, x: Floats, first: int, stride: int, count: int, out: Floats
) -> None:
    """Apply a layer to `count` rows of the flat data of `x`, which may overlap as a convolution's
    windows do. The results follow one another in the flat data of `out`, which may be `x`."""
    entry = matrices.layers[layer]
    first_word, first_output, inputs, outputs = entry[0] // 4, entry[1], entry[2], entry[3]
    kind = entry[4]
    levels, units, tile = scratch(_LEVEL_CHANNELS), scratch(3), scratch(_TILE_CHANNELS)
    for row in range(count):
        into = levels[row * _ROW_WORDS // LANES :]
        found = round_row(x, first + row * stride, inputs, kind != FINE, into)
        units[0, row], units[1, row], units[2, row] = found
    steps = inputs // (16 if kind == TWO_BIT else 4)
    for column in range(0, outputs, COLUMNS):
        word, terms = first_word + column * steps, 4 * (first_output + column)
        for at in range(0, 4 * COLUMNS, LANES):
            prefetch(matrices.terms, terms + 4 * COLUMNS + at)
        for top in range(0, count, ROWS):
            # Rows past `count` hold whatever was on the stack, and their results are not used.
            rows, sums = (levels, top * _ROW_WORDS, _ROW_WORDS), (tile, 0, COLUMNS)
            if kind == COARSE:
                multiply_rows(COARSE, _VECTORS, rows, matrices.levels, word, steps, sums)
            elif kind == FINE:
                multiply_rows(FINE, _VECTORS, rows, matrices.levels, word, steps, sums)
            else:
                multiply_rows(TWO_BIT, _VECTORS, rows, matrices.levels, word, steps, sums)
            # Loops of a constant length are unrolled, and the sums then stay in registers.
            for row in range(ROWS):
                if top + row < count:
                    unit, middle = get_spread(units, top + row), get_spread(units[1], top + row)
                    level_sum, place = get_spread(units[2], top + row), (top + row) * outputs
                    for vector in range(_VECTORS):
                        at = terms + 4 * LANES * vector
                        total = get(tile, row * _VECTORS + vector)
                        total = total - get_from(matrices.terms, at + LANES) * level_sum
                        result = get_from(matrices.terms, at + 2 * LANES) * middle
                        result += get_from(matrices.terms, at + 3 * LANES)
                        result += total * (get_from(matrices.terms, at) * unit)
                        put_at(out, place + column + vector * LANES, result)


@inline
def round_row(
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
        factor = spread(1 / np.sqrt(total_of(squares) / size + NORM_EPSILON))
        for at in range(0, size, LANES):
            value = (get_from(x, start + at) - mean) * factor * get_from(gain, at)
            put_at(out, row * size + at, value)
