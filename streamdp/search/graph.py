"""From the trace of a segment to its word graph."""

from collections.abc import Sequence

import numpy as np

from streamdp.kernels.compiling import Doubles, Ints, Longs, Records, allocating_kernel, inline
from streamdp.lattice.graph import Lattice
from streamdp.search.trace import Trace


def word_graph(
    trace: Trace, end: int, beam: float, words: Sequence[str], lm_weight: float
) -> Lattice:
    """The paths to the boundary `end` within `beam` of the best.

    Boundaries become its nodes. The trace's arcs must be in topological order.
    """
    times, keys = _near_best(trace, end, beam)
    arcs = _distinct_arcs(trace, keys, np.lexsort(keys[:3]))
    return Lattice(times, arcs, words, lm_weight)


@allocating_kernel
def _near_best(trace: Trace, end: int, beam: float) -> tuple[Doubles, Ints]:
    """The nodes' times, and four rows about the arcs: word, source, target, place in the trace."""
    extent = trace.extent[0]
    ahead, kept = np.empty(extent.boundaries), np.empty(extent.arcs, np.int32)
    nodes, count = _walk_back(trace, end, beam, ahead, kept)
    times, number = np.empty(nodes), np.empty(extent.boundaries, np.int32)
    nodes = 0
    for boundary in range(extent.boundaries):
        if ahead[boundary] > -np.inf:
            times[nodes], number[boundary] = trace.boundaries[boundary].frame, nodes
            nodes += 1
    keys = np.empty((4, count), np.int32)
    for at in range(count):
        index = keys[3, at] = kept[count - 1 - at]
        arc = trace.arcs[index]
        keys[0, at], keys[1, at], keys[2, at] = arc.word, number[arc.source], number[arc.target]
    return times, keys


@inline
def _walk_back(trace: Trace, end: int, beam: float, ahead: Doubles, kept: Ints) -> tuple[int, int]:
    """List the arcs to keep, last first, and give their boundaries a score `ahead` to `end`.

    It returns the numbers of those boundaries and arcs.
    """
    for boundary in range(len(ahead)):
        ahead[boundary] = -np.inf
    ahead[end], nodes, count = 0.0, 1, 0
    floor = trace.boundaries[end].score - beam
    for index in range(len(kept) - 1, -1, -1):
        arc = trace.arcs[index]
        rest = arc.score + ahead[arc.target]
        if rest > -np.inf and (
            trace.boundaries[arc.source].score + rest >= floor
            or trace.boundaries[arc.target].best_arc == index
        ):
            nodes += ahead[arc.source] == -np.inf
            ahead[arc.source], kept[count] = max(ahead[arc.source], rest), index
            count += 1
    return nodes, count


@allocating_kernel
def _distinct_arcs(trace: Trace, keys: Ints, order: Longs) -> Records:
    """One word between two boundaries is one arc, however many ways it was matched."""
    arcs, count = np.empty(len(order), trace.arcs.dtype), 0
    for at in order:
        word, source, target, index = keys[0, at], keys[1, at], keys[2, at], keys[3, at]
        arc = trace.arcs[index]
        # Ties go the way that the back-pointers went, since partials have promised those words.
        score = arc.score - 1e-9 * (trace.boundaries[arc.target].best_arc != index)
        last = arcs[max(count - 1, 0)]
        if not count or last.word != word or last.source != source or last.target != target:
            count += 1
        elif score <= last.score:
            continue
        arcs[count - 1] = arc
        new = arcs[count - 1]
        new.source, new.target, new.score = source, target, score
    return arcs[:count]
