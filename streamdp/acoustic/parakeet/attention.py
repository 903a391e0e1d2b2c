"""Self-attention with relative positions (Dai et al., "Transformer-XL", 2019).

    odds[i, j] = (query[i] + u) . key[j] + (query[i] + v) . position[i - j]

Keys, values and positions are bytes, with a unit for each head of each. So they serve as the
weights of `multiply`, and a stream's memory of earlier frames is small.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.activations import LOG2_E
from streamdp.kernels.compiling import Floats, inline, kernel
from streamdp.kernels.lanes import (
    LANES,
    ROUNDER,
    exp2,
    get,
    get_bytes,
    get_from,
    greatest_of,
    maximum,
    put,
    put_at,
    put_bytes,
    put_in_words,
    reused,
    scratch,
    spread,
    total_of,
)
from streamdp.kernels.panels import HEIGHT, LEVEL, TILE_CHANNELS, ZERO, multiply, pack_dense
from streamdp.kernels.products import COARSE, FINE, PANEL, put_levels
from streamdp.kernels.rows import Bytes

REACH = 7 * PANEL
"""The most frames that see one another, remembered ones included: 36 seconds."""
WIDEST_HEAD = 2 * PANEL

_VECTORS = PANEL // LANES
_PACKED_CHANNELS = REACH * WIDEST_HEAD // (4 * LANES)
_SLOT_CHANNELS, _HEAD_CHANNELS = REACH // LANES, WIDEST_HEAD // LANES
_ODDS_WIDTH = REACH + 2 * PANEL
_ODDS_CHANNELS = HEIGHT * _ODDS_WIDTH // LANES
_SHARE_LEVEL = 8191.0
_HIDDEN, _SMALLEST = -1e30, 1e-12


class Positions(NamedTuple):
    """Place p holds the position of a key that is p - REACH frames after the query."""

    levels: Bytes
    """[heads, panels, head / 4, PANEL, 4]"""
    units: Floats
    """[heads, places]"""
    biases: Floats
    """[2, width]: u and v."""


class Remembered(NamedTuple):
    """One layer's keys and values."""

    levels: Bytes
    """[frames, 2, width]"""
    units: Floats
    """[frames, 2, heads]"""


def pack_positions(projection: Floats, u: Floats, v: Floats) -> Positions:
    """The positions depend on no input, so they are projected once and for all."""
    (heads, head), width = u.shape, u.size
    distances = REACH - np.arange(2 * REACH + 2 * PANEL)
    angles = np.outer(distances, 10_000.0 ** (-np.arange(0, width, 2) / width))
    waves = np.stack((np.sin(angles), np.cos(angles)), axis=2).reshape(-1, width)
    keys = waves.astype(np.float32) @ projection.T
    keys -= keys.mean(axis=0)  # A softmax ignores what all have in common.
    packed = [pack_dense(np.ascontiguousarray(keys[:, h * head :][:, :head])) for h in range(heads)]
    return Positions(
        np.stack([each.levels for each in packed]),
        np.stack([each.terms[:, 0].ravel() for each in packed]),
        np.stack((u.ravel(), v.ravel())),
    )


