"""Keeps the letter M from being heard as one long hum.

One attention head of the last block looks through the whole input for a hum, and tells every frame
of it. A spoken "em", as in "p.m.", sets it off, and the sentence around it becomes "m m m". All of
that goes along one direction of the head's output, which is held here at its usual level.
"""

from collections.abc import Mapping

import numpy as np

from streamdp.acoustic.conformer.layers import HEAD

_BLOCK, _HEAD = 3, 2
_DIRECTION = (
    -0.030, -0.512, -0.088, -0.048, 0.215, -0.022, 0.003, 0.346, 0.006, -0.352, -0.002, -0.248,
    0.075, -0.055, 0.017, -0.077, -0.076, 0.104, -0.223, 0.120, 0.008, 0.169, -0.019, -0.023,
    0.140, -0.108, 0.156, 0.150, 0.045, -0.027, 0.107, -0.046, 0.271, 0.025, 0.024, 0.285,
)  # fmt: skip
"""The head's mean output on synthesised speech that collapsed, less that on training speech."""
_USUAL_LEVEL = -0.14
"""Training speech lies here along that direction, give or take 0.3. A hum is 2 to 6 higher."""


def without_hum(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    weight, bias = (
        arrays[f"attention.out.{name}"].astype(np.float32) for name in ("weight", "bias")
    )
    rows = weight[_BLOCK, _HEAD * HEAD : (_HEAD + 1) * HEAD]
    direction = np.array(_DIRECTION) / np.linalg.norm(_DIRECTION)
    effect = direction @ rows
    rows -= np.outer(direction, effect)
    bias[_BLOCK] += _USUAL_LEVEL * effect
    return {**arrays, "attention.out.weight": weight, "attention.out.bias": bias}
