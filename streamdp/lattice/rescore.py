"""Scores a word graph with another language model.

Each node is split into one copy for every state that paths reach it in, which is exact for an
n-gram of any order.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdp.errors import LimitError
from streamdp.kernels.compiling import Doubles, Ints, Records, allocating_kernel, inline
from streamdp.language.automaton import NO_STATE, Automaton, LanguageModel, follow
from streamdp.language.ngram.tables import EMPTY_HISTORY, UNKNOWN
from streamdp.lattice.graph import NO_WORD, Lattice, own_words
from streamdp.lattice.paths import best_path
from streamdp.lattice.prune import thin

MAX_GROWTH = 32
"""Splitting may multiply the arcs by this, or reach `_ALWAYS_ALLOWED`; then paths are dropped."""
_ALWAYS_ALLOWED = 200_000
_NEVER = -200.0
"""ARPA files give -99 (in base 10) to tokens that are never predicted, such as `<s>`."""


class _Reading(NamedTuple):
    """A graph's words as an automaton's: word w is tokens[first[w] : first[w + 1]]."""

    first: Ints
    tokens: Ints
    unknown_log_prob: float
    """The score of a token, or a sentence end, that the automaton lacks."""


def rescore(lattice: Lattice, lm: LanguageModel, lm_weight: float | None = None) -> Lattice:
    """The same paths with the n-gram `lm` in place of their LM; penalties and boosts stay.

    A word is looked up as spelt, then in lower, upper and title case, and a phrase word by word.
    One that is still missing is `<unk>`, or as likely as the rarest word if there is no `<unk>`.
    """
    lattice = own_words(lattice)
    lm_weight = lattice.lm_weight if lm_weight is None else lm_weight
    result, log_probs = _bounded_product(lattice, lm)
    arcs = result.arcs
    arcs["score"] += lm_weight * log_probs - lattice.lm_weight * arcs["language"]
    arcs["language"] = log_probs
    return replace(result, lm_weight=lm_weight)


def _read(words: Sequence[str], lm: LanguageModel) -> _Reading:
    spelt = [_tokens(word, lm.word_ids) for word in words]
    unigrams = lm.automaton.arc_log_prob[: lm.automaton.first_arc[EMPTY_HISTORY + 1]]
    return _Reading(
        np.cumsum([0, *map(len, spelt)], dtype=np.int32),
        np.array([token for tokens in spelt for token in tokens], np.int32),
        float(unigrams[unigrams > _NEVER].min(initial=0)),
    )


def _tokens(word: str, ids: dict[str, int]) -> list[int]:
    for spelling in (word, word.lower(), word.upper(), word.title()):
        if spelling in ids:
            return [ids[spelling]]
    if len(parts := word.split()) > 1:
        return [token for part in parts for token in _tokens(part, ids)]
    return [ids.get(UNKNOWN, -1)]


def _bounded_product(lattice: Lattice, lm: LanguageModel) -> tuple[Lattice, Doubles]:
    """The split graph, still with its old scores, and the automaton's score for each arc."""
    reading = _read(lattice.words, lm)
    limit = max(MAX_GROWTH * len(lattice.arcs), _ALWAYS_ALLOWED)
    while True:
        nodes, copies, log_probs = _product(
            lattice.arcs, lm.automaton, reading, int(lm.start), limit
        )
        if len(nodes):
            break
        smaller = thin(lattice, len(lattice.arcs) / 2 / len(best_path(lattice)))
        if len(smaller.arcs) == len(lattice.arcs):
            raise LimitError(f"rescoring this word graph needs more than {limit:,} arcs")
        lattice = smaller
    order = np.argsort(copies[:, 2], kind="stable")
    copied, source, target = copies[order].T
    arcs = lattice.arcs.take(copied)
    arcs["source"], arcs["target"] = source, target
    return Lattice(lattice.times[nodes], arcs, lattice.words, lattice.lm_weight), log_probs[order]


@allocating_kernel
def _product(
    arcs: Records, lm: Automaton, reading: _Reading, start: int, limit: int
) -> tuple[Ints, Ints, Doubles]:
    """The original of each new node, and each new arc's (original, source, target) and score.

    There are no nodes if it would take more than `limit` arcs.
    """
    end = arcs[-1].target
    # Arcs come sorted by target, so the copies of a node are numbered together, after its sources.
    first_copy = np.ones(end + 2, np.int32)
    first_copy[0] = 0
    original, states = np.empty(limit + 1, np.int32), np.empty(limit + 1, np.int32)
    original[0], states[0] = 0, start
    copies, log_probs = np.empty((limit, 3), np.int32), np.empty(limit)
    numbers, count = {(arcs[0].source, start): 0}, 0
    for index, arc in enumerate(arcs):
        for source in range(first_copy[arc.source], first_copy[arc.source + 1]):
            log_prob, state = _say(lm, reading, states[source], arc.word)
            if arc.target == end:
                log_prob, state = log_prob + _ending(lm, reading, state), NO_STATE
            if count == limit:
                return original[:0], copies, log_probs
            target = numbers.setdefault((arc.target, state), len(numbers))
            original[target], states[target] = arc.target, state
            copies[count, 0], copies[count, 1], copies[count, 2] = index, source, target
            log_probs[count] = log_prob
            count += 1
        first_copy[arc.target + 1] = len(numbers)
    return original[: len(numbers)], copies[:count], log_probs[:count]


@inline
def _say(lm: Automaton, reading: _Reading, state: int, word: int) -> tuple[float, int]:
    total = 0.0
    if word != NO_WORD:
        for index in range(reading.first[word], reading.first[word + 1]):
            log_prob, following = follow(lm, state, reading.tokens[index])
            if log_prob == -np.inf:
                log_prob, following = reading.unknown_log_prob, EMPTY_HISTORY
            total, state = total + log_prob, following
    return total, state


@inline
def _ending(lm: Automaton, reading: _Reading, state: int) -> float:
    log_prob = lm.final_log_prob[state]
    return log_prob if log_prob > -np.inf else reading.unknown_log_prob
