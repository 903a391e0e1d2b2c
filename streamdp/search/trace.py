"""The record of word ends: back-pointers and the stable prefix.

A boundary is a frame, a language state and whatever else the next word depends on. Every word that
reaches a boundary is kept as an arc, not only the best. Each has the one start that its hypothesis
carried, which is the word-pair approximation of Ney and Ortmanns (equation 16).

Two numbers of a boundary say how the next word may begin, and each search gives them a meaning of
its own. They are stored as `node` and `phase`, so that boundaries recombine as hypotheses do.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Ints, Records, as_int, inline, kernel, typed_once
from streamdp.language.tree import ROOT
from streamdp.lattice.graph import ARC, NO_WORD
from streamdp.search.column import HASH_FACTOR, Column, clear_proposals, probe

BOUNDARY = np.dtype(
    [
        ("state", "i8"),
        ("node", "i4"),
        ("phase", "i4"),
        ("score", "f8"),
        ("history", "i8"),  # A hash of the words on the best path here.
        ("depth", "i4"),  # The number of those words.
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
        ("best", "f8"),  # The best score among this frame's word ends.
        ("by_phase", "i8"),  # For a transducer: an arc's `word` is its hypothesis's phase.
    ]
)
START = 0
"""The boundary that a segment begins at."""


@typed_once
class Trace(NamedTuple):
    boundaries: Records
    arcs: Records
    slots: Ints
    extent: Records
    """How much of the arrays is in use, as an array of one record."""


class Run(NamedTuple):
    """The frames that a kernel advances in one call."""

    active: Ints
    """It receives the number of hypotheses that survive each frame."""
    max_arcs: int


def new_trace(capacity: int, per_frame: int, old: Trace | None = None) -> Trace:
    """With room for `capacity` arcs and `per_frame` boundaries a frame, a power of two."""
    boundaries, arcs = np.empty(capacity + 1, BOUNDARY), np.empty(capacity, ARC)
    extent = np.zeros(1, EXTENT) if old is None else old.extent
    if old is not None:
        boundaries[: len(old.boundaries)], arcs[: len(old.arcs)] = old.boundaries, old.arcs
    return Trace(boundaries, arcs, np.zeros(2 * per_frame, np.int32), extent)


@kernel
def open_segment(column: Column, trace: Trace, state: int) -> None:
    """Forget everything. One hypothesis stands at the root, in phase 0, before the first frame."""
    tally, extent = column.tally[0], trace.extent[0]
    tally.frame, tally.active, tally.overflow = 0, 1, 0
    extent.boundaries, extent.arcs = 1, 0
    open_boundaries(trace)
    start = trace.boundaries[START]
    start.state, start.node, start.phase, start.score = state, ROOT, 0, 0.0
    start.history, start.depth, start.best_arc, start.frame, start.slot = 0, 0, -1, 0, 0
    hyp = column.active[0]
    hyp.state, hyp.node, hyp.phase, hyp.score, hyp.lookahead = state, ROOT, 0, 0.0, 0.0
    hyp.origin, hyp.acoustic, hyp.start, hyp.end = START, 0.0, 0, 0


@inline
def open_boundaries(trace: Trace) -> None:
    extent = trace.extent[0]
    extent.first_boundary, extent.first_arc, extent.best = extent.boundaries, extent.arcs, -np.inf


@inline
def open_frame(column: Column, trace: Trace) -> None:
    clear_proposals(column)
    open_boundaries(trace)


@inline
def must_stop(column: Column, trace: Trace, run: Run, index: int) -> bool:
    """After a run's frame `index`: note its survivors, and tell whether memory has run out."""
    run.active[index] = column.tally[0].active
    return column.tally[0].overflow != 0 or trace.extent[0].arcs > run.max_arcs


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
    trace: Trace, hyp: Records, target: int, word: int, leaf: int, language: float, score: float
) -> None:
    """Record that `hyp` reaches the boundary `target` with the path score `score`."""
    extent = trace.extent[0]
    source, reached = trace.boundaries[hyp.origin], trace.boundaries[target]
    arc = trace.arcs[extent.arcs]
    arc.source, arc.target, arc.word, arc.pronunciation = hyp.origin, target, word, leaf
    if extent.by_phase:
        # The phase stands for a spelling, which tells apart words that the tree takes as one.
        arc.word, word = hyp.phase, as_int(hyp.phase) << 32 | word + 1
    arc.acoustic, arc.language, arc.score = hyp.acoustic, language, score - source.score
    arc.start, arc.end = hyp.start, hyp.end
    if score > reached.score:
        reached.score, reached.best_arc = score, extent.arcs
        reached.history, reached.depth = source.history, source.depth
        if word != NO_WORD:
            mixed = (source.history + word + 1) * HASH_FACTOR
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
def _back_trace(trace: Trace, boundary: int, path: Ints) -> None:
    """Fill `path` with the arcs of the words on the best path to `boundary`."""
    while boundary != START:
        here = trace.boundaries[boundary]
        if trace.arcs[here.best_arc].word != NO_WORD:
            path[here.depth - 1] = here.best_arc
        boundary = _before(trace, boundary)


def best_words(trace: Trace, boundary: int) -> Records:
    path = np.empty(trace.boundaries["depth"][boundary], np.int32)
    _back_trace(trace, boundary, path)
    return trace.arcs.take(path)


def sweep(trace: Trace, origins: Ints, hyps: Records) -> None:
    """Free all but the paths to the boundaries `origins`, and renumber them in `hyps`."""
    number = np.zeros(trace.extent["boundaries"][0], np.int32)
    number[origins] = number[START] = 1
    _compact(trace, number)
    hyps["origin"] = number[hyps["origin"]]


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
