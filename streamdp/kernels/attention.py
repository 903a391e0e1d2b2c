"""Attention for a few rows of queries at a time, in bytes.

Each query, key and value has its own unit, such that its largest number just fits a byte. So has
each query's list of shares, in which a share counts in the unit of its value.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.activations import LOG2_E
from streamdp.kernels.compiling import Floats, inline, kernel, typed_once
from streamdp.kernels.lanes import (
    LANES,
    ROUNDER,
    Lanes,
    aligned_empty,
    aligned_zeros,
    exp2,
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
from streamdp.kernels.products import COARSE, ROWS, SHARES, multiply_rows, put_levels

HEAD = 36
"""The numbers of one head."""
MOST_SLOTS = 2016
HIDDEN_SLOT = -1e30
"""In a mask, for a slot that is not to be seen. The others have 0."""

_LEVEL, _KEY_ZERO = 127.0, 128.0
_SHARE_BITS = 7.99
"""The greatest share is 2 to this power."""
_SMALLEST = 1e-7
_VECTORS = 3
SLOT_GROUP = _VECTORS * LANES
"""Slots are multiplied this many at a time, and a head's numbers are padded to as many."""
_ODDS_CHANNELS, _TILE_CHANNELS = ROWS * MOST_SLOTS // LANES, ROWS * _VECTORS
_SCALE = LOG2_E / HEAD**0.5
_LAST = HEAD - LANES
"""A head is read as three vectors, of which the last begins here and overlaps the second."""
_ONLY_IN_LAST = (np.arange(_LAST, HEAD) >= 2 * LANES).astype(np.float32)


@typed_once
class Memory(NamedTuple):
    """Keys and values, in slots."""

    keys: NDArray[np.int32]
    """[layers, heads, slots / SLOT_GROUP, HEAD / 4, SLOT_GROUP], in words of four bytes."""
    values: NDArray[np.int8]
    """[layers, heads, slots / 4, SLOT_GROUP, 4]"""
    units: Floats
    """[layers, heads, 3, slots]: a key's unit, and the inverse and the log2 of a value's."""


