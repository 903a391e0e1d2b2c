"""The record of word ends: back-pointers, the stable prefix and the word graph.

A boundary is a frame, a language state and whatever else the next word depends on. Every word that
reaches a boundary is kept as an arc, not only the best. Each has the one start that its hypothesis
carried, which is the word-pair approximation of Ney and Ortmanns (equation 16).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernel import Doubles, Flags, Ints, Records, inline, kernel
from streamdp.lattice.graph import ARC, NO_WORD, Lattice
from streamdp.search.column import Column, probe

BOUNDARY = np.dtype(
    [
        ("state", "i8"),
        ("node", "i4"),  # With `phase`: how the next word may begin, in the search's own terms.
        ("phase", "i4"),
        ("score", "f8"),
        ("history", "i8"),  # A hash of the words on the best path here.
        ("depth", "i4"),  # Their number.
        ("best_arc", "i4"),
        ("frame", "i4"),
        ("slot", "i4"),
    ]
)
EXTENT = np.dtype(
    [
        ("boundaries", "i8"),
        ("arcs", "i8"),
        ("first_boundary", "i8"),  # The first of each that the frame in progress made.
        ("first_arc", "i8"),
        ("best", "f8"),  # Of this frame's word ends.
    ]
)
START = 0
"""The boundary that a segment begins at."""


class Trace(NamedTuple):
    boundaries: Records
    arcs: Records
    slots: Ints
    extent: Records
    """One record."""


def new_trace(capacity: int, per_frame: int, old: Trace | None = None) -> Trace:
    """With room for `capacity` arcs and `per_frame` boundaries a frame, a power of two."""
    boundaries, arcs = np.empty(capacity + 1, BOUNDARY), np.empty(capacity, ARC)
    extent = np.zeros(1, EXTENT) if old is None else old.extent
    if old is not None:
        boundaries[: len(old.boundaries)], arcs[: len(old.arcs)] = old.boundaries, old.arcs
    return Trace(boundaries, arcs, np.zeros(2 * per_frame, np.int32), extent)


@inline
def open_boundaries(trace: Trace) -> None:
    extent = trace.extent[0]
    extent.first_boundary, extent.first_arc, extent.best = extent.boundaries, extent.arcs, -np.inf


@inline
def boundary_at(trace: Trace, column: Column, frame: int, state: int, node: int, phase: int) -> int:
    """Find or add a boundary of the frame in progress, with room for an arc; -1 on overflow."""
    extent = trace.extent[0]
    low, high = extent.first_boundary, extent.boundaries
    if extent.arcs == len(trace.arcs) or 2 * (high - low) == len(trace.slots):
        column.tally[0].overflow = 1
        return -1
    index, slot = probe(trace.slots, trace.boundaries, low, high, state, node, phase)
    if index < 0:
        index = trace.slots[slot] = high
        extent.boundaries += 1
        new = trace.boundaries[index]
        new.state, new.node, new.phase, new.slot = state, node, phase, slot
        new.frame, new.score = frame, -np.inf
    return index


@inline
def add_arc(
    trace: Trace, token: Records, target: int, word: int, leaf: int, language: float, score: float
) -> None:
    """Record that `token` reaches the boundary `target` with the path score `score`."""
    extent = trace.extent[0]
    source, reached = trace.boundaries[token.origin], trace.boundaries[target]
    arc = trace.arcs[extent.arcs]
    arc.source, arc.target, arc.word, arc.pronunciation = token.origin, target, word, leaf
    arc.acoustic, arc.language, arc.score = token.acoustic, language, score - source.score
    arc.start, arc.end = token.start, token.end
    if score > reached.score:
        reached.score, reached.best_arc = score, extent.arcs
        reached.history, reached.depth = source.history, source.depth
        if word != NO_WORD:
            mixed = (source.history + word + 1) * 0x1E37_79B9_7F4A_7C15
            reached.history, reached.depth = mixed ^ mixed >> 31, source.depth + 1
    extent.arcs += 1
    extent.best = max(extent.best, score)


@inline
def _before(trace: Trace, boundary: int) -> int:
    return trace.arcs[trace.boundaries[boundary].best_arc].source


@kernel
def shared_words(trace: Trace, column: Column) -> int:
    """How many leading words the best paths to all active hypotheses have in common."""
    shared = column.active[0].origin
    for index in range(1, column.tally[0].active):
        other = column.active[index].origin
        while trace.boundaries[other].history != trace.boundaries[shared].history:
            if trace.boundaries[other].depth > trace.boundaries[shared].depth:
                other = _before(trace, other)
            else:
                shared = _before(trace, shared)
    return trace.boundaries[shared].depth


@kernel
def back_trace(trace: Trace, boundary: int, path: Ints) -> None:
    """Fill `path` with the arcs of the words on the best path to `boundary`."""
    while boundary != START:
        here = trace.boundaries[boundary]
        if trace.arcs[here.best_arc].word != NO_WORD:
            path[here.depth - 1] = here.best_arc
        boundary = _before(trace, boundary)


def best_words(trace: Trace, boundary: int) -> Records:
    path = np.empty(trace.boundaries["depth"][boundary], np.int32)
    back_trace(trace, boundary, path)
    return trace.arcs.take(path)


@kernel
def _mark_near_best(trace: Trace, end: int, beam: float, ahead: Doubles, keep: Flags) -> None:
    """Mark the arcs on paths to `end` within `beam` of the best. `ahead` is -inf elsewhere."""
    ahead[end] = 0.0
    floor = trace.boundaries[end].score - beam
    for index in range(len(keep) - 1, -1, -1):
        arc = trace.arcs[index]
        rest = arc.score + ahead[arc.target]
        keep[index] = rest > -np.inf and (
            trace.boundaries[arc.source].score + rest >= floor
            or trace.boundaries[arc.target].best_arc == index
        )
        if keep[index]:
            ahead[arc.source] = max(ahead[arc.source], rest)


def word_graph(
    trace: Trace, end: int, beam: float, words: Sequence[str], lm_weight: float
) -> Lattice:
    """The paths to the boundary `end`. An arc must have been added after all into its source."""
    extent = trace.extent[0]
    ahead = np.full(extent["boundaries"], -np.inf)
    keep = np.empty(extent["arcs"], np.bool_)
    _mark_near_best(trace, end, beam, ahead, keep)
    alive = ahead > -np.inf
    number = np.cumsum(alive) - 1
    kept = np.flatnonzero(keep)
    arcs = trace.arcs.take(kept)
    # Ties go the way that the back-pointers went, since partials have promised those words.
    arcs["score"] -= 1e-9 * (trace.boundaries["best_arc"][arcs["target"]] != kept)
    arcs["source"], arcs["target"] = number[arcs["source"]], number[arcs["target"]]
    # One word between two boundaries is one arc, however many ways it was matched.
    ends = arcs["target"].astype(np.int64) << 32 | arcs["source"]
    order = np.lexsort((-arcs["score"], arcs["word"], ends))
    ends, spoken, first = ends[order], arcs["word"][order], np.ones(len(order), np.bool_)
    first[1:] = (ends[1:] != ends[:-1]) | (spoken[1:] != spoken[:-1])
    times = trace.boundaries["frame"][: len(alive)][alive].astype(np.float64)
    return Lattice(times, arcs.take(order[first]), words, lm_weight)
