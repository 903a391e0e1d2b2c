"""Frees the word ends that no hypothesis descends from.

A word ends at every frame of its last state, in each of its right contexts, and nearly all of these
lead nowhere. Without a sweep they would fill the trace within seconds.
"""

import numpy as np

from streamdp.kernel import Ints, Records, kernel
from streamdp.search.trace import START, Trace


def sweep(trace: Trace, origins: Ints, tokens: Records) -> None:
    """Keep the paths to the boundaries `origins`, and renumber them in `tokens`."""
    number = np.zeros(trace.extent["boundaries"][0], np.int32)
    number[origins] = number[START] = 1
    _compact(trace, number)
    tokens["origin"] = number[tokens["origin"]]


@kernel
def _compact(trace: Trace, number: Ints) -> None:
    """`number` marks boundaries with 1, and is left with their new numbers, or -1."""
    extent = trace.extent[0]
    for index in range(extent.arcs - 1, -1, -1):
        number[trace.arcs[index].source] |= number[trace.arcs[index].target]
    extent.boundaries = 0
    for index in range(len(number)):
        number[index] = extent.boundaries if number[index] else -1
        if number[index] >= 0:
            trace.boundaries[extent.boundaries] = trace.boundaries[index]
            extent.boundaries += 1
    kept = 0
    for index in range(extent.arcs):
        arc = trace.arcs[index]
        if number[arc.target] >= 0:
            arc.source, arc.target = number[arc.source], number[arc.target]
            if trace.boundaries[arc.target].best_arc == index:
                trace.boundaries[arc.target].best_arc = kept
            trace.arcs[kept] = arc
            kept += 1
    extent.arcs = kept
