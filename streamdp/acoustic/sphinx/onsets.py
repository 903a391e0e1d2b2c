"""Phone look-ahead: how well each phone would fit if it began in this frame.

Each phone's HMM without context is matched against the next few frames, and the search does not
enter a phone that fits badly.
"""

import numpy as np

from streamdp.acoustic.sphinx.mixtures import Costs

AHEAD = 5
"""Frames that are matched after the first."""


def onset_costs(states: Costs) -> Costs:
    """[frames, phones], from the costs of [frames + AHEAD, phones, states]."""
    count, costs = len(states) - AHEAD, states.astype(np.int16)
    # A phone that has ended goes on as whichever fits each frame best.
    ended = np.broadcast_to(costs.min(axis=(1, 2), keepdims=True), (*costs.shape[:2], 1))
    costs = np.concatenate((costs, ended), axis=2)
    rest = costs[AHEAD:].copy()
    for offset in range(AHEAD - 1, -1, -1):
        rest[:, :, :-1] = np.minimum(rest[:, :, :-1], rest[:, :, 1:])
        rest += costs[offset : offset + count]
    behind = rest[:, :, 0] - rest[:, :, 0].min(axis=1, keepdims=True)
    return behind.clip(max=255).astype(np.uint8)
