"""Where a hypothesis meets the language model: look-ahead, word ends and the sentence's end."""

import numpy as np

from streamdp.kernels.compiling import Flags, Records, as_int, inline, kernel
from streamdp.language.automaton import NO_STATE
from streamdp.language.network import (
    Language,
    after_word,
    at_end,
    leaf_at,
    lookahead,
    node_at,
    roots,
)
from streamdp.language.tree import ROOT
from streamdp.lattice.graph import NO_WORD
from streamdp.search.column import Column
from streamdp.search.settings import Limits
from streamdp.search.trace import Trace, add_arc, boundary_at, open_boundaries

COMPLETE, UNFINISHED_SENTENCE, UNFINISHED_WORD = range(3)
"""Ever laxer ways to end a segment. Each is tried only if the one before finds no path."""
ALL_MAY_END = np.zeros(0, np.bool_)
"""As `may_end`, this stands for a true flag for every hypothesis."""


@inline
def lookahead_at(language: Language, limits: Limits, state: int, node: int) -> float:
    """What the word in progress at `node` can add to the score, at best, when it ends."""
    return (
        limits.lm_weight * lookahead(language, state, node, limits.lookahead_kind)
        + limits.word_bonus
    )


@kernel
def lookahead_between_words(language: Language, limits: Limits, state: int) -> float:
    """The best of ending the sentence, which forfeits a half-said phrase's boost, and going on."""
    log_prob, forfeit = at_end(language, state)
    best = limits.lm_weight * (log_prob + forfeit)
    for root in roots(language):
        best = max(best, lookahead_at(language, limits, state, root))
    return best


@inline
def word_end(
    language: Language, limits: Limits, hyp: Records, leaf: int
) -> tuple[int, float, float, int]:
    """If `hyp` ends as `leaf`: the word, its log-probability, the path's score, the state."""
    entry = leaf_at(language, leaf)
    log_prob, gain, state = after_word(language, hyp.state, entry.word)
    score = hyp.score + entry.log_prob + limits.lm_weight * (log_prob + gain) + limits.word_bonus
    return entry.word, log_prob, score, state


@kernel
def end_words(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    hyp: Records,
    floor: float,
    frame: int,
    node: int,
    phase: int,
) -> None:
    """Record the words that end at `hyp` and beat `floor`, at boundaries (`node`, `phase`)."""
    here = node_at(language, hyp.node)
    for leaf in range(here.first_leaf, here.own_leaf_end):
        word, log_prob, score, state = word_end(language, limits, hyp, leaf)
        if score > floor and score >= trace.extent[0].best - limits.word_beam:
            target = boundary_at(trace, column, frame, state, node, phase)
            if target >= 0:
                add_arc(trace, hyp, target, word, leaf, log_prob, score)


@kernel
def end_sentence(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    may_end: Flags,
    broken_off: int,
) -> int:
    """Lead the active hypotheses to one last boundary, and return it; -1 on overflow.

    If all are in the middle of a word, that becomes the word `broken_off`, which may be NO_WORD.
    """
    open_boundaries(trace)
    extent = trace.extent[0]
    for laxity in (COMPLETE, UNFINISHED_SENTENCE, UNFINISHED_WORD):
        for index in range(column.tally[0].active):
            hyp, finished = column.active[index], len(may_end) == 0 or may_end[index]
            here = node_at(language, hyp.node)
            low, high = as_int(here.first_leaf), as_int(here.own_leaf_end)
            if laxity == UNFINISHED_WORD or (hyp.node == ROOT and finished):
                low, high = -1, 0  # It ends without a word.
            elif not finished:
                continue
            for leaf in range(low, high):
                _end_path(column, trace, language, limits, hyp, leaf, laxity, broken_off)
        if column.tally[0].overflow or extent.boundaries > extent.first_boundary:
            break
    return -1 if column.tally[0].overflow else extent.first_boundary


@inline
def _end_path(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    hyp: Records,
    leaf: int,
    laxity: int,
    broken_off: int,
) -> None:
    word, log_prob, score, state = NO_WORD, 0.0, hyp.score, hyp.state
    if leaf >= 0:
        word, log_prob, score, state = word_end(language, limits, hyp, leaf)
        if state == NO_STATE:
            return
    elif hyp.node != ROOT:
        word = broken_off
    final, forfeit = at_end(language, state)
    said_nothing = leaf < 0 and trace.boundaries[hyp.origin].depth == 0
    if final == -np.inf and (laxity != COMPLETE or said_nothing):
        final = 0.0
    score += limits.lm_weight * (final + forfeit)
    if score > -np.inf:
        target = boundary_at(trace, column, column.tally[0].frame, NO_STATE, ROOT, 0)
        if target >= 0:
            add_arc(trace, hyp, target, word, leaf, log_prob + final, score)


@kernel
def likeliest_word(language: Language, limits: Limits, hyp: Records, margin: float) -> int:
    """The best word that ends at `hyp`, unless a longer one is likelier by `margin`."""
    best_word, best = NO_WORD, hyp.score + hyp.lookahead - margin
    here = node_at(language, hyp.node)
    for leaf in range(here.first_leaf, here.own_leaf_end):
        word, _, score, _ = word_end(language, limits, hyp, leaf)
        if score > best:
            best_word, best = word, score
    return best_word
