"""Large layers for any number of rows, with weights of one byte.

The weights are far larger than the caches, so each is read once for all rows. They lie in *panels*
of PANEL outputs. While the rows pass over one panel, a few at a time, the next is fetched.
As in `rows.py`, a row's result never depends on the rows that it is computed with.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.activations import gate
from streamdp.kernels.compiling import Floats, inline, kernel
from streamdp.kernels.lanes import (
    LANES,
    aligned_empty,
    get,
    get_from,
    get_spread,
    maximum,
    put_at,
    reused,
    scratch,
)
from streamdp.kernels.products import COARSE, FINE, PANEL, multiply_panel
from streamdp.kernels.rows import MOST_INPUTS, Bytes, round_row

HEIGHT = 6
"""The rows that pass over a panel together."""
ZERO, LEVEL = 128, 127
"""The byte that stands for a weight of 0, and the greatest distance from it."""
PLAIN, RELU, SILU, ADDED = range(4)
"""What becomes of a layer's results. ADDED adds them to what the output holds."""

_VECTORS = PANEL // LANES
_TILE_CHANNELS = HEIGHT * _VECTORS


class Dense(NamedTuple):
    levels: Bytes
    """[panels, inputs / 4, PANEL, 4]"""
    terms: Floats
    """[panels, 3, PANEL]: each output's scale, the sum of its weights, and its bias."""


def pack_dense(weights: Floats, bias: Floats | None = None) -> Dense:
    """From [outputs, inputs]. The outputs are padded to whole panels, and the new ones are 0."""
    outputs, inputs = weights.shape
    assert inputs % LANES == 0
    scale = np.maximum(np.maximum(weights.max(axis=1), -weights.min(axis=1)), 1e-20) / LEVEL
    whole = np.rint(weights / scale[:, None])
    levels = np.full((-(-outputs // PANEL) * PANEL, inputs), ZERO, np.uint8)
    terms = np.zeros((3, len(levels)), np.float32)
    levels[:outputs] = whole + ZERO
    terms[:, :outputs] = scale, whole.sum(axis=1) * scale, 0 * scale if bias is None else bias
    return Dense(
        np.ascontiguousarray(levels.view(np.uint32).reshape(-1, PANEL, inputs // 4).swapaxes(1, 2))
        .view(np.uint8)
        .reshape(-1, inputs // 4, PANEL, 4),
        np.ascontiguousarray(terms.reshape(3, -1, PANEL).swapaxes(0, 1)),
    )


def dense(
    layer: Dense, x: Floats, ending: int = PLAIN, out: Floats | None = None, is_fine: bool = False
) -> Floats:
    """Apply a layer to each row of `x`. Rows are rounded to 8 bits, or to 13 if `is_fine`."""
    count, inputs = x.shape
    assert inputs == 4 * layer.levels.shape[1] and not (is_fine and inputs > MOST_INPUTS)
    if out is None:
        out = aligned_empty((count, PANEL * len(layer.levels)))
    # A row is a little over a power of two, or all would compete for the same places in the cache.
    rounded = reused("rounded", count + HEIGHT, inputs // 2 + LANES)
    _apply(layer.levels, layer.terms, x, is_fine, ending, rounded, out)
    return out


@kernel
def _apply(
    levels: Bytes,
    terms: Floats,
    x: Floats,
    is_fine: bool,
    ending: int,
    rounded: Floats,
    out: Floats,
) -> None:
    """The last three numbers of a row of `rounded` are what `round_row` tells of it."""
    (count, inputs), words = x.shape, rounded.shape[1]
    for row in range(count):
        found = round_row(x, row * inputs, inputs, not is_fine, rounded[row:])
        rounded[row, words - 3], rounded[row, words - 2], rounded[row, words - 1] = found
    tile, steps = scratch(_TILE_CHANNELS), inputs // 4
    passes = max((count + HEIGHT - 1) // HEIGHT, 1)
    pace = (4 * LANES + passes - 1) // passes
    for panel in range(len(levels)):
        first, ahead = panel * steps * PANEL, 4 * (panel + 1) * steps * PANEL
        for top in range(0, count, HEIGHT):
            height = min(HEIGHT, count - top)
            _multiply(is_fine, height, rounded, top, levels, first, steps, tile, ahead, pace)
            ahead += steps * _VECTORS * pace
            for row in range(height):
                told, place = (top + row + 1) * words - 3, (top + row) * out.shape[1]
                sums = tile[row * _VECTORS :]
                _finish(sums, rounded, told, terms[panel], ending, out, place + panel * PANEL)


@inline
def _multiply(
    is_fine: bool,
    height: int,
    rounded: Floats,
    top: int,
    matrix: Bytes,
    first: int,
    steps: int,
    tile: Floats,
    ahead: int,
    pace: int,
) -> None:
    """Up to HEIGHT rows from `top` on, by one panel. Further rows of `tile` may hold anything."""
    rows, sums = (rounded, top * rounded.shape[1], rounded.shape[1]), (tile, 0, PANEL)
    if is_fine and height > 2:
        multiply_panel(FINE, HEIGHT, rows, matrix, first, steps, sums, ahead, pace)
    elif is_fine:
        multiply_panel(FINE, 2, rows, matrix, first, steps, sums, ahead, pace)
    elif height > 4:
        multiply_panel(COARSE, HEIGHT, rows, matrix, first, steps, sums, ahead, pace)
    elif height > 2:
        multiply_panel(COARSE, 4, rows, matrix, first, steps, sums, ahead, pace)
    else:
        multiply_panel(COARSE, 2, rows, matrix, first, steps, sums, ahead, pace)


@inline
def _finish(
    sums: Floats, rounded: Floats, told: int, terms: Floats, ending: int, out: Floats, place: int
) -> None:
    """Turn one row's sums for a panel into results."""
    unit, middle = get_spread(rounded, told), get_spread(rounded, told + 1)
    excess = get_spread(rounded, told + 2) * ZERO
    for vector in range(_VECTORS):
        at = vector * LANES
        result = get_from(terms, PANEL + at) * middle + get_from(terms, 2 * PANEL + at)
        result += (get(sums, vector) - excess) * (get_from(terms, at) * unit)
        if ending == SILU:
            result = gate(result, result)
        elif ending == ADDED:
            result += get_from(out, place + at)
        elif ending == RELU:
            result = maximum(result, 0)
        put_at(out, place + at, result)
