"""Subtree dominance pruning, which Ney and Ortmanns mention in section 4.

Hypotheses at one state of different copies of the tree will hear the same sounds, and differ only
in what the language model gives the word that they end as. One whose best word loses to the worst
word of another cannot win. With a bigram that is exact. With a longer history the next word might
have turned the scales, and the loser might have been wanted in the word graph: hence a margin.
"""

import numpy as np

from streamdp.kernels.compiling import Records, inline, kernel
from streamdp.language.network import Language, node_at
from streamdp.language.tree import ROOT
from streamdp.search.column import Column, clear_proposals, probe, propose
from streamdp.search.hmm.lookahead import extremes
from streamdp.search.settings import Limits

MOST_WORDS = 8
"""Below a node. Among more, the worst is dear to find and seldom beats anything."""


@kernel
def drop_dominated(
    column: Column, language: Language, limits: Limits, states: Records, margin: float
) -> None:
    """Among the active hypotheses, whose lookahead must be the full look-ahead.

    The table of proposals is free between frames, and holds the leader at each state: its total,
    its index as `origin` and, once that is needed, its worst word's score as `lookahead`, with
    `start` set to say so. A hypothesis that loses is marked in its `slot`.
    """
    tally = column.tally[0]
    clear_proposals(column)
    for index in range(tally.active):
        hyp = column.active[index]
        if hyp.node != ROOT:
            entry = propose(column, 0, hyp.node, hyp.phase, hyp.score + hyp.lookahead, 0.0)
            if entry >= 0:
                column.proposed[entry].origin, column.proposed[entry].start = index, False
    for index in range(1, tally.active):
        hyp = column.active[index]
        entry, _ = probe(column.slots, column.proposed, 0, tally.proposed, 0, hyp.node, hyp.phase)
        best = hyp.score + hyp.lookahead + margin
        hyp.slot = 0
        if entry >= 0 and best < column.proposed[entry].score:
            note = column.proposed[entry]
            leader = column.active[note.origin]
            if not note.start:
                note.lookahead, note.start = _worst_word(language, limits, states, leader), True
            hyp.slot = -1 if best < leader.score + note.lookahead else 0
    kept = 1
    for index in range(1, tally.active):
        if column.active[index].slot == 0:
            column.active[kept] = column.active[index]
            kept += 1
    tally.active = kept


@inline
def _worst_word(language: Language, limits: Limits, states: Records, hyp: Records) -> float:
    here = node_at(language, hyp.node)
    low, high = here.own_leaf_end, here.leaf_end
    if states[hyp.phase].ends_word:
        low, high = here.first_leaf, here.own_leaf_end
    if high - low > MOST_WORDS:
        return -np.inf
    return extremes(language, limits, hyp.state, low, high)[1]
