"""From the stored arrays to the kernels' `Network`, with every constant factor folded in."""

from collections.abc import Mapping

import numpy as np

from streamdp.acoustic.conformer.layers import HEAD, HEADS, WIDTH
from streamdp.acoustic.conformer.linear import LENGTH, pack_linears
from streamdp.acoustic.conformer.network import BLOCKS, TOKENS, Network
from streamdp.kernels.activations import LOG2_E
from streamdp.kernels.compiling import Floats

Layer = tuple[Floats, Floats]
"""The weight and bias of `x @ weight + bias`."""


def pack(arrays: Mapping[str, np.ndarray]) -> Network:
    def layer(name: str, block: int | None = None) -> Layer:
        weight, bias = arrays[f"{name}.weight"], arrays[f"{name}.bias"]
        if block is not None:
            weight, bias = weight[block], bias[block]
        return weight.astype(np.float32), bias.astype(np.float32)

    def module(name: str, block: int, share: float = 1) -> list[Layer]:
        """A module's first layer, with its norm's gain and bias, and its last."""
        gain, shift = layer(f"{name}.norm", block)
        weight, bias = layer(f"{name}.in", block)
        out_weight, out_bias = layer(f"{name}.out", block)
        return [
            (gain[:, None] * weight, shift @ weight + bias),
            (share * out_weight, share * out_bias),
        ]

    layers, head_scales = [], []
    for block in range(BLOCKS):
        attention, scales = _integer_attention(*module("attention", block))
        layers += (
            module("ffn1", block, 0.5)
            + attention
            + module("conv", block)
            + module("ffn2", block, 0.5)
        )
        head_scales.append(scales)
    filters = [np.vstack(layer("conv.depthwise", block)).T for block in range(BLOCKS)]
    return Network(
        pack_linears([*layers, layer("stem"), _pad_tokens(*layer("output"))]),
        np.array(head_scales, np.float32),
        np.array(filters, order="C"),
        np.array([layer("norm", block) for block in range(BLOCKS)]),
        np.argwhere(arrays["labels"]).astype(np.int32, order="C"),
    )


def _integer_attention(first: Layer, last: Layer) -> tuple[list[Layer], Floats]:
    """Rescale attention so that no query, key or single value can be longer than LENGTH.

    A layer norm's output is at most sqrt(WIDTH) long, which bounds all three. The keys' bias moves
    every score of a query alike, and the values' bias passes through unchanged, so neither is kept.
    """
    weights, (query_bias, _, value_bias) = first[0], first[1].reshape(3, WIDTH)
    reach = np.sqrt(WIDTH * (weights * weights).sum(axis=0)).reshape(3, HEADS, HEAD)
    query_unit = np.linalg.norm(reach[0] + abs(query_bias).reshape(HEADS, HEAD), axis=1) / LENGTH
    key_unit = np.linalg.norm(reach[1], axis=1) / LENGTH
    value_unit = reach[2].ravel() / LENGTH
    units = np.concatenate((query_unit.repeat(HEAD), key_unit.repeat(HEAD), value_unit))
    layers = [
        (weights / units, np.pad(query_bias, (0, 2 * WIDTH)) / units),
        (last[0] * value_unit[:, None] / LENGTH, value_bias @ last[0] + last[1]),
    ]
    return layers, query_unit * key_unit * LOG2_E / np.sqrt(HEAD)


def _pad_tokens(weight: Floats, bias: Floats) -> Layer:
    """Fill the last tile with tokens that are never likely."""
    extra = (0, TOKENS - len(bias))
    return np.pad(weight, ((0, 0), extra)), np.pad(bias, extra, constant_values=-1e4)
