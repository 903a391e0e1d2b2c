"""One step of a stream through the network.

Frames are numbered from the start of the stream and grouped in panels of sixteen. Each block keeps
its state in rings, indexed by panel or frame number. A step runs each block from its first
unsettled panel to the newest frame, and overwrites what earlier steps left there. So settling a
panel costs nothing: it is simply not run again.
"""

from typing import Any, NamedTuple

import numpy as np

from streamdp.acoustic.conformer.lanes import (
    LANES,
    TILE,
    aligned_zeros,
    at,
    get,
    get_spread,
    put,
    scratch,
    spread,
)
from streamdp.acoustic.conformer.layers import (
    HEAD,
    HEADS,
    LOG2_E,
    WIDTH,
    add_linear,
    attend,
    convolve,
    exponentiate,
    feed_forward,
    gate_inputs,
    gelu,
    project,
)
from streamdp.acoustic.conformer.linear import Linears, Shorts, linear, standardise
from streamdp.kernel import Floats, Ints, Longs, inline, kernel

BLOCKS = 4
TOKENS = 192
"""The output layer's width, padded to whole tiles."""
STACKED = 240
"""A frame's features: three spectra of 80 bands."""

# Places in `Network.linears`: each block's layers, then the stem and the output.
FFN1, ATTENTION_IN, ATTENTION_OUT, CONV_IN, CONV_OUT, FFN2, PER_BLOCK = 0, 2, 3, 4, 5, 6, 8
STEM: Any = np.int64(BLOCKS * PER_BLOCK)  # Numba would compile `linear` again for a plain int.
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
    """The panels on their way through the network."""
    inputs: Floats
    """Panels of the residual as it reaches attention."""
    queries: Floats
    gated: Floats
    """Panels of the convolution's input."""
    keys: Shorts
    values: Shorts


def new_memory(panels: int, slots: int) -> Memory:
    """For steps of up to `panels` panels, which attend to the last `slots` frames."""
    return Memory(
        aligned_zeros((panels, WIDTH, LANES)),
        aligned_zeros((BLOCKS, panels, WIDTH, LANES)),
        aligned_zeros((BLOCKS, panels, WIDTH // 2, LANES)),
        aligned_zeros((BLOCKS, panels + 2, WIDTH, LANES)),  # The panels on either side too.
        aligned_zeros((BLOCKS, HEADS, slots // TILE, HEAD // 2, TILE, 2), np.int16),
        aligned_zeros((BLOCKS, HEADS, HEAD // TILE, slots // 2, TILE, 2), np.int16),
    )


@kernel
def run(
    network: Network,
    memory: Memory,
    features: Floats,
    starts: Longs,
    end: int,
    tap: int,
    tapped: Floats,
    probabilities: Floats,
) -> None:
    """Score the frames from panel `starts[-1]` up to frame `end`.

    `starts` has the first unsettled panel of the features, then of each block, and never rises.
    `features` has a row for each frame from its own start, and `probabilities`, all zeros, for
    each frame scored. The output of block `tap` is kept in the ring `tapped`.
    """
    x = memory.residual
    for panel in _panels(starts[0], end):
        _stem(network, features[(panel - starts[0]) * LANES :], at(x, panel))
    for block in range(BLOCKS):
        _enter_block(network, memory, block, starts[block], end)
        _attention(network, memory, block, starts[block + 1], end)
        _leave_block(network, memory, block, starts[block + 1], end)
        if block == tap:
            for panel in _panels(starts[block + 1], end):
                _copy(at(x, panel), at(tapped, panel))
    for panel in _panels(starts[-1], end):
        _classify(network, at(x, panel), probabilities[(panel - starts[-1]) * LANES :])


@inline
def _panels(start: int, end: int) -> range:
    return range(start, (end + LANES - 1) // LANES)


@inline
def _copy(panel: Floats, out: Floats) -> None:
    for channel in range(WIDTH):
        put(out, channel, get(panel, channel))


@inline
def _stem(network: Network, features: Floats, x: Floats) -> None:
    stacked = scratch(STACKED)
    for lane in range(LANES):
        row = features[min(lane, len(features) - 1)]
        for channel in range(STACKED):
            stacked[channel, lane] = row[channel]
    linear(network.linears, STEM, stacked, x)
    for channel in range(WIDTH):
        put(x, channel, gelu(get(x, channel)))


@inline
def _enter_block(network: Network, memory: Memory, block: int, start: int, end: int) -> None:
    """The layers before attention. They look at no other frame, so they settle with their input."""
    linears, layer, x = network.linears, block * PER_BLOCK, memory.residual
    for panel in _panels(start, end):
        feed_forward(linears, layer + FFN1, at(x, panel))
    keys, values = memory.keys[block], memory.values[block]
    for panel in _panels(start, end):
        _copy(at(x, panel), at(memory.inputs[block], panel))
        queries = at(memory.queries[block], panel)
        project(
            linears, layer + ATTENTION_IN, at(x, panel), queries, keys, values, panel * LANES, end
        )


@inline
def _attention(network: Network, memory: Memory, block: int, start: int, end: int) -> None:
    keys, values, x = memory.keys[block], memory.values[block], memory.residual
    count = min(end, keys.shape[1] * TILE)
    mixed = scratch(WIDTH)
    for panel in _panels(start, end):
        queries = at(memory.queries[block], panel)
        for head in range(HEADS):
            query = queries[head * HEAD // 2 : (head + 1) * HEAD // 2]
            scale = network.head_scales[block, head]
            attend(query, keys[head], values[head], count, scale, mixed[head * HEAD :])
        _copy(at(memory.inputs[block], panel), at(x, panel))
        add_linear(network.linears, block * PER_BLOCK + ATTENTION_OUT, mixed, at(x, panel))


@inline
def _leave_block(network: Network, memory: Memory, block: int, start: int, end: int) -> None:
    """The convolution, which sees zeros past the newest frame, and the layers after it."""
    linears, layer, x = network.linears, block * PER_BLOCK, memory.residual
    gated = memory.gated[block]
    for panel in _panels(start, end):
        gate_inputs(linears, layer + CONV_IN, at(x, panel), end - panel * LANES, at(gated, panel))
    beyond = at(gated, (end + LANES - 1) // LANES)
    for channel in range(WIDTH):
        put(beyond, channel, spread(0))
    mixed = scratch(WIDTH)
    for panel in _panels(start, end):
        before, after = at(gated, panel + len(gated) - 1), at(gated, panel + 1)
        convolve(network.filters[block], before, at(gated, panel), after, mixed)
        add_linear(linears, layer + CONV_OUT, mixed, at(x, panel))
    gain, bias = network.norms[block, 0], network.norms[block, 1]
    for panel in _panels(start, end):
        out = at(x, panel)
        feed_forward(linears, layer + FFN2, out)
        standardise(out, out)
        for channel in range(WIDTH):
            put(
                out,
                channel,
                get(out, channel) * get_spread(gain, channel) + get_spread(bias, channel),
            )


@inline
def _classify(network: Network, x: Floats, probabilities: Floats) -> None:
    odds = scratch(TOKENS)
    linear(network.linears, OUTPUT, x, odds)
    share = 1 / exponentiate(odds, LOG2_E)
    for token in range(TOKENS):
        put(odds, token, get(odds, token) * share)
    for lane in range(min(LANES, len(probabilities))):
        for fold in range(len(network.folds)):
            probabilities[lane, network.folds[fold, 0]] += odds[network.folds[fold, 1], lane]
