"""The conformer's layers, each for one batch of sixteen frames.

The architecture is that of Gulati et al. (2020), "Conformer: convolution-augmented transformer for
speech recognition", with no positional encoding.
"""

import numpy as np

from streamdp.acoustic.conformer.linear import (
    LENGTH,
    Linears,
    Shorts,
    linear,
    round_to_pairs,
    standardise,
)
from streamdp.kernels.activations import gate
from streamdp.kernels.compiling import Floats, inline, kernel
from streamdp.kernels.lanes import (
    LANE_NUMBERS,
    LANES,
    Lanes,
    exp2,
    get,
    get_from,
    get_spread,
    maximum,
    minimum,
    put,
    scratch,
    spread,
)
from streamdp.kernels.products import TILE, multiply_tile

WIDTH = 144
HIDDEN = 576
HEADS = 4
HEAD = WIDTH // HEADS
TAPS = 31
MOST_KEYS = 768
"""The room that attention has on the stack."""

_DOUBLE, _TRIPLE, _HALF = 2 * WIDTH, 3 * WIDTH, WIDTH // 2


@inline
def exponentiate(x: Floats, scale: float) -> Lanes:
    """Replace x by 2 ** (scale * (x - its maximum)), and return the sum: most of a softmax."""
    top = get(x, 0)
    for channel in range(1, len(x)):
        top = maximum(top, get(x, channel))
    total = spread(0)
    for channel in range(len(x)):
        odds = exp2(maximum((get(x, channel) - top) * scale, -80))
        put(x, channel, odds)
        total += odds
    return total


@kernel
def add_linear(linears: Linears, layer: int, inputs: Floats, x: Floats) -> None:
    """Add a layer's output to the residual x."""
    out = scratch(WIDTH)
    linear(linears, layer, inputs, out)
    for channel in range(WIDTH):
        put(x, channel, get(x, channel) + get(out, channel))


@kernel
def normed_linear(linears: Linears, layer: int, x: Floats, out: Floats) -> None:
    standardise(x, out)
    linear(linears, layer, out[:WIDTH], out)


@kernel
def feed_forward(linears: Linears, layer: int, x: Floats) -> None:
    """Widen with `layer`, apply SiLU, and narrow with the layer after it."""
    hidden = scratch(HIDDEN)
    normed_linear(linears, layer, x, hidden)
    for channel in range(HIDDEN):
        put(hidden, channel, gate(get(hidden, channel), get(hidden, channel)))
    add_linear(linears, layer + 1, hidden, x)


@kernel
def project(
    linears: Linears,
    layer: int,
    x: Floats,
    queries: Floats,
    keys: Shorts,
    values: Shorts,
    first: int,
    end: int,
) -> None:
    """Make the batch's queries, and file the keys and values of its frames, `first` up to `end`.

    Keys and values are rings of tiles for `multiply_tile`. Attention ignores order, so a new frame
    just takes the oldest one's slot. The layer's outputs are already on the scale of int16.
    """
    out = scratch(_TRIPLE)
    normed_linear(linears, layer, x, out)
    round_to_pairs(out, spread(1), queries)
    for lane in range(min(LANES, end - first)):
        slot = (first + lane) % (2 * values.shape[2])
        for head in range(HEADS):
            key = keys[head, slot // TILE, :, slot % TILE]
            value = values[head, :, slot // 2, :, slot % 2]
            for index in range(HEAD):
                key[index // 2, index % 2] = np.rint(out[WIDTH + head * HEAD + index, lane])
                value[index // TILE, index % TILE] = np.rint(
                    out[_DOUBLE + head * HEAD + index, lane]
                )


@kernel
def attend(
    queries: Floats, keys: Shorts, values: Shorts, count: int, scale: float, out: Floats
) -> None:
    """One head's attention to the first `count` slots."""
    odds = scratch(MOST_KEYS)
    for slot in range(0, count, TILE):
        multiply_tile(keys, slot * HEAD, queries, odds, slot)
    total = exponentiate(odds[:count], scale)
    if count % 2:
        put(odds, count, spread(0))
    # The shares sum to LENGTH, so their products with the values fit 32 bits.
    shares = odds[: (count + 1) // 2]
    round_to_pairs(odds, LENGTH / total, shares)
    for row in range(0, HEAD, TILE):
        multiply_tile(values, row * 2 * values.shape[1], shares, out, row)


@kernel
def gate_inputs(linears: Linears, layer: int, x: Floats, count: int, out: Floats) -> None:
    """The convolution's inputs, with zeros past the first `count` frames."""
    halves = scratch(_DOUBLE)
    normed_linear(linears, layer, x, halves)
    present = minimum(maximum(count - get_from(LANE_NUMBERS, 0), 0), 1)
    for channel in range(WIDTH):
        put(out, channel, present * gate(get(halves, channel), get(halves, WIDTH + channel)))


@kernel
def convolve(filters: Floats, before: Floats, here: Floats, after: Floats, out: Floats) -> None:
    """The depthwise convolution over time, then SiLU. Each filter is TAPS weights and a bias."""
    lines = scratch(_TRIPLE)
    for channel in range(WIDTH):
        put(lines, 3 * channel, get(before, channel))
        put(lines, 3 * channel + 1, get(here, channel))
        put(lines, 3 * channel + 2, get(after, channel))
    for channel in range(WIDTH):
        taps, start = filters[channel], (3 * channel + 1) * LANES - TAPS // 2
        total = get_spread(taps, TAPS)
        for tap in range(TAPS):
            total += get_spread(taps, tap) * get_from(lines, start + tap)
        put(out, channel, total)
    for channel in range(WIDTH):
        put(out, channel, gate(get(out, channel), get(out, channel)))
