"""Attention for a few rows of queries at a time, in 16-bit integers.

Each query and each key is scaled to the Euclidean length LENGTH, so by the Cauchy-Schwarz
inequality their product fits 32 bits. Values are scaled likewise, and their shares sum to LENGTH.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.activations import LOG2_E
from streamdp.kernels.compiling import Floats, inline, kernel, typed_once
from streamdp.kernels.lanes import (
    LANES,
    aligned_zeros,
    exp2,
    get_from,
    greatest_of,
    maximum,
    minimum,
    put_at,
    scratch,
    spread,
    total_of,
)
from streamdp.kernels.products import PAIRS, ROWS, multiply_rows, put_levels

HEAD = 36
"""The numbers of one head."""
MOST_SLOTS = 2016
HIDDEN_SLOT = -1e30
"""In a mask, for a slot that is not to be seen. The others have 0."""

_LENGTH = 32000.0
_VECTORS = 3
SLOT_GROUP = _VECTORS * LANES
"""Slots are multiplied this many at a time, and a head's numbers are padded to as many."""
_ODDS_CHANNELS, _TILE_CHANNELS = ROWS * MOST_SLOTS // LANES, ROWS * _VECTORS
_SCALE = LOG2_E / HEAD**0.5
_IN_HEAD = (np.arange(SLOT_GROUP) < HEAD).astype(np.float32)


@typed_once
class Memory(NamedTuple):
    """Keys and values, in slots."""

    keys: NDArray[np.int16]
    """[layers, heads, slots / SLOT_GROUP, HEAD / 2, SLOT_GROUP, 2]"""
    values: NDArray[np.int16]
    """[layers, heads, slots / 2, SLOT_GROUP, 2]"""
    units: Floats
    """[layers, heads, 2, slots]: what one unit of each key, and of each value, is worth."""


def new_memory(layers: int, heads: int, slots: int) -> Memory:
    groups = -(-slots // SLOT_GROUP)
    slots = groups * SLOT_GROUP
    assert slots <= MOST_SLOTS
    return Memory(
        aligned_zeros((layers, heads, groups, HEAD // 2, SLOT_GROUP, 2), np.int16),
        aligned_zeros((layers, heads, slots // 2, SLOT_GROUP, 2), np.int16),
        aligned_zeros((layers, heads, 2, slots)),
    )


@inline
def _round_head(x: Floats, first: int, levels: Floats) -> float:
    """Round a head to int16, and return what a unit is worth. It reads SLOT_GROUP numbers."""
    head, squares = scratch(_VECTORS), spread(1e-20)
    for at in range(0, SLOT_GROUP, LANES):
        # The numbers past the head may be anything, even NaN.
        part = minimum(maximum(get_from(x, first + at), -1e15), 1e15) * get_from(_IN_HEAD, at)
        put_at(head, at, part)
        squares += part * part
    unit = np.sqrt(total_of(squares)) / _LENGTH
    for at in range(0, SLOT_GROUP, LANES):
        put_levels(PAIRS, levels, at, get_from(head, at) * (1 / unit))
    return unit


@kernel
def remember(memory: Memory, layer: int, slot: int, x: Floats, key: int, value: int) -> None:
    """File a key and a value, which start at these places in the flat data of `x`."""
    rounded = scratch(_VECTORS)
    pairs, shorts = rounded[0:2].view(np.int32), rounded[0:2].view(np.int16)
    for head in range(memory.keys.shape[1]):
        memory.units[layer, head, 0, slot] = _round_head(x, key + head * HEAD, rounded)
        keys = memory.keys[layer, head, slot // SLOT_GROUP].view(np.int32)
        for index in range(HEAD // 2):
            keys[index, slot % SLOT_GROUP, 0] = pairs.flat[index]
        memory.units[layer, head, 1, slot] = _round_head(x, value + head * HEAD, rounded)
        values = memory.values[layer, head, slot // 2]
        for index in range(HEAD):
            values[index, slot % 2] = shorts.flat[index]


@kernel
def attend(
    memory: Memory, layer: int, slots: int, mask: Floats, x: Floats, first: int, count: int
) -> None:
    """Replace `count` rows of queries in `x` by what they find in the first `slots` slots.

    `mask` has a row for each query, or one for all, and must hide the slots from `slots` up to
    the next multiple of SLOT_GROUP. `x` has a spare row at its end.
    """
    width = memory.keys.shape[1] * HEAD
    queries, found, units = scratch(_TILE_CHANNELS), scratch(_TILE_CHANNELS), scratch(1)[0]
    odds, shares = scratch(_ODDS_CHANNELS), scratch(_ODDS_CHANNELS)
    padded = (slots + SLOT_GROUP - 1) // SLOT_GROUP * SLOT_GROUP
    for head in range(memory.keys.shape[1]):
        keys, values = memory.keys[layer, head], memory.values[layer, head]
        for top in range(0, count, ROWS):
            rows, start = min(ROWS, count - top), (first + top) * width + head * HEAD
            for row in range(rows):
                units[row] = _round_head(x, start + row * width, queries[row * _VECTORS :])
            for slot in range(0, padded, SLOT_GROUP):
                asked, products = (queries, 0, SLOT_GROUP), (odds, slot, padded)
                multiply_rows(PAIRS, _VECTORS, asked, keys, slot * HEAD // 2, HEAD // 2, products)
            for row in range(rows):
                place, seen = row * padded // LANES, mask[min(top + row, len(mask) - 1)]
                units[row] = _share_out(
                    odds[place:],
                    padded,
                    units[row],
                    memory.units[layer, head],
                    seen,
                    shares[place:],
                )
            weights, sums = (shares, 0, padded), (found, 0, SLOT_GROUP)
            multiply_rows(PAIRS, _VECTORS, weights, values, 0, (slots + 1) // 2, sums)
            for row in range(rows):
                for at in 0, LANES, HEAD - LANES:
                    result = get_from(found, row * SLOT_GROUP + at) * units[row]
                    put_at(x, start + row * width + at, result)


@inline
def _share_out(
    odds: Floats, slots: int, query_unit: float, units: Floats, mask: Floats, shares: Floats
) -> float:
    """A softmax of one query's products. It returns what a unit of the weighted sum is worth."""
    key_units, value_units = units[0], units[1]
    gain, top = spread(query_unit * _SCALE), spread(HIDDEN_SLOT)
    for at in range(0, slots, LANES):
        power = get_from(odds, at) * (get_from(key_units, at) * gain) + get_from(mask, at)
        put_at(odds, at, power)
        top = maximum(top, power)
    top = spread(greatest_of(top))
    total = weighted = spread(0)
    for at in range(0, slots, LANES):
        share = exp2(maximum(get_from(odds, at) - top, -60))
        total += share
        share = share * get_from(value_units, at)
        weighted += share
        put_at(odds, at, share)
    unit = total_of(weighted) / _LENGTH
    gain = spread(1 / unit)
    for at in range(0, slots, LANES):
        put_levels(PAIRS, shares, at, get_from(odds, at) * gain)
    return unit / total_of(total)
