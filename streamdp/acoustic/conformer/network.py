"""One step of a stream through the network.

Frames are numbered from the start of the stream and grouped in batches of sixteen. Each block keeps
its state in rings, indexed by batch or frame number. A step runs from the first uncommitted batch
to the newest frame, and overwrites what earlier steps left there. So committing a batch costs
nothing: it is simply not run again.
"""

from typing import NamedTuple

import numpy as np

from streamdp.acoustic.conformer.layers import (
    HEAD,
    HEADS,
    MOST_KEYS,
    WIDTH,
    add_linear,
    attend,
    convolve,
    exponentiate,
    feed_forward,
    gate_inputs,
    project,
)
from streamdp.acoustic.conformer.linear import Linears, Shorts, linear, standardise
from streamdp.kernels.activations import LOG2_E, gelu
from streamdp.kernels.compiling import Floats, Ints, inline, kernel
from streamdp.kernels.lanes import (
    LANES,
    aligned_zeros,
    at,
    get,
    get_spread,
    put,
    scratch,
    spread,
)
from streamdp.kernels.products import TILE

BLOCKS = 4
TOKENS = 192
"""The output layer's width, padded to whole tiles."""
STACKED = 240
"""A frame's features: three spectra of 80 bands."""

# Places in `Network.linears`: each block's layers, then the stem and the output.
FFN1, ATTENTION_IN, ATTENTION_OUT, CONV_IN, CONV_OUT, FFN2, PER_BLOCK = 0, 2, 3, 4, 5, 6, 8
STEM = BLOCKS * PER_BLOCK
OUTPUT = STEM + 1


class Network(NamedTuple):
    """The weights, packed for the kernels."""

    linears: Linears
    head_scales: Floats
    """[blocks, heads]: from a product of query and key to a power of two."""
    filters: Floats
    """[blocks, channels, taps + 1]"""
    norms: Floats
    """[blocks, 2, channels]: gain and bias of each block's last norm."""
    folds: Ints
    """[n, 2]: a label, and a token that counts towards it."""


class Memory(NamedTuple):
    """One stream's state. All but the first array have a ring for each block."""

    residual: Floats
    """The batches on their way through the network."""
    inputs: Floats
    """Batches of the residual as it reaches attention."""
    queries: Floats
    gated: Floats
    """Batches of the convolution's input."""
    keys: Shorts
    values: Shorts


