"""Moonshine Tiny's layers, as kernels.

The architecture is that of Jeffries et al. (2024), "Moonshine: speech recognition for live
transcription and voice commands": convolutions over raw samples, a transformer encoder, and a
transformer decoder that writes word pieces. Each kernel here takes a few milliseconds, so a server
can do other work between two calls.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.activations import gate, gelu, tanh
from streamdp.kernels.attention import HIDDEN_SLOT, ZERO, Memory, attend, remember, round_head
from streamdp.kernels.compiling import Floats, Ints, inline, kernel, typed_once
from streamdp.kernels.lanes import (
    LANES,
    get_bytes,
    get_from,
    put_at,
    scratch,
    spread,
    swap_pairs,
    total_of,
)
from streamdp.kernels.products import ROWS
from streamdp.kernels.rows import BLOCK, NORM_EPSILON, Bytes, Matrices, linear, normalise

WIDTH = 288
HEADS = 8
HEAD = WIDTH // HEADS
HIDDEN = 1152
LAYERS = 6
TURNED = 32
"""The numbers of a head that rotary positions turn."""
CONVOLUTIONS = (128, 64), (7, 3), (3, 2)
"""The kernel and stride of each. The first kernel is padded with a zero."""

# Places in `Network.matrices`.
CONV1, CONV2, CONV3, SCREEN, FIRST_LAYER = range(5)
ATTENTION_IN, ATTENTION_OUT, WIDEN, NARROW, CROSS_QUERIES, CROSS_OUT, CROSS_MEMORY = range(7)
ENCODER, DECODER = FIRST_LAYER, FIRST_LAYER + 4 * LAYERS
"""An encoder layer has the first four of those matrices, and a decoder layer all seven."""
# Places in `Network.gains`. An encoder layer has two, and a decoder layer three.
SOUND_GAIN, SOUND_OFFSET, ENCODED, DECODED, MEAN_PIECE, PIECE_ZERO, PIECE_SCALE = range(7)
ENCODER_GAINS = 7
DECODER_GAINS = ENCODER_GAINS + 2 * LAYERS

NO_PARENT = -1

_BLOCK_CHANNELS = BLOCK * WIDTH // LANES
_WIDE_CHANNELS = BLOCK * 2 * HIDDEN // LANES


@typed_once
class Network(NamedTuple):
    matrices: Matrices
    gains: Floats
    """[norms, WIDTH]"""
    embeddings: Bytes
    """[pieces, WIDTH], with PIECE_ZERO and PIECE_SCALE. They are also the output layer."""
    turns: Floats
    """[positions, 2, TURNED]: by what rotary positions multiply a number, and its neighbour."""


@kernel
def filter_sound(network: Network, samples: Floats, sound: Floats) -> None:
    """The first convolution, normalised over all channels and all of time. `samples` is one row."""
    total = squares = 0.0
    for first in range(0, len(sound), BLOCK):
        count, stride = min(BLOCK, len(sound) - first), CONVOLUTIONS[0][1]
        block = sound[first:]
        linear(network.matrices, CONV1, samples, first * stride, stride, count, block)
        some = some_squares = spread(0)
        for at in range(0, count * WIDTH, LANES):
            value = tanh(get_from(block, at))
            put_at(block, at, value)
            some, some_squares = some + value, some_squares + value * value
        total, squares = total + total_of(some), squares + total_of(some_squares)
    mean = total / sound.size
    factor = 1 / np.sqrt(max(squares / sound.size - mean * mean, 0.0) + NORM_EPSILON)
    gain, offset = network.gains[SOUND_GAIN], network.gains[SOUND_OFFSET]
    for first in range(0, sound.size, WIDTH):
        for at in range(0, WIDTH, LANES):
            value = (get_from(sound, first + at) - mean) * factor
            put_at(sound, first + at, value * get_from(gain, at) + get_from(offset, at))


@kernel
def convolve(network: Network, layer: int, x: Floats, out: Floats) -> None:
    """The second or third convolution, and GELU, for all the rows of `out`."""
    stride = CONVOLUTIONS[layer][1] * x.shape[1]
    for first in range(0, len(out), BLOCK):
        count, block = min(BLOCK, len(out) - first), out[first:]
        linear(network.matrices, layer, x, first * stride, stride, count, block)
        for at in range(0, count * out.shape[1], LANES):
            put_at(block, at, gelu(get_from(block, at)))


@kernel
def encoder_layer(
    network: Network, layer: int, x: Floats, queries: Floats, memory: Memory, mask: Floats
) -> None:
    """`queries` and `memory`, which has one layer, are only room to work in."""
    matrices, wide = network.matrices, scratch(_WIDE_CHANNELS)
    base, gains = ENCODER + 4 * layer, network.gains[ENCODER_GAINS + 2 * layer :]
    for first in range(0, len(x), BLOCK):
        count = min(BLOCK, len(x) - first)
        _normed_linear(matrices, base + ATTENTION_IN, x, first, count, gains[0], wide)
        for row in range(count):
            _file_row(network, wide, row, first + row, memory, 0, first + row, queries[first + row])
    _attend(memory, 0, len(x), mask, queries, len(x))
    for first in range(0, len(x), BLOCK):
        count = min(BLOCK, len(x) - first)
        _add_linear(matrices, base + ATTENTION_OUT, queries[first:], WIDTH, count, x[first:])
        _normed_linear(matrices, base + WIDEN, x, first, count, gains[1], wide)
        for at in range(0, count * HIDDEN, LANES):
            put_at(wide, at, gelu(get_from(wide, at)))
        _add_linear(matrices, base + NARROW, wide, HIDDEN, count, x[first:])


@kernel
def memorise(network: Network, x: Floats, layer: int, memory: Memory, slot: int) -> None:
    """File the keys and values by which a decoder layer hears the encoder's output `x`."""
    wide, matrix = scratch(_WIDE_CHANNELS), DECODER + 7 * layer + CROSS_MEMORY
    for first in range(0, len(x), BLOCK):
        count = min(BLOCK, len(x) - first)
        _normed_linear(network.matrices, matrix, x, first, count, network.gains[ENCODED], wide)
        for row in range(count):
            key = 2 * row * WIDTH
            _remember(memory, layer, slot + first + row, wide, key, key + WIDTH)


