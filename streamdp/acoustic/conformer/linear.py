"""Linear layers in 16-bit integers, which vector units multiply faster than floats.

Each row of weights and each frame of inputs is scaled to the Euclidean length `LENGTH` and rounded.
By the Cauchy-Schwarz inequality no sum can then overflow 32 bits, whatever the input, and the
rounding error is near 1 part in 5,000, no more than that of the stored float16 weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats, Longs, inline, kernel
from streamdp.kernels.lanes import (
    Lanes,
    get,
    get_spread,
    pair,
    put,
    scratch,
    spread,
    sqrt,
)
from streamdp.kernels.products import TILE, multiply_tile
from streamdp.kernels.rows import NORM_EPSILON

LENGTH = 32000.0
_MOST_PAIRS = 288

Shorts = NDArray[np.int16]


class Linears(NamedTuple):
    """Many layers in one table, so that a kernel takes few arrays."""

    weights: Shorts
    """Each layer's tiles in turn, as `multiply_tile` reads them."""
    scale: Floats
    """For each output: what one unit of its weights is worth."""
    bias: Floats
    starts: Longs
    """[layers, 2]: each layer's first weight and first output."""


def pack_linears(layers: Sequence[tuple[Floats, Floats]]) -> Linears:
    """Quantise layers `x @ weight + bias`: even numbers of inputs, multiples of TILE outputs."""
    tiles, scales = [], []
    for weight, _ in layers:
        scale = np.maximum(np.linalg.norm(weight, axis=0), 1e-20) / LENGTH
        rounded = np.rint(weight / scale).astype(np.int16)
        tiles.append(rounded.reshape(len(weight) // 2, 2, -1, TILE).transpose(2, 0, 3, 1).ravel())
        scales.append(scale)
    sizes = np.array([(weight.size, bias.size) for weight, bias in layers], np.int64)
    return Linears(
        np.concatenate(tiles),
        np.concatenate(scales, dtype=np.float32),
        np.concatenate([bias for _, bias in layers], dtype=np.float32),
        sizes.cumsum(axis=0) - sizes,
    )


@inline
def round_to_pairs(x: Floats, gain: Lanes, pairs: Floats) -> None:
    for index in range(len(pairs)):
        put(pairs, index, pair(get(x, 2 * index) * gain, get(x, 2 * index + 1) * gain))


@kernel
def standardise(x: Floats, out: Floats) -> None:
    """A layer norm without its gain and bias, which are folded into the layer that follows."""
    total = squares = spread(0)
    for channel in range(len(x)):
        total += get(x, channel)
    mean = total / len(x)
    for channel in range(len(x)):
        centred = get(x, channel) - mean
        squares += centred * centred
    gain = 1 / sqrt(squares / len(x) + NORM_EPSILON)
    for channel in range(len(x)):
        put(out, channel, (get(x, channel) - mean) * gain)


@kernel
def linear(linears: Linears, layer: int, x: Floats, out: Floats) -> None:
    """Apply one layer to a batch. `out` may be `x` itself."""
    even = odd = spread(1e-20)  # Two sums, so that one need not wait for the other.
    for channel in range(0, len(x), 2):
        even += get(x, channel) * get(x, channel)
        odd += get(x, channel + 1) * get(x, channel + 1)
    unit = sqrt(even + odd) / LENGTH
    pairs = scratch(_MOST_PAIRS)[: len(x) // 2]
    round_to_pairs(x, 1 / unit, pairs)
    first_weight, first_output = linears.starts[layer, 0], linears.starts[layer, 1]
    for row in range(0, len(out), TILE):
        multiply_tile(linears.weights, first_weight + row * len(x), pairs, out, row)
        for channel in range(row, row + TILE):
            scale = unit * get_spread(linears.scale, first_output + channel)
            put(
                out,
                channel,
                get(out, channel) * scale + get_spread(linears.bias, first_output + channel),
            )
