"""One column of the trellis: its hypotheses, their recombination and their pruning.

A hypothesis is keyed by (language state, tree node, phase). The phase is whatever else a search
must tell apart at a node: a CTC blank, an HMM state, the context of an edit.

The user's phrases have a small tree of their own, the *boost's*, whose nodes are numbered after
those of the model's tree.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Ints, Records, as_int, inline, kernel, typed_once
from streamdp.search.settings import Limits

HYPOTHESIS = np.dtype(
    [
        ("state", "i8"),
        ("node", "i4"),
        ("phase", "i4"),
        ("score", "f8"),  # The score of the path so far. Higher is better.
        ("lookahead", "f4"),  # Weighted look-ahead. It counts for pruning only.
        ("acoustic", "f4"),  # The unweighted acoustic score since `origin`.
        ("origin", "i4"),  # The word boundary that this word began at: the back-pointer.
        ("start", "i4"),  # The word's first frame, and the one after the last that it sounded in.
        ("end", "i4"),
        ("slot", "i4"),
    ]
)
TALLY = np.dtype(
    [
        ("frame", "i8"),
        ("active", "i8"),
        ("proposed", "i8"),
        ("best", "f8"),  # The best proposal's score, with its look-ahead.
        ("anchor", "f8"),  # The best outside the boost's tree. The beam is measured from it.
        ("first_boosted", "i8"),  # The root of that tree, whose nodes come after all others.
        ("overflow", "i8"),  # Set when something did not fit. The frame must then be redone.
    ]
)
HASH_FACTOR = 0x1E37_79B9_7F4A_7C15
"""An odd number with well-mixed bits, by which the searches hash their keys and histories."""
_BINS = 64


@typed_once
class Column(NamedTuple):
    active: Records
    """The survivors of the last frame, the best one first."""
    proposed: Records
    """The hypotheses of the frame in progress."""
    slots: Ints
    tally: Records
    """The counts and best scores, as an array of one record so that kernels can change them."""
    bins: Ints


def new_column(capacity: int, old: Column | None = None) -> Column:
    """With room for `capacity` hypotheses, a power of two, and holding those of `old`."""
    active, proposed = np.zeros(capacity, HYPOTHESIS), np.zeros(capacity, HYPOTHESIS)
    tally = np.zeros(1, TALLY)
    tally["first_boosted"] = np.iinfo(np.int32).max
    if old is not None:
        active[: len(old.active)], tally = old.active, old.tally
    slots, bins = np.zeros(2 * capacity, np.int32), np.zeros(_BINS, np.int32)
    return Column(active, proposed, slots, tally, bins)


@inline
def first_slot(slots: Ints, wide: int, second: int, third: int) -> int:
    """Where a hash table begins to look for a key of three numbers, the first of up to 64 bits."""
    mixed = ((wide ^ wide >> 29) * HASH_FACTOR + second) * 0x3F58_476D_1CE4_E5B9 + third
    return (mixed * 0x14D0_49BB_1331_11EB >> 36) & len(slots) - 1


@inline
def probe(
    slots: Ints, entries: Records, low: int, high: int, state: int, node: int, phase: int
) -> tuple[int, int]:
    """Look a key up among entries [low, high): its index or -1, and its slot or a free one.

    A slot counts only if its entry points back at it, so the table never needs clearing.
    """
    slot = first_slot(slots, state, node, phase)
    while low <= slots[slot] < high and entries[slots[slot]].slot == slot:
        entry = entries[slots[slot]]
        if entry.node == node and entry.state == state and entry.phase == phase:
            return slots[slot], slot
        slot = (slot + 1) & len(slots) - 1
    return -1, slot


@inline
def clear_proposals(column: Column) -> None:
    tally = column.tally[0]
    tally.proposed, tally.best, tally.anchor, tally.overflow = 0, -np.inf, -np.inf, 0


@inline
def threshold(column: Column, limits: Limits) -> float:
    """What a proposal must beat, given those made so far.

    A boosted word in progress does not raise it. Otherwise a long one, such as a telephone number,
    would prune the ordinary words, and nothing would be left if it were never finished.
    """
    return column.tally[0].anchor - limits.beam


@inline
def propose(
    column: Column, state: int, node: int, phase: int, score: float, lookahead: float
) -> int:
    """Recombine a path with those that have its key.

    If it wins, the index of its hypothesis, whose history is yet to be filled in; otherwise -1.
    """
    tally = column.tally[0]
    index, slot = probe(column.slots, column.proposed, 0, tally.proposed, state, node, phase)
    if index >= 0:
        if column.proposed[index].score >= score:
            return -1
    elif tally.proposed == len(column.proposed):
        tally.overflow = 1
        return -1
    else:
        index = column.slots[slot] = tally.proposed
        tally.proposed += 1
    hyp = column.proposed[index]
    hyp.state, hyp.node, hyp.phase, hyp.slot = state, node, phase, slot
    hyp.score, hyp.lookahead = score, lookahead
    if score + hyp.lookahead > tally.anchor:
        tally.best = max(tally.best, score + hyp.lookahead)
        if node < tally.first_boosted:
            tally.anchor = score + hyp.lookahead
    return index


class Path(NamedTuple):
    """A hypothesis on its way to another place in the column. The fields are as in HYPOTHESIS."""

    state: int
    score: float
    lookahead: float
    """Its latest look-ahead, which no later one in the same word exceeds."""
    origin: int
    acoustic: float
    start: int


@inline
def path_of(hyp: Records, start: int) -> Path:
    lookahead, acoustic = np.float64(hyp.lookahead), np.float64(hyp.acoustic)
    return Path(hyp.state, hyp.score, lookahead, as_int(hyp.origin), acoustic, start)


@inline
def offer(
    column: Column, path: Path, node: int, phase: int, gain: float, lookahead: float, end: int
) -> int:
    """Propose `path` with the acoustic score `gain` added. The result is as for `propose`."""
    index = propose(column, path.state, node, phase, path.score + gain, lookahead)
    if index >= 0:
        hyp = column.proposed[index]
        hyp.origin, hyp.acoustic = path.origin, path.acoustic + gain
        hyp.start, hyp.end = path.start, end
    return index


@inline
def spread(column: Column, limits: Limits) -> float:
    """How much of the beam `max_active` left to the active hypotheses; inf if it cut none."""
    if column.tally[0].active < limits.max_active:
        return np.inf
    best = worst = column.active[0].score + column.active[0].lookahead
    for index in range(column.tally[0].active):
        worst = min(worst, column.active[index].score + column.active[index].lookahead)
    return best - worst


@kernel
def close_frame(column: Column, limits: Limits) -> None:
    """Beam and histogram pruning: the proposals that survive become the active hypotheses.

    If nothing could explain the frame, it is skipped and the active ones stay. After an overflow
    nothing changes, so that the frame can be redone.
    """
    tally = column.tally[0]
    if tally.overflow:
        return
    tally.frame += 1
    if tally.best == -np.inf:
        return
    floor = threshold(column, limits)
    scale, last_bin, room = 0.0, 0, tally.proposed
    if tally.proposed > limits.max_active:
        scale, last_bin, room = _histogram(column, floor, limits.max_active)
    kept, best_kept = 1, False
    for index in range(tally.proposed):
        hyp = column.proposed[index]
        total = hyp.score + hyp.lookahead
        if total == tally.best and not best_kept:
            column.active[0], best_kept = hyp, True
        elif total >= floor and total > -np.inf:
            rank = int(_behind(column, hyp) * scale)
            if rank < last_bin or (rank == last_bin and room > 0):
                room -= rank == last_bin
                column.active[kept] = hyp
                kept += 1
    tally.active = kept


@inline
def _behind(column: Column, hyp: Records) -> float:
    """Ordinary words are ranked among themselves, so that boosted ones cannot crowd them out."""
    tally = column.tally[0]
    leader = tally.anchor if hyp.node < tally.first_boosted else tally.best
    return leader - (hyp.score + hyp.lookahead)


@inline
def _histogram(column: Column, floor: float, most: int) -> tuple[float, int, int]:
    """Bins per nat below the best, the bin in which `most` is reached, and the room left in it."""
    tally = column.tally[0]
    width = min(tally.best - floor, 100.0 * _BINS)
    scale = (_BINS - 1) / width
    for rank in range(_BINS):
        column.bins[rank] = 0
    for index in range(tally.proposed):
        hyp = column.proposed[index]
        behind = _behind(column, hyp)
        if behind <= width and hyp.score + hyp.lookahead >= floor:
            column.bins[int(behind * scale)] += 1
    column.bins[0] -= 1  # The best is kept apart.
    room = most - 1
    for rank in range(_BINS - 1):
        if column.bins[rank] >= room:
            return scale, rank, room
        room -= column.bins[rank]
    return scale, _BINS - 1, room
