"""One frame of the HMM tree search.

Ney and Ortmanns, "Progress in Dynamic Programming Search for LVCSR", equations 3 to 7 and 11 to 14.
A hypothesis is keyed by a copy c of the tree, a node, and a state s in the fan of its phone:

    Q(t, c, s) = x_t[senone of s] + max over r of (Q(t-1, c, r) + log p(s | r))

where r is s itself, an earlier state of its fan, or a last state of the parent node's fan whose
right contexts include this node's phone. Words that end with the same language state, last phone
and right contexts recombine at a boundary, from which those right contexts are entered. Silence and
noises are hypotheses at the root; they end as arcs without a word, and keep the language state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernel import Floats, Ints, Records, inline, kernel
from streamdp.language.network import Language, node_at, roots
from streamdp.language.tree import ROOT
from streamdp.lattice.graph import NO_WORD
from streamdp.search.column import Column, close_frame, open_frame, propose, set_history
from streamdp.search.hmm.copies import (
    NO_RIVAL,
    Copies,
    adopt,
    copy_of,
    first_phone,
    leads,
    next_rival,
    restore_states,
)
from streamdp.search.hmm.dominance import drop_dominated
from streamdp.search.hmm.fans import ALONE, ANY, FIRST, INSIDE, LAST, Fans
from streamdp.search.hmm.outlook import outlook_of
from streamdp.search.settings import Limits
from streamdp.search.trace import START, Trace, add_arc, boundary_at, open_boundaries
from streamdp.search.words import end_words, outlook_between_words

DOMINANCE_PERIOD = 4
"""Frames between checks. A dominated hypothesis stays so, and a check costs half a frame."""
BEAM_SLACK = 1.1
"""While the histogram cuts the beam short, propose only this much wider than it left it."""


class Topology(NamedTuple):
    fans: Fans
    copies: Copies
    scales: Floats
    """From each column's cost to its score."""
    silence_penalty: float
    filler_penalty: float
    dominance_margin: float


class Frame(NamedTuple):
    scores: Floats
    """Of each senone. None is above 0."""
    onsets: Floats
    """For each phone, how much worse than the best it would fit the next few frames."""
    beam: float


class Path(NamedTuple):
    """A hypothesis on its way to another state."""

    copy: int
    score: float
    outlook: float
    """The last that it had, which no later one exceeds."""
    origin: int
    acoustic: float
    start: int


@kernel
def advance(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    costs: NDArray[np.uint8],
    scores: Floats,
    spare: Records,
    active: Ints,
    max_arcs: int,
) -> int:
    """As `BeamSearch._advance`. `scores` ends with that of garbage; `spare` is one hypothesis."""
    tally, margin = column.tally[0], topology.dominance_margin
    for index in range(len(costs)):
        for senone in range(costs.shape[1]):
            scores[senone] = costs[index, senone] * topology.scales[senone]
        frame = Frame(scores, scores[len(scores) - len(topology.fans.context) :], _beam(column, limits))
        open_frame(column)
        open_boundaries(trace)
        _expand_within_phones(column, language, topology, frame)
        _leave_words(column, trace, language, limits, topology, frame, spare)
        _enter_phones(column, trace, language, limits, topology, frame)
        if tally.overflow:
            return index
        close_frame(column, limits)
        if topology.copies.by_time:
            restore_states(column, trace)
        elif margin < limits.beam and tally.frame % DOMINANCE_PERIOD == 0:
            drop_dominated(column, language, limits, topology.fans.states, margin)
        active[index] = tally.active
        if trace.extent[0].arcs > max_arcs:
            return index + 1
    return len(costs)


@inline
def _beam(column: Column, limits: Limits) -> float:
    tally = column.tally[0]
    if tally.active < limits.max_active or tally.active == 1:
        return limits.beam
    best = worst = column.active[0].score + column.active[0].outlook
    for index in range(tally.active):
        worst = min(worst, column.active[index].score + column.active[index].outlook)
    return min(limits.beam, BEAM_SLACK * (best - worst) + 1)


@inline
def _floor(column: Column, frame: Frame) -> float:
    return column.tally[0].best - frame.beam


@inline
def _path(copies: Copies, token: Records, log_prob: float) -> Path:
    """`token` after a transition."""
    copy, acoustic = copy_of(copies, token.state, token.origin), token.acoustic + log_prob
    origin, start = np.int64(token.origin), np.int64(token.start)
    return Path(copy, token.score + log_prob, np.float64(token.outlook), origin, acoustic, start)


@inline
def _offer(column: Column, path: Path, node: int, phase: int, gain: float, outlook: float) -> None:
    index = propose(column, path.copy, node, phase, path.score + gain, outlook)
    if index >= 0:
        end = column.tally[0].frame + 1
        set_history(column.proposed[index], path.origin, path.acoustic + gain, path.start, end)


@inline
def _expand_within_phones(
    column: Column, language: Language, topology: Topology, frame: Frame
) -> None:
    fans = topology.fans
    for index in range(column.tally[0].active):
        token = column.active[index]
        here, path = fans.states[token.phase], _path(topology.copies, token, 0.0)
        for number in range(here.first_step, here.step_end):
            step = fans.steps[number]
            gain = np.float64(step.log_prob) + frame.scores[step.senone]
            if path.score + path.outlook + gain > _floor(column, frame) and (
                here.ends_word
                or step.rights == here.rights
                or _leads_on(language, fans, token.node, step.rights)
            ):
                _offer(column, path, token.node, step.target, gain, path.outlook)


