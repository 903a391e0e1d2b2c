"""The language's best and worst for a hypothesis, which knows whether its phone ends the word."""

import numpy as np

from streamdp.kernels.compiling import inline, kernel
from streamdp.language.network import LOOKAHEADS, Language, after_word, leaf_at, node_at
from streamdp.search.hmm.copies import NO_RIVAL, Copies, first_phone, next_rival
from streamdp.search.settings import Limits
from streamdp.search.trace import Trace
from streamdp.search.words import lookahead_at

_FULL = LOOKAHEADS.index("full")


@inline
def lookahead_of(
    copies: Copies,
    trace: Trace,
    language: Language,
    limits: Limits,
    origin: int,
    node: int,
    ends_word: bool,
    needed: float,
) -> float:
    """The look-ahead at `node` of the copy that began at `origin`: the best among its rivals.

    In a word's last phone, the longer words below its node are out of the question. That is dear to
    take into account, and is skipped where the result cannot exceed `needed`.
    """
    here, full = node_at(language, node), limits.lookahead_kind == _FULL
    best, phone = -np.inf, first_phone(copies, language, node)
    rival = next_rival(copies, trace, origin, phone, NO_RIVAL)
    while rival != NO_RIVAL:
        start = trace.boundaries[rival]
        lookahead = lookahead_at(language, limits, start.state, node)
        if not full:
            return lookahead
        if ends_word and here.own_leaf_end < here.leaf_end and lookahead > needed:
            lookahead, _ = extremes(
                language, limits, start.state, here.first_leaf, here.own_leaf_end
            )
        best = max(best, lookahead + start.score - trace.boundaries[origin].score)
        rival = next_rival(copies, trace, origin, phone, rival)
    return best


@kernel
def extremes(
    language: Language, limits: Limits, state: int, first_leaf: int, leaf_end: int
) -> tuple[float, float]:
    """The most and the least that the language adds to a path for one of these words."""
    best, worst = -np.inf, np.inf
    for leaf in range(first_leaf, leaf_end):
        log_prob, gain, _ = after_word(language, state, leaf_at(language, leaf).word)
        weight = limits.lm_weight * (log_prob + gain) + limits.word_bonus
        best, worst = max(best, weight), min(worst, weight)
    return best, worst