def new_memory(batches: int, slots: int) -> Memory:
    """For steps of up to `batches` batches, which attend to the last `slots` frames."""
    assert batches * LANES <= slots <= MOST_KEYS and slots % TILE == 0
    return Memory(
        aligned_zeros((batches, WIDTH, LANES)),
        aligned_zeros((BLOCKS, batches, WIDTH, LANES)),
        aligned_zeros((BLOCKS, batches, WIDTH // 2, LANES)),
        aligned_zeros((BLOCKS, batches + 2, WIDTH, LANES)),  # The batches on either side too.
        aligned_zeros((BLOCKS, HEADS, slots // TILE, HEAD // 2, TILE, 2), np.int16),
        aligned_zeros((BLOCKS, HEADS, HEAD // TILE, slots // 2, TILE, 2), np.int16),
    )


@kernel
def run(
    network: Network,
    memory: Memory,
    features: Floats,
    new: int,
    start: int,
    end: int,
    probabilities: Floats,
    tap: int,
    tapped: Floats,
) -> None:
    """Score the frames from batch `start` up to frame `end`.

    `features` has a row for each frame from batch `new` on: earlier batches were whole last time.
    Each frame scored gets a row of `probabilities`, which come as zeros, and a row of `tapped`
    with the output of block `tap`, if there is such a block.
    """
    x = memory.residual
    for batch in _batches(new, end):
        _stem(network, features[(batch - new) * LANES :], at(x, batch))
    for block in range(BLOCKS):
        # Until the first attention no frame looks at another, so that work is never repeated.
        _enter_block(network, memory, block, start if block else new, end)
        _attention(network, memory, block, start, end)
        _leave_block(network, memory, block, start, end)
        if block == tap:
            for batch in _batches(start, end):
                _to_rows(at(x, batch), tapped[(batch - start) * LANES :])
    for batch in _batches(start, end):
        _classify(network, at(x, batch), probabilities[(batch - start) * LANES :])


@inline
def _batches(start: int, end: int) -> range:
    return range(start, (end + LANES - 1) // LANES)


@inline
def _copy(batch: Floats, out: Floats) -> None:
    for channel in range(WIDTH):
        put(out, channel, get(batch, channel))


@inline
def _to_rows(batch: Floats, rows: Floats) -> None:
    for lane in range(min(LANES, len(rows))):
        for channel in range(WIDTH):
            rows[lane, channel] = batch[channel, lane]


# These steps are not `inline`: Numba would then copy `linear` into each of its ten uses.
@kernel
def _stem(network: Network, features: Floats, x: Floats) -> None:
    stacked = scratch(STACKED)
    for lane in range(LANES):
        row = features[min(lane, len(features) - 1)]
        for channel in range(STACKED):
            stacked[channel, lane] = row[channel]
    linear(network.linears, STEM, stacked, x)
    for channel in range(WIDTH):
        put(x, channel, gelu(get(x, channel)))


@kernel
def _enter_block(network: Network, memory: Memory, block: int, start: int, end: int) -> None:
    """The layers before attention."""
    linears, layer, x = network.linears, block * PER_BLOCK, memory.residual
    for batch in _batches(start, end):
        feed_forward(linears, layer + FFN1, at(x, batch))
    keys, values = memory.keys[block], memory.values[block]
    for batch in _batches(start, end):
        _copy(at(x, batch), at(memory.inputs[block], batch))
        queries = at(memory.queries[block], batch)
        project(
            linears, layer + ATTENTION_IN, at(x, batch), queries, keys, values, batch * LANES, end
        )


@kernel
def _attention(network: Network, memory: Memory, block: int, start: int, end: int) -> None:
    keys, values, x = memory.keys[block], memory.values[block], memory.residual
    count = min(end, keys.shape[1] * TILE)
    mixed = scratch(WIDTH)
    for batch in _batches(start, end):
        queries = at(memory.queries[block], batch)
        for head in range(HEADS):
            query = queries[head * HEAD // 2 : (head + 1) * HEAD // 2]
            scale = network.head_scales[block, head]
            attend(query, keys[head], values[head], count, scale, mixed[head * HEAD :])
        _copy(at(memory.inputs[block], batch), at(x, batch))
        add_linear(network.linears, block * PER_BLOCK + ATTENTION_OUT, mixed, at(x, batch))


@kernel
def _leave_block(network: Network, memory: Memory, block: int, start: int, end: int) -> None:
    """The convolution, which sees zeros past the newest frame, and the layers after it."""
    linears, layer, x = network.linears, block * PER_BLOCK, memory.residual
    gated = memory.gated[block]
    for batch in _batches(start, end):
        gate_inputs(linears, layer + CONV_IN, at(x, batch), end - batch * LANES, at(gated, batch))
    beyond = at(gated, (end + LANES - 1) // LANES)
    for channel in range(WIDTH):
        put(beyond, channel, spread(0))
    mixed = scratch(WIDTH)
    for batch in _batches(start, end):
        before, after = at(gated, batch + len(gated) - 1), at(gated, batch + 1)
        convolve(network.filters[block], before, at(gated, batch), after, mixed)
        add_linear(linears, layer + CONV_OUT, mixed, at(x, batch))
    gain, bias = network.norms[block, 0], network.norms[block, 1]
    for batch in _batches(start, end):
        out = at(x, batch)
        feed_forward(linears, layer + FFN2, out)
        standardise(out, out)
        for channel in range(WIDTH):
            put(
                out,
                channel,
                get(out, channel) * get_spread(gain, channel) + get_spread(bias, channel),
            )


@kernel
def _classify(network: Network, x: Floats, probabilities: Floats) -> None:
    odds = scratch(TOKENS)
    linear(network.linears, OUTPUT, x, odds)
    share = 1 / exponentiate(odds, LOG2_E)
    for token in range(TOKENS):
        put(odds, token, get(odds, token) * share)
    for lane in range(min(LANES, len(probabilities))):
        for fold in range(len(network.folds)):
            probabilities[lane, network.folds[fold, 0]] += odds[network.folds[fold, 1], lane]