@inline
def _leads_on(language: Language, fans: Fans, node: int, rights: int) -> bool:
    """Whether one of these right contexts is a child of `node`."""
    parent = node_at(language, node)
    for child in range(parent.first_child, parent.child_end):
        if fans.rights[rights, node_at(language, child).label]:
            return True
    return False


@inline
def _leave_words(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    frame: Frame,
    spare: Records,
) -> None:
    fans, copies, floor = topology.fans, topology.copies, _floor(column, frame)
    for index in range(column.tally[0].active):
        token = column.active[index]
        here = fans.states[token.phase]
        if not here.ends_word or token.score + here.leave + token.outlook <= floor:
            continue
        at_best = token.score + here.leave + (0.0 if token.node == ROOT else token.outlook)
        if at_best < trace.extent[0].best - limits.word_beam:
            continue
        needed = floor - _best_onset(fans, frame, here.rights)
        if token.score + here.leave + token.outlook <= needed:
            continue
        phone = first_phone(copies, language, token.node)
        rival = next_rival(copies, trace, token.origin, phone, NO_RIVAL)
        while rival != NO_RIVAL:
            spare[0] = token
            done, now = spare[0], token.end
            adopt(done, trace, rival)
            done.score, done.acoustic = done.score + here.leave, done.acoustic + here.leave
            if token.node != ROOT:
                left = fans.context[node_at(language, token.node).label]
                end_words(column, trace, language, limits, done, needed, now, left, here.rights)
            else:
                target = boundary_at(trace, column, now, done.state, copies.silence, ANY)
                if target >= 0:
                    add_arc(trace, done, target, NO_WORD, -1, 0.0, done.score)
            rival = next_rival(copies, trace, token.origin, phone, rival)


@inline
def _best_onset(fans: Fans, frame: Frame, rights: int) -> float:
    best = -np.inf
    for phone in range(len(frame.onsets) - 1):
        best = max(best, frame.onsets[phone] if fans.rights[rights, phone] else -np.inf)
    return best


@inline
def _enter_phones(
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
        token = column.active[index]
        here = fans.states[token.phase]
        if not here.ends_word and token.score + token.outlook + here.leave > _floor(column, frame):
            path, left = _path(copies, token, np.float64(here.leave)), node_at(language, token.node)
            way = Way(np.int64(token.node), INSIDE, np.int64(left.label), np.int64(here.rights))
            _descend(column, trace, language, limits, topology, frame, path, way)
    now = column.tally[0].frame
    for origin in range(extent.first_boundary if now else START, extent.boundaries):
        boundary = trace.boundaries[origin]
        if boundary.score < extent.best - limits.word_beam:
            continue
        outlook = outlook_between_words(language, limits, boundary.state)
        # Rivals may do better than the boundary itself.
        bound = max(limits.word_bonus, outlook) if copies.by_time else outlook
        path = Path(copy_of(copies, boundary.state, origin), boundary.score, bound, origin, 0.0, now)
        if boundary.score + bound > _floor(column, frame):
            for root in roots(language):
                way = Way(root, FIRST, np.int64(boundary.node), np.int64(boundary.phase))
                _descend(column, trace, language, limits, topology, frame, path, way)
            if fans.rights[boundary.phase, copies.silence]:
                _enter_fillers(column, trace, topology, frame, path, outlook)


class Way(NamedTuple):
    """Out of a phone, to the children of `parent` that are among `rights`."""

    parent: int
    position: int
    """Of those children in their words: FIRST or INSIDE."""
    left: int
    rights: int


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
        needed = _floor(column, frame) - frame.onsets[here.label] - path.score
        if path.outlook <= needed or not fans.rights[way.rights, here.label]:
            continue
        if way.position == FIRST and not leads(copies, trace, path.origin, here.label):
            continue
        for last in range(2):
            if (here.own_leaf_end == here.first_leaf) if last else here.leaf_end == here.own_leaf_end:
                continue
            fan = fans.states[fans.entry[way.position | last * LAST, here.label, way.left]]
            outlook, known = path.outlook, False
            for number in range(fan.first_step, fan.step_end):
                step = fans.steps[number]
                gain = np.float64(frame.scores[step.senone])
                if path.score + outlook + gain <= _floor(column, frame):
                    continue
                if not last and not _leads_on(language, fans, node, step.rights):
                    continue
                if not known:  # It is the dearest test, so it comes last.
                    outlook = outlook_of(copies, trace, language, limits, path.origin, node, last > 0, needed)
                    known = True
                if outlook <= needed:
                    break
                if path.score + outlook + gain > _floor(column, frame):
                    _offer(column, path, node, step.target, gain, outlook)


@inline
def _enter_fillers(
    column: Column, trace: Trace, topology: Topology, frame: Frame, path: Path, outlook: float
) -> None:
    fans, silence = topology.fans, topology.copies.silence
    if not leads(topology.copies, trace, path.origin, silence):
        return
    for filler in fans.fillers:
        penalty = topology.silence_penalty if filler == silence else topology.filler_penalty
        step = fans.steps[fans.states[fans.entry[ALONE, filler, silence]].first_step]
        gain = np.float64(frame.scores[step.senone])
        if path.score - penalty + gain + outlook > _floor(column, frame):
            paid = Path(path.copy, path.score - penalty, outlook, path.origin, 0.0, path.start)
            _offer(column, paid, ROOT, step.target, gain, outlook)
