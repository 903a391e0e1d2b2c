"""One frame of the HMM tree search.

Ney and Ortmanns, "Progress in Dynamic Programming Search for LVCSR", equations 3 to 7 and 11 to 14.
A hypothesis is keyed by a copy c of the tree, a node, and a state s in the fan of its phone:

    Q(t, c, s) = x_t[senone of s] + max over r of (Q(t-1, c, r) + log p(s | r))

where r is s itself, an earlier state of its fan, or a last state of the parent node's fan whose
right contexts include this node's phone. Words that end with the same language state, last phone
and right contexts recombine at a boundary, from which those right contexts are entered. Silence and
noises are hypotheses at the root; they end as arcs without a word, and keep the language state.
"""

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats, Records, inline, kernel
from streamdp.language.network import Language, node_at
from streamdp.language.tree import ROOT
from streamdp.lattice.graph import NO_WORD
from streamdp.search.column import Column, close_frame, spread
from streamdp.search.hmm.copies import NO_RIVAL, adopt, first_phone, next_rival, restore_states
from streamdp.search.hmm.dominance import drop_dominated
from streamdp.search.hmm.entering import enter_phones
from streamdp.search.hmm.fans import ANY, Fans
from streamdp.search.hmm.moves import Frame, Topology, after_transition, floor_of, take_steps
from streamdp.search.settings import Limits
from streamdp.search.trace import Run, Trace, add_arc, boundary_at, must_stop, open_frame
from streamdp.search.words import end_words

DOMINANCE_PERIOD = 4
"""Frames between checks. A dominated hypothesis stays so, and a check is dear."""
BEAM_SLACK = 1.1
"""While the histogram cuts the beam short, propose only this much wider than it left it."""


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
    run: Run,
) -> int:
    """As `BeamSearch._advance`. `scores` ends with that of garbage; `spare` is one hypothesis."""
    tally, margin = column.tally[0], topology.dominance_margin
    onsets = scores[len(scores) - len(topology.fans.context) :]
    for index in range(len(costs)):
        for senone in range(costs.shape[1]):
            scores[senone] = costs[index, senone] * topology.scales[senone]
        frame = Frame(scores, onsets, _beam(column, limits))
        open_frame(column, trace)
        _expand_within_phones(column, language, topology, frame)
        _leave_words(column, trace, language, limits, topology, frame, spare)
        enter_phones(column, trace, language, limits, topology, frame)
        close_frame(column, limits)
        if topology.copies.by_time:
            restore_states(column, trace)
        elif not tally.overflow and margin < limits.beam and tally.frame % DOMINANCE_PERIOD == 0:
            drop_dominated(column, language, limits, topology.fans.states, margin)
        if must_stop(column, trace, run, index):
            return index + 1
    return len(costs)


@inline
def _beam(column: Column, limits: Limits) -> float:
    if column.tally[0].active == 1:
        return limits.beam
    return min(limits.beam, BEAM_SLACK * spread(column, limits) + 1)


@inline
def _expand_within_phones(
    column: Column, language: Language, topology: Topology, frame: Frame
) -> None:
    fans = topology.fans
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        here, path = fans.states[hyp.phase], after_transition(topology.copies, hyp, 0.0)
        take_steps(column, language, fans, frame, path, hyp.node, here, here.first_step)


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
    fans, copies, floor = topology.fans, topology.copies, floor_of(column, frame)
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        here = fans.states[hyp.phase]
        if not here.ends_word or hyp.score + here.leave + hyp.lookahead <= floor:
            continue
        at_best = hyp.score + here.leave + (0.0 if hyp.node == ROOT else hyp.lookahead)
        if at_best < trace.extent[0].best - limits.word_beam:
            continue
        needed = floor - _best_onset(fans, frame, here.rights)
        if hyp.score + here.leave + hyp.lookahead <= needed:
            continue
        phone = first_phone(copies, language, hyp.node)
        rival = next_rival(copies, trace, hyp.origin, phone, NO_RIVAL)
        while rival != NO_RIVAL:
            spare[0] = hyp
            done, now = spare[0], hyp.end
            adopt(done, trace, rival)
            done.score, done.acoustic = done.score + here.leave, done.acoustic + here.leave
            if hyp.node != ROOT:
                left = fans.context[node_at(language, hyp.node).label]
                end_words(column, trace, language, limits, done, needed, now, left, here.rights)
            else:
                target = boundary_at(trace, column, now, done.state, copies.silence, ANY)
                if target >= 0:
                    add_arc(trace, done, target, NO_WORD, -1, 0.0, done.score)
            rival = next_rival(copies, trace, hyp.origin, phone, rival)


@inline
def _best_onset(fans: Fans, frame: Frame, rights: int) -> float:
    """Among these right contexts. A word need not end where none of them could begin."""
    best = -np.inf
    for phone in range(len(frame.onsets)):
        best = max(best, frame.onsets[phone] if fans.rights[rights, phone] else -np.inf)
    return best
