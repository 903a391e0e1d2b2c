"""How hypotheses begin a phone: within a word, at a word's start, or between words."""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Records, as_int, inline
from streamdp.language.network import Language, node_at, roots
from streamdp.language.tree import ROOT
from streamdp.search.column import Column, Path, offer
from streamdp.search.hmm.copies import copy_of, leads
from streamdp.search.hmm.fans import ALONE, FIRST, INSIDE, LAST, Fans
from streamdp.search.hmm.lookahead import lookahead_of
from streamdp.search.hmm.moves import (
    Frame,
    Topology,
    after_transition,
    floor_of,
    is_open,
    take_steps,
)
from streamdp.search.settings import Limits
from streamdp.search.trace import START, Trace
from streamdp.search.words import lookahead_between_words


class Way(NamedTuple):
    """Out of a phone, to the children of `parent` that are among `rights`."""

    parent: int
    position: int
    """Where the parent's children stand in their words: FIRST or INSIDE."""
    left: int
    rights: int


@inline
def enter_phones(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    frame: Frame,
) -> None:
    """From the phones that end inside words, and then from this frame's boundaries."""
    fans, copies, extent = topology.fans, topology.copies, trace.extent[0]
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        here = fans.states[hyp.phase]
        total = hyp.score + hyp.lookahead + here.leave
        if not here.ends_word and total > floor_of(column, frame):
            path = after_transition(copies, hyp, np.float64(here.leave))
            left = node_at(language, hyp.node)
            way = Way(as_int(hyp.node), INSIDE, as_int(left.label), as_int(here.rights))
            _descend(column, trace, language, limits, topology, frame, path, way)
    now = column.tally[0].frame
    for origin in range(extent.first_boundary if now else START, extent.boundaries):
        boundary = trace.boundaries[origin]
        if boundary.score < extent.best - limits.word_beam:
            continue
        lookahead = lookahead_between_words(language, limits, boundary.state)
        # Rivals may do better than the boundary itself.
        bound = max(limits.word_bonus, lookahead) if copies.by_time else lookahead
        path = Path(
            copy_of(copies, boundary.state, origin), boundary.score, bound, origin, 0.0, now
        )
        if boundary.score + bound > floor_of(column, frame):
            for root in roots(language):
                way = Way(root, FIRST, as_int(boundary.node), as_int(boundary.phase))
                _descend(column, trace, language, limits, topology, frame, path, way)
            if fans.rights[boundary.phase, copies.silence]:
                _enter_fillers(column, trace, topology, frame, path, lookahead)


@inline
def _descend(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    frame: Frame,
    path: Path,
    way: Way,
) -> None:
    """A child's phone begins twice over: as part of longer words, and as the last of its own."""
    fans, copies, parent = topology.fans, topology.copies, node_at(language, way.parent)
    for node in range(parent.first_child, parent.child_end):
        here = node_at(language, node)
        # What the language must leave of the path's score for the phone to be worth beginning.
        needed = floor_of(column, frame) - frame.onsets[here.label] - path.score
        if path.lookahead <= needed or not fans.rights[way.rights, here.label]:
            continue
        if way.position == FIRST and not leads(copies, trace, path.origin, here.label):
            continue
        for last in range(2):
            words = (
                here.own_leaf_end - here.first_leaf if last else here.leaf_end - here.own_leaf_end
            )
            if not words:
                continue
            fan = fans.states[fans.entry[way.position | last * LAST, here.label, way.left]]
            first = _first_open_step(column, language, fans, frame, path, node, fan)
            if first == fan.step_end:
                continue
            # The look-ahead is the dearest test, so it comes last.
            lookahead = lookahead_of(
                copies, trace, language, limits, path.origin, node, last > 0, needed
            )
            if lookahead > needed:
                onward = Path(
                    path.state, path.score, lookahead, path.origin, path.acoustic, path.start
                )
                take_steps(column, language, fans, frame, onward, node, fan, first)


@inline
def _first_open_step(
    column: Column,
    language: Language,
    fans: Fans,
    frame: Frame,
    path: Path,
    node: int,
    fan: Records,
) -> int:
    for number in range(fan.first_step, fan.step_end):
        if is_open(column, language, fans, frame, path, node, fan, fans.steps[number]):
            return number
    return fan.step_end


@inline
def _enter_fillers(
    column: Column, trace: Trace, topology: Topology, frame: Frame, path: Path, lookahead: float
) -> None:
    fans, silence = topology.fans, topology.copies.silence
    if not leads(topology.copies, trace, path.origin, silence):
        return
    for filler in fans.fillers:
        penalty = topology.silence_penalty if filler == silence else topology.filler_penalty
        step = fans.steps[fans.states[fans.entry[ALONE, filler, silence]].first_step]
        gain = np.float64(frame.scores[step.senone])
        if path.score - penalty + gain + lookahead > floor_of(column, frame):
            paid = Path(path.state, path.score - penalty, lookahead, path.origin, 0.0, path.start)
            offer(column, paid, ROOT, step.target, gain, lookahead, column.tally[0].frame + 1)
