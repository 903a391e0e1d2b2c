"""Self-attention with relative positions (Dai et al., "Transformer-XL", 2019).

    odds[i, j] = (query[i] + u) . key[j] + (query[i] + v) . position[i - j]

The first term is plain attention (`kernels/attention.py`), and the second is given to it as a
mask. Keys and values are kept as bytes, so a stream's memory of earlier frames is small. The shares
are fine: with coarse ones, the encoder's error against floats is a fifth larger.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamdp.kernels.attention import (
    HIDDEN_SLOT,
    QUERY_CHANNELS,
    WIDEST_HEAD,
    ZERO,
    Memory,
    attend,
    new_memory,
    remember,
    round_head,
    round_query,
)
from streamdp.kernels.compiling import Floats, inline, kernel
from streamdp.kernels.lanes import LANES, get_from, put_at, reused, scratch, spread
from streamdp.kernels.panels import pack_dense
from streamdp.kernels.products import COARSE, PANEL, ROWS, multiply_panel
from streamdp.kernels.rows import Bytes

REACH = 7 * PANEL
"""The most frames that see one another, remembered ones included: 36 seconds."""

_MASK_WIDTH = REACH + 2 * PANEL
_MASK_CHANNELS = ROWS * _MASK_WIDTH // LANES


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
    heads, slots = len(positions.units), known + count
    assert slots <= REACH
    seen = Remembered(
        reused("seen", slots, 2, width // 4).view(np.uint8), np.empty((slots, 2, heads), np.float32)
    )
    if past:
        seen.levels[:known], seen.units[:known] = past
    out = reused("found", count, width)
    _attend(*positions, projected, *seen, _room(width // heads, threading.get_ident()), out)
    return out, seen


@lru_cache(64)
def _room(size: int, thread: int) -> Memory:
    """Each thread keeps room for one head, since making it anew would cost a tenth of the time."""
    return new_memory(1, 1, size, REACH, is_fine=True)


@kernel
def _attend(
    positions: Bytes,
    position_units: Floats,
    biases: Floats,
    projected: Floats,
    levels: Bytes,
    units: Floats,
    memory: Memory,
    out: Floats,
) -> None:
    """Fill the last rows of `levels` and `units`, and all of `out`. `memory` is room for a head."""
    (count, width), slots, heads = out.shape, len(levels), units.shape[2]
    size = PANEL if width == heads * PANEL else WIDEST_HEAD  # So the compiler knows both choices.
    known, masks = slots - count, scratch(_MASK_CHANNELS)
    for row in range(count):
        x, own, unit = projected[row], levels[known + row], units[known + row]
        for head in range(heads):
            first = head * size
            unit[0, head] = round_head(x, width + first, size, ZERO, own[0, first:])
            unit[1, head] = round_head(x, 2 * width + first, size, ZERO, own[1, first:])
    for head in range(heads):
        first = head * size
        for slot in range(slots):
            key = levels[slot, 0, first:], units[slot, 0, head]
            value = levels[slot, 1, first:], units[slot, 1, head]
            remember(memory, (0, 0, slot), size, key, value, True)
        for top in range(0, count, ROWS):
            rows, queries = out[top : top + ROWS], (out, top * width + first, width)
            # This is the place of the first key's position, as the first query sees it.
            nearest = REACH - known - top
            _add_bias(projected[top:], biases[1], first, size, rows)
            start = _by_position(
                rows, first, positions[head], position_units[head], nearest, slots, masks
            )
            _add_bias(projected[top:], biases[0], first, size, rows)
            # Each later query sees the same keys one place further back.
            shifted = masks, start, _MASK_WIDTH - 1
            attend(memory, (0, 0, slots), size, shifted, queries, len(rows), True)


@inline
def _add_bias(queries: Floats, bias: Floats, first: int, size: int, out: Floats) -> None:
    for row in range(len(out)):
        for at in range(first, first + size, LANES):
            put_at(out[row], at, get_from(queries[row], at) + get_from(bias, at))


@inline
def _by_position(
    queries: Floats, first: int, table: Bytes, units: Floats, nearest: int, slots: int, out: Floats
) -> int:
    """The odds of each query's head from `first` on, for every position at which one sees a key.

    They come in rows of _MASK_WIDTH. The result is where the first query's first key is in its row.
    """
    rounded, terms, steps = scratch(QUERY_CHANNELS), scratch(2), table.shape[1]
    for row in range(len(queries)):
        into = rounded[row * WIDEST_HEAD // LANES :]
        terms[0, row], terms[1, row] = round_query(queries[row], first, 4 * steps, into)
    low, end = (nearest - ROWS + 1) // PANEL * PANEL, nearest + slots
    for place in range(low, end, PANEL):
        asked, products = (rounded, 0, WIDEST_HEAD), (out, place - low, _MASK_WIDTH)
        multiply_panel(COARSE, ROWS, asked, table, place * steps, steps, products, 0, 0)
    for row in range(len(queries)):
        gain, zero, shift = spread(terms[0, row]), spread(terms[1, row]), row * _MASK_WIDTH - low
        for place in range(low, end, LANES):
            product = get_from(out, shift + place) - zero
            put_at(out, shift + place, product * (get_from(units, place) * gain))
        put_at(out, shift + end - row, spread(HIDDEN_SLOT))
    return nearest - low