def new_memory(layers: int, heads: int, slots: int) -> Memory:
    groups = -(-slots // SLOT_GROUP)
    slots = groups * SLOT_GROUP
    assert slots <= MOST_SLOTS
    # The bytes of a slot that is not filled may be anything, since its share is 0.
    return Memory(
        aligned_empty((layers, heads, groups, HEAD // 4, SLOT_GROUP), np.int32),
        aligned_empty((layers, heads, slots // 4, SLOT_GROUP, 4), np.int8),
        aligned_zeros((layers, heads, 3, slots)),
    )


@inline
def _in_levels(x: Floats, first: int) -> tuple[np.float32, Lanes, Lanes, Lanes]:
    """A head's unit, and its three vectors in that unit."""
    a, b, c = get_from(x, first), get_from(x, first + LANES), get_from(x, first + _LAST)
    high, low = maximum(maximum(a, b), c), minimum(minimum(a, b), c)
    unit = greatest_of(maximum(maximum(high, 0 - low), _SMALLEST) * (1 / _LEVEL))
    gain = np.float32(1) / unit
    return unit, a * gain, b * gain, c * gain


@kernel
def remember(memory: Memory, layer: int, slot: int, x: Floats, key: int, value: int) -> None:
    """File a key and a value, which start at these places in the flat data of `x`."""
    rounded = scratch(1)[0]
    levels, words = rounded.view(np.uint8), rounded.view(np.int32)
    keys, values, units = memory.keys[layer], memory.values[layer], memory.units[layer]
    place = np.uint64(slot)  # An index that cannot be negative takes fewer instructions.
    group, column = place // np.uint64(SLOT_GROUP), place % np.uint64(SLOT_GROUP)
    for head in range(len(keys)):
        units[head, 0, place], a, b, c = _in_levels(x, key + head * HEAD)
        put_bytes(levels, 0, a + _KEY_ZERO)
        put_bytes(levels, LANES, b + _KEY_ZERO)
        put_bytes(levels, _LAST, c + _KEY_ZERO)
        for index in range(HEAD // 4):
            keys[head, group, index, column] = words[index]
        unit, a, b, c = _in_levels(x, value + head * HEAD)
        units[head, 1, place], units[head, 2, place] = np.float32(1) / unit, np.log2(unit)
        row = values[head, slot >> 2]
        put_in_words(row, 0, slot & 3, a)
        put_in_words(row, 4 * LANES, slot & 3, b)
        put_in_words(row, 8 * LANES, slot & 3, c)


@kernel
def attend(
    memory: Memory, layer: int, slots: int, mask: Floats, x: Floats, first: int, count: int
) -> None:
    """Replace `count` rows of queries in `x` by what they find in the first `slots` slots.

    `mask` has a row for each query, or one for all, and must hide the slots from `slots` up to
    the next multiple of SLOT_GROUP.
    """
    width = memory.keys.shape[1] * HEAD
    queries, found, terms = scratch(_TILE_CHANNELS), scratch(_TILE_CHANNELS), scratch(2)
    odds, shares = scratch(_ODDS_CHANNELS), scratch(_ODDS_CHANNELS)
    padded = (slots + SLOT_GROUP - 1) // SLOT_GROUP * SLOT_GROUP
    for head in range(memory.keys.shape[1]):
        keys, values = memory.keys[layer, head], memory.values[layer, head]
        units = memory.units[layer, head]
        for top in range(0, count, ROWS):
            rows, start = min(ROWS, count - top), (first + top) * width + head * HEAD
            for row in range(rows):
                into = queries[row * _VECTORS :]
                terms[0, row], terms[1, row] = _round_query(x, start + row * width, into)
            for slot in range(0, padded, SLOT_GROUP):
                asked, products = (queries, 0, SLOT_GROUP), (odds, slot, padded)
                multiply_rows(COARSE, _VECTORS, asked, keys, slot * HEAD // 4, HEAD // 4, products)
            for row in range(rows):
                place, seen = row * padded // LANES, mask[min(top + row, len(mask) - 1)]
                query = terms[0, row], terms[1, row]
                terms[0, row] = _share_out(odds[place:], slots, query, units, seen, shares[place:])
            weights, sums = (shares, 0, padded), (found, 0, SLOT_GROUP)
            multiply_rows(SHARES, _VECTORS, weights, values, 0, (slots + 3) // 4, sums)
            for row in range(rows):
                for vector in range(_VECTORS):
                    result = get_from(found, row * SLOT_GROUP + vector * LANES) * terms[0, row]
                    put_at(x, start + row * width + min(vector * LANES, _LAST), result)


@inline
def _round_query(x: Floats, first: int, levels: Floats) -> tuple[np.float32, np.float32]:
    """Its unit, and what the keys' zero adds to each product."""
    unit, a, b, c = _in_levels(x, first)
    a, b, c = (a + ROUNDER) - ROUNDER, (b + ROUNDER) - ROUNDER, (c + ROUNDER) - ROUNDER
    put_levels(COARSE, levels, 0, a)
    put_levels(COARSE, levels, LANES, b)
    put_levels(COARSE, levels, _LAST, c)
    return unit, total_of((a + b + c * get_from(_ONLY_IN_LAST, 0)) * _KEY_ZERO)


@inline
def _share_out(
    odds: Floats,
    slots: int,
    query: tuple[float, float],
    units: Floats,
    mask: Floats,
    shares: Floats,
) -> float:
    """A softmax of one query's products. It returns what a unit of the weighted sum is worth."""
    key_units, inverse_units, log_units = units[0], units[1], units[2]
    gain, zero, top = spread(query[0]) * _SCALE, spread(query[1]), spread(HIDDEN_SLOT)
    for at in range(0, slots, LANES):
        power = (get_from(odds, at) - zero) * (get_from(key_units, at) * gain)
        power += get_from(mask, at) + get_from(log_units, at)
        put_at(odds, at, power)
        top = maximum(top, power)
    top, total = spread(greatest_of(top)) - _SHARE_BITS, spread(0)
    for at in range(0, slots, LANES):
        share = exp2(maximum(get_from(odds, at) - top, -60))
        total += share * get_from(inverse_units, at)
        put_levels(SHARES, shares, at, share)
    return np.float32(1) / total_of(total)
