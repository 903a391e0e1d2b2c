"""Attention in bytes, for a few rows of queries at a time. Both second passes use it.

Each query, key and value has its own unit, such that its largest number just fits a byte. So has
each query's list of shares, in which a share counts in the unit of its value.

A head has `size` numbers, a multiple of four. It is read as whole vectors, of which the last may
overlap the one before. The steps are `inline`, so a caller's constant size unrolls their loops.

Shares have 8 bits, or 13 where attention `is_fine`. One product takes a *group* of keys, or of each
value's numbers: 48 of them, or 64 if it is fine, which suits the size of each network's heads.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.activations import LOG2_E
from streamdp.kernels.compiling import Floats, inline, typed_once
from streamdp.kernels.lanes import (
    LANE_NUMBERS,
    LANES,
    ROUNDER,
    aligned_empty,
    aligned_zeros,
    exp2,
    get_bytes,
    get_from,
    greatest_of,
    maximum,
    minimum,
    put_at,
    put_bytes,
    put_in_words,
    scratch,
    spread,
    total_of,
)
from streamdp.kernels.products import (
    COARSE,
    FINE,
    PANEL,
    ROWS,
    SHARES,
    multiply_panel,
    multiply_rows,
    put_levels,
)
from streamdp.kernels.rows import Bytes

WIDEST_HEAD = 128
MOST_SLOTS = 2016
HIDDEN_SLOT = -1e30
"""In a mask, for a slot that is not to be seen."""
ZERO = 128.0
"""The byte that stands for 0 in a key, and in a value for fine shares. Other values are signed."""

_LEVEL = 127.0
_SHARE_BITS, _FINE_SHARE_BITS = 7.99, 12.99
"""The greatest share is 2 to this power."""
_SMALLEST = 1e-7
_VECTORS = 3
_COARSE_GROUP = _VECTORS * LANES
_ODDS_CHANNELS, _TILE_CHANNELS = ROWS * MOST_SLOTS // LANES, ROWS * PANEL // LANES
QUERY_CHANNELS = ROWS * WIDEST_HEAD // LANES
"""The room for ROWS rounded queries, each WIDEST_HEAD words after the last."""


@typed_once
class Memory(NamedTuple):
    """Keys and values, each in a numbered *slot*, laid out for `multiply_rows`."""

    keys: NDArray[np.int32]
    """[layers, heads, slots / group, size / 4, group], in words of four bytes."""
    values: NDArray[np.int8]
    """[layers, heads, size / group, slots / 4, group, 4]"""
    units: Floats
    """[layers, heads, 3, slots]: a key's unit, and the inverse and the log2 of a value's."""


def new_memory(layers: int, heads: int, size: int, slots: int, is_fine: bool = False) -> Memory:
    group = PANEL if is_fine else _COARSE_GROUP
    slots = -(-slots // group) * group
    assert slots <= MOST_SLOTS and LANES <= size <= WIDEST_HEAD
    # The bytes of a slot that is not filled may be anything, since its share is 0.
    return Memory(
        aligned_empty((layers, heads, slots // group, size // 4, group), np.int32),
        aligned_empty((layers, heads, -(-size // group), slots // 4, group, 4), np.int8),
        aligned_zeros((layers, heads, 3, slots)),
    )


@inline
def _unit_of(x: Floats, first: int, size: int) -> np.float32:
    reach = spread(_SMALLEST)
    for at in range(0, size, LANES):
        some = get_from(x, first + min(at, size - LANES))
        reach = maximum(reach, maximum(some, 0 - some))
    return greatest_of(reach * (1 / _LEVEL))


@inline
def round_head(x: Floats, first: int, size: int, zero: float, levels: Bytes) -> np.float32:
    """Round the key or value at `first` in the flat data of `x` to bytes, and return their unit."""
    unit = _unit_of(x, first, size)
    gain = np.float32(1) / unit
    for at in range(0, size, LANES):
        start = min(at, size - LANES)
        put_bytes(levels, start, get_from(x, first + start) * gain + zero)
    return unit


@inline
def round_query(x: Floats, first: int, size: int, levels: Floats) -> tuple[np.float32, np.float32]:
    """Round a query for `multiply_rows`. It returns what a unit of a product is worth in bits of
    odds, and what ZERO adds to each product."""
    unit, total = _unit_of(x, first, size), spread(0)
    gain = np.float32(1) / unit
    for at in range(0, size, LANES):
        start = min(at, size - LANES)
        level = (get_from(x, first + start) * gain + ROUNDER) - ROUNDER
        put_levels(COARSE, levels, start, level)
        is_new = minimum(maximum(get_from(LANE_NUMBERS, 0) + (start - at + 1), 0), 1)
        total += level * is_new
    return unit * np.float32(LOG2_E / np.sqrt(size)), total_of(total * ZERO)


@inline
def remember(
    memory: Memory,
    place: tuple[int, int, int],
    size: int,
    key: tuple[Bytes, np.float32],
    value: tuple[Bytes, np.float32],
    is_fine: bool,
) -> None:
    """File a key and a value from `round_head`, with their units, at (layer, head, slot)."""
    layer, head, slot = place[0], place[1], np.uint64(place[2])  # Unsigned indices are quicker.
    group, row = PANEL if is_fine else _COARSE_GROUP, place[2] >> 2
    keys = memory.keys[layer, head, slot // np.uint64(group)]
    values, units = memory.values[layer, head], memory.units[layer, head]
    words, column = key[0].view(np.int32), slot % np.uint64(group)
    for index in range(size // 4):
        keys[np.uint64(index), column] = words[np.uint64(index)]
    for at in range(0, size, LANES):
        word = (at // group * values.shape[1] + row) * group + at % group
        put_in_words(values, 4 * word, place[2] & 3, get_bytes(value[0], min(at, size - LANES)))
    units[0, slot], units[1, slot] = key[1], np.float32(1) / value[1]
    units[2, slot] = np.log2(value[1])


@inline
def attend(
    memory: Memory,
    place: tuple[int, int, int],
    size: int,
    masks: tuple[Floats, int, int],
    queries: tuple[Floats, int, int],
    count: int,
    is_fine: bool,
) -> None:
    """Replace up to ROWS queries by what they find in one head's first slots.

    `place` is (layer, head, the number of slots). `masks` and `queries` are each (an array, the
    first row's start in its flat data, the distance from row to row). A mask is added to its
    query's odds, in bits, and must hide the rest of the last vector of slots.
    """
    (layer, head, slots), (x, first, stride) = place, queries
    keys, values = memory.keys[layer, head], memory.values[layer, head]
    rounded, found, terms = scratch(QUERY_CHANNELS), scratch(_TILE_CHANNELS), scratch(2)
    odds, shares = scratch(_ODDS_CHANNELS), scratch(_ODDS_CHANNELS)
    group = PANEL if is_fine else _COARSE_GROUP
    padded, steps = (slots + group - 1) // group * group, (slots + 3) // 4
    for row in range(count):
        into = rounded[row * WIDEST_HEAD // LANES :]
        terms[0, row], terms[1, row] = round_query(x, first + row * stride, size, into)
    for slot in range(0, padded, group):
        asked, products = (rounded, 0, WIDEST_HEAD), (odds, slot, padded)
        if is_fine:
            multiply_panel(COARSE, ROWS, asked, keys, slot * size // 4, size // 4, products, 0, 0)
        else:
            multiply_rows(COARSE, _VECTORS, asked, keys, slot * size // 4, size // 4, products)
    for row in range(count):
        at, mask = row * padded // LANES, (masks[0], masks[1] + row * masks[2])
        query, units = (terms[0, row], terms[1, row]), memory.units[layer, head]
        worth = _share_out(odds[at:], slots, query, units, mask, is_fine, shares[at:])
        terms[0, row], terms[1, row] = worth
    for column in range(0, size, group):
        weights, matrix, sums = (shares, 0, padded), values[column // group], (found, 0, group)
        if is_fine:
            multiply_panel(FINE, ROWS, weights, matrix, 0, steps, sums, 0, 0)
        else:
            multiply_rows(SHARES, _VECTORS, weights, matrix, 0, steps, sums)
        for row in range(count):
            for at in range(column, min(column + group, size), LANES):
                result = get_from(found, row * group + at - column) - terms[1, row]
                put_at(x, first + row * stride + min(at, size - LANES), result * terms[0, row])


@inline
def _share_out(
    odds: Floats,
    slots: int,
    query: tuple[float, float],
    units: Floats,
    mask: tuple[Floats, int],
    is_fine: bool,
    shares: Floats,
) -> tuple[np.float32, np.float32]:
    """A softmax of one query's products. It returns what a unit of the weighted sum is worth, and
    what the values' ZERO adds to that sum."""
    key_units, inverse_units, log_units = units[0], units[1], units[2]
    gain, zero, top = spread(query[0]), spread(query[1]), spread(HIDDEN_SLOT)
    for at in range(0, slots, LANES):
        power = (get_from(odds, at) - zero) * (get_from(key_units, at) * gain)
        power += get_from(mask[0], mask[1] + at) + get_from(log_units, at)
        put_at(odds, at, power)
        top = maximum(top, power)
    top = spread(greatest_of(top)) - (_FINE_SHARE_BITS if is_fine else _SHARE_BITS)
    total = level_sum = spread(0)
    for at in range(0, slots, LANES):
        share = exp2(maximum(get_from(odds, at) - top, -60))
        total += share * get_from(inverse_units, at)
        if is_fine:
            level = (share + ROUNDER) - ROUNDER
            level_sum += level
            put_levels(FINE, shares, at, level)
        else:
            put_levels(SHARES, shares, at, share)
    return np.float32(1) / total_of(total), total_of(level_sum * ZERO)