@typed_once
class Tree(NamedTuple):
    """The word pieces that the decoder has taken in, one in each slot, and what it listens to."""

    pieces: Ints
    parents: Ints
    outputs: Floats
    """[slots, WIDTH]: what the output layer takes, to score the pieces that may follow."""
    written: Memory
    sees: Floats
    """[BLOCK, slots]: room for the masks of new pieces."""
    heard: Memory
    hears: Floats
    frames: int


@kernel
def decoder_step(network: Network, tree: Tree, slot: int, count: int) -> None:
    """Take in up to BLOCK pieces from `slot` on.

    Each sees only its ancestors, so they may be rivals, or follow one another, or form any tree.
    """
    matrices, written, heard = network.matrices, tree.written, tree.heard
    sees, positions = tree.sees, scratch(1)[0]
    x, queries, wide = scratch(_BLOCK_CHANNELS), scratch(_BLOCK_CHANNELS), scratch(_WIDE_CHANNELS)
    for row in range(count):
        _embed(network, tree.pieces[slot + row], x[row * WIDTH // LANES :])
        positions[row] = _show_ancestors(tree.parents, slot + row, sees[row])
    for layer in range(LAYERS):
        base, gains = DECODER + 7 * layer, network.gains[DECODER_GAINS + 3 * layer :]
        _normed_linear(matrices, base + ATTENTION_IN, x, 0, count, gains[0], wide)
        for row in range(count):
            query = queries[row * WIDTH // LANES]
            _file_row(network, wide, row, int(positions[row]), written, layer, slot + row, query)
        _attend(written, layer, slot + count, sees, queries, count)
        _add_linear(matrices, base + ATTENTION_OUT, queries, WIDTH, count, x)
        _normed_linear(matrices, base + CROSS_QUERIES, x, 0, count, gains[1], queries)
        _attend(heard, layer, tree.frames, tree.hears, queries, count)
        _add_linear(matrices, base + CROSS_OUT, queries, WIDTH, count, x)
        _normed_linear(matrices, base + WIDEN, x, 0, count, gains[2], wide)
        for row in range(count):
            for at in range(2 * row * HIDDEN, (2 * row + 1) * HIDDEN, LANES):
                by = get_from(wide, at + HIDDEN)
                put_at(wide, at, get_from(wide, at) * gate(by, by))
        _add_linear(matrices, base + NARROW, wide, 2 * HIDDEN, count, x)
    normalise(x, 0, count, network.gains[DECODED], tree.outputs[slot:])


@inline
def _show_ancestors(parents: Ints, slot: int, mask: Floats) -> int:
    """Hide all slots but this one and its ancestors, and return how many ancestors it has."""
    for at in range(0, len(mask), LANES):
        put_at(mask, at, spread(HIDDEN_SLOT))
    depth = -1
    while slot != NO_PARENT:
        mask[slot], slot, depth = 0, parents[slot], depth + 1
    return depth


@inline
def _embed(network: Network, piece: int, out: Floats) -> None:
    zero, scale = network.gains[PIECE_ZERO], network.gains[PIECE_SCALE]
    for at in range(0, WIDTH, LANES):
        level = get_bytes(network.embeddings, piece * WIDTH + at)
        put_at(out, at, (level - get_from(zero, at)) * get_from(scale, at))


@kernel
def _remember(memory: Memory, layer: int, slot: int, x: Floats, key: int, value: int) -> None:
    """File a key and a value, which start at these places in the flat data of `x`."""
    rounded = scratch(2)
    keys, values = rounded[0].view(np.uint8), rounded[1].view(np.uint8)
    for head in range(HEADS):
        key_unit = round_head(x, key + head * HEAD, HEAD, ZERO, keys)
        value_unit = round_head(x, value + head * HEAD, HEAD, 0.0, values)
        remember(memory, (layer, head, slot), HEAD, (keys, key_unit), (values, value_unit), False)


@kernel
def _attend(memory: Memory, layer: int, slots: int, mask: Floats, x: Floats, count: int) -> None:
    """Attention for `count` rows of `x`, in place. `mask` has a row for each, or one for all."""
    stride = mask.shape[1] if len(mask) > 1 else 0
    for head in range(HEADS):
        for top in range(0, count, ROWS):
            masks, queries = (mask, top * stride, stride), (x, top * WIDTH + head * HEAD, WIDTH)
            rows = min(ROWS, count - top)
            attend(memory, (layer, head, slots), HEAD, masks, queries, rows, False)


@kernel
def _normed_linear(
    matrices: Matrices, layer: int, x: Floats, first: int, count: int, gain: Floats, out: Floats
) -> None:
    normed = scratch(_BLOCK_CHANNELS)
    normalise(x, first, count, gain, normed)
    linear(matrices, layer, normed, 0, WIDTH, count, out)


@kernel
def _add_linear(
    matrices: Matrices, layer: int, inputs: Floats, stride: int, count: int, x: Floats
) -> None:
    out = scratch(_BLOCK_CHANNELS)
    linear(matrices, layer, inputs, 0, stride, count, out)
    for at in range(0, count * WIDTH, LANES):
        put_at(x, at, get_from(x, at) + get_from(out, at))


@kernel
def _file_row(
    network: Network,
    wide: Floats,
    row: int,
    position: int,
    memory: Memory,
    layer: int,
    slot: int,
    query: Floats,
) -> None:
    """Turn a row's query and key to their position, file its key and value, and copy the query."""
    start, turns = 3 * row * WIDTH, network.turns[position]
    for head in range(start, start + 2 * WIDTH, HEAD):
        for at in range(0, TURNED, LANES):
            x = get_from(wide, head + at)
            turned = x * get_from(turns, at) + swap_pairs(x) * get_from(turns, TURNED + at)
            put_at(wide, head + at, turned)
    _remember(memory, layer, slot, wide, start + WIDTH, start + 2 * WIDTH)
    for lane in range(0, WIDTH, LANES):
        put_at(query, lane, get_from(wide, start + lane))
