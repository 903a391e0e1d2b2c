"""Gives a graph's best words new times, and moves the rest of the graph to match."""

from collections.abc import Sequence

import numpy as np

from streamdp.kernels.compiling import Doubles


def in_order(spans: Doubles, begin: float, end: float, shortest: float) -> Doubles:
    """The starts and ends of words in a row, moved to lie between `begin` and `end` without
    overlapping. Each word lasts at least `shortest` seconds if there is room."""
    # Once each word's least length is taken out, it is enough that the times never go back.
    least = shortest * (np.arange(1, spans.size + 1) // 2)
    latest = max(begin, end) - shortest * len(spans)
    times = np.minimum(np.maximum.accumulate(np.maximum(spans.ravel() - least, begin)), latest)
    return np.maximum(times + least, begin).reshape(-1, 2)


def warped(
    times: Sequence[float] | Doubles, old: Doubles, new: Doubles, begin: float, end: float
) -> Doubles:
    """Where some times go if words move from the spans `old` to `new`, between two fixed ends."""
    before, after = (np.concatenate(([begin], each.ravel(), [end])) for each in (old, new))
    return np.interp(times, np.maximum.accumulate(before), after)