def attention(
    positions: Positions, projected: Floats, past: Remembered | None
) -> tuple[Floats, Remembered]:
    """`projected` has a query, a key and a value in each row. The frames also see those `past`.

    Both results hold only until the next call on this thread.
    """
    count, width, known = len(projected), projected.shape[1] // 3, len(past.levels) if past else 0
    assert known + count <= REACH
    seen = Remembered(
        reused("seen", known + count, 2, width // 4).view(np.uint8),
        np.empty((known + count, 2, len(positions.units)), np.float32),
    )
    if past:
        seen.levels[:known], seen.units[:known] = past
    out, rounded = reused("found", count, width), reused("rounded", 2 * HEIGHT, REACH // 2 + LANES)
    _attend(*positions, projected, *seen, rounded, out)
    return out, seen


@kernel
def _attend(
    positions: Bytes,
    position_units: Floats,
    biases: Floats,
    projected: Floats,
    levels: Bytes,
    units: Floats,
    rounded: Floats,
    out: Floats,
) -> None:
    (count, width), slots, heads = out.shape, len(levels), units.shape[2]
    size, known = width // heads, slots - count
    keys, values = scratch(_PACKED_CHANNELS), scratch(_PACKED_CHANNELS)
    key_units, value_units = scratch(_SLOT_CHANNELS), scratch(_SLOT_CHANNELS)
    by_content, by_position = scratch(_ODDS_CHANNELS), scratch(_ODDS_CHANNELS)
    mask, tile, terms = scratch(_SLOT_CHANNELS), scratch(TILE_CHANNELS), scratch(HEIGHT)
    for slot in range(REACH):
        mask.flat[slot] = 0.0 if slot < slots else _HIDDEN
        key_units.flat[slot] = value_units.flat[slot] = 0.0
    for row in range(count):
        _remember(projected[row], size, levels[known + row], units[known + row])
    for head in range(heads):
        _pack(levels, head * size, size, keys, values)
        for slot in range(slots):
            key_units.flat[slot], value_units.flat[slot] = (
                units[slot, 0, head],
                units[slot, 1, head],
            )
        for top in range(0, count, HEIGHT):
            height = min(HEIGHT, count - top)
            # `nearest` is the place of the first key's position, as the first query sees it.
            nearest = REACH - known - top
            first = (nearest - height + 1) // PANEL * PANEL
            for row in range(height):
                for part in range(2):
                    bias, into = biases[part, head * size :], rounded[part * HEIGHT + row]
                    found = _round_query(projected[top + row, head * size :], bias, size, into)
                    terms[row, 2 * part], terms[row, 2 * part + 1] = found
            _odds(rounded, 0, height, terms, keys, key_units, 0, slots, size, by_content)
            table, table_units = positions[head], position_units[head]
            end = nearest + (slots + LANES - 1) // LANES * LANES
            _odds(rounded, 1, height, terms, table, table_units, first, end, size, by_position)
            for row in range(height):
                odds, at = by_content[row * _ODDS_WIDTH // LANES :], row * _ODDS_WIDTH
                at += nearest - row - first
                found = _share_out(odds, by_position, at, mask, value_units, slots, rounded[row])
                terms[row, 0], terms[row, 1] = found
            for column in range(0, size, PANEL):
                steps, word = (slots + 3) // 4, column * REACH // 4
                multiply(True, height, rounded, 0, values, word, steps, tile, 0, 0)
                for row in range(height):
                    for vector in range(_VECTORS):
                        total = get(tile, row * _VECTORS + vector) - terms[row, 1]
                        at = (top + row) * width + head * size + column + vector * LANES
                        put_at(out, at, total * terms[row, 0])


@inline
def _remember(projected: Floats, size: int, levels: Bytes, units: Floats) -> None:
    """Round one frame's key and value, which follow its query."""
    width = levels.shape[1]
    for head in range(units.size):
        first, reach = width + head * size, spread(_SMALLEST)
        for at in range(first, first + size, LANES):
            reach = maximum(reach, maximum(get_from(projected, at), 0 - get_from(projected, at)))
        unit = units.flat[head] = greatest_of(reach) / np.float32(LEVEL)
        gain = spread(1 / unit)
        for at in range(first, first + size, LANES):
            put_bytes(levels, at - width, get_from(projected, at) * gain + ZERO)


@inline
def _pack(levels: Bytes, first: int, size: int, keys: Floats, values: Floats) -> None:
    """Lay one head out as two matrices: with a key in each column, and a value in each row."""
    words = keys.view(np.int32)
    for slot in range(len(levels)):
        key, at = levels[slot, 0, first:].view(np.int32), slot // PANEL * PANEL * size // 4
        for step in range(size // 4):
            words.flat[np.uint64(at + step * PANEL + slot % PANEL)] = key[np.uint64(step)]
        for column in range(0, size, LANES):
            word = column // PANEL * PANEL * REACH // 4 + slot // 4 * PANEL + column % PANEL
            put_in_words(values, word, slot & 3, get_bytes(levels[slot, 1], first + column))


@inline
def _round_query(query: Floats, bias: Floats, size: int, levels: Floats) -> tuple[float, float]:
    """What a product with it is worth in bits, and what the matrix's ZERO adds to that product."""
    biased, reach, total = scratch(_HEAD_CHANNELS), spread(_SMALLEST), spread(0)
    for at in range(size // LANES):
        put(biased, at, get(query, at) + get(bias, at))
        reach = maximum(reach, maximum(get(biased, at), 0 - get(biased, at)))
    unit = greatest_of(reach) / LEVEL
    gain = spread(1 / unit)
    for at in range(size // LANES):
        level = (get(biased, at) * gain + ROUNDER) - ROUNDER
        total += level
        put_levels(COARSE, levels, at * LANES, level)
    return unit * LOG2_E / np.sqrt(size), float(total_of(total)) * ZERO


@inline
def _odds(
    rounded: Floats,
    part: int,
    height: int,
    terms: Floats,
    matrix: Bytes,
    units: Floats,
    first: int,
    end: int,
    size: int,
    out: Floats,
) -> None:
    """The queries with bias number `part`, by the columns of a matrix from `first` to `end`."""
    tile, steps = scratch(TILE_CHANNELS), size // 4
    for column in range(first, end, PANEL):
        multiply(False, height, rounded, part * HEIGHT, matrix, column * steps, steps, tile, 0, 0)
        for row in range(height):
            gain, excess = spread(terms[row, 2 * part]), spread(terms[row, 2 * part + 1])
            for vector in range(_VECTORS):
                at = column + vector * LANES
                bits = (get(tile, row * _VECTORS + vector) - excess) * (get_from(units, at) * gain)
                put_at(out, row * _ODDS_WIDTH + at - first, bits)


@inline
def _share_out(
    odds: Floats, more: Floats, first: int, mask: Floats, units: Floats, slots: int, levels: Floats
) -> tuple[float, float]:
    """A softmax of one query's `odds` plus those in `more` from `first` on.

    A share counts in the unit of its value. The result is as for `_round_query`.
    """
    count, top = (slots + LANES - 1) // LANES, spread(_HIDDEN)
    for at in range(count):
        bits = get(odds, at) + get_from(more, first + at * LANES) + get(mask, at)
        put(odds, at, bits)
        top = maximum(top, bits)
    top, total, most = spread(greatest_of(top)), spread(0), spread(0)
    for at in range(count):
        share = exp2(maximum(get(odds, at) - top, -60))
        put(odds, at, share * get(units, at))
        total, most = total + share, maximum(most, get(odds, at))
    unit = greatest_of(most) / _SHARE_LEVEL
    gain, level_sum = spread(1 / unit), spread(0)
    for at in range(count):
        level = (get(odds, at) * gain + ROUNDER) - ROUNDER
        level_sum += level
        put_levels(FINE, levels, at * LANES, level)
    return unit / total_of(total), float(total_of(level_sum)) * ZERO
