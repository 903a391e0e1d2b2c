"""The one form of language model: a deterministic state machine over words, in flat arrays.

A word with no arc from a state is looked up in that state's back-off state, at a price. An n-gram
backs off to ever shorter histories; a grammar has no back-off at all. All weights are natural
logs, and higher is better.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, frozen, inline, kernel

NO_STATE = -1
_UNKNOWN_LOG_PROB = -14.0


class Automaton(NamedTuple):
    first_arc: Ints
    """[states + 1]. A state's arcs are sorted by word."""
    arc_word: Ints
    arc_log_prob: Floats
    arc_next: Ints
    backoff_state: Ints
    backoff_log_prob: Floats
    final_log_prob: Floats
    """For ending the sentence in each state; -inf where it may not end."""


@dataclass(frozen=True)
class LanguageModel:
    words: Sequence[str]
    automaton: Automaton
    start: int

    @cached_property
    def word_ids(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.words)}

    def log_prob(self, sentence: Iterable[str]) -> float:
        """The score of a whole sentence, its end included; -inf if the model does not allow it."""
        state, total = self.start, 0.0
        for word in sentence:
            log_prob, state = follow(self.automaton, state, self.word_ids.get(word, -1))
            if state == NO_STATE:
                return -np.inf
            total += log_prob
        return total + float(self.automaton.final_log_prob[state])

    def estimate(self, words: Sequence[str]) -> tuple[float, float]:
        """An n-gram's log-probability of any words, and that of an ending after them."""
        numbers = np.array([self.word_ids.get(word, -1) for word in words], np.int32)
        return _estimate(self.automaton, int(self.start), numbers)


@inline
def lower_bound(keys: Ints, low: int, high: int, key: int) -> int:
    """The first index in [low, high) whose key is not below `key`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if keys[np.uint32(middle)] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def follow(lm: Automaton, state: int, word: int) -> tuple[float, int]:
    """The word's log-probability and the next state, or (-inf, NO_STATE)."""
    backed_off = 0.0
    while state != NO_STATE:
        first, end = lm.first_arc[state], lm.first_arc[state + 1]
        arc = first + word  # Right at once in a state that lists every word.
        if not (first <= arc < end and lm.arc_word[arc] == word):
            arc = lower_bound(lm.arc_word, first, end, word)
        if arc < end and lm.arc_word[arc] == word:
            return backed_off + lm.arc_log_prob[arc], lm.arc_next[arc]
        backed_off += lm.backoff_log_prob[state]
        state = lm.backoff_state[state]
    return -np.inf, NO_STATE


@kernel
def _estimate(lm: Automaton, start: int, words: Ints) -> tuple[float, float]:
    state, total = start, 0.0
    for word in words:
        log_prob, state = follow(lm, state, word)
        if state == NO_STATE:
            log_prob, state = _UNKNOWN_LOG_PROB, max(lm.backoff_state[start], 0)
        total += log_prob
    return total, lm.final_log_prob[state]


def pack(
    arcs: Sequence[Mapping[int, tuple[float, int]]],
    final_log_prob: Sequence[float],
    backoffs: Sequence[tuple[float, int]] | None = None,
) -> Automaton:
    """From each state's {word: (log_prob, next state)} and its (log_prob, back-off state)."""
    rows = [(word, *state[word]) for state in arcs for word in sorted(state)]
    backoffs = backoffs or [(0.0, NO_STATE)] * len(arcs)
    return Automaton(
        frozen(np.cumsum([0, *map(len, arcs)], dtype=np.int32)),
        frozen(np.array([row[0] for row in rows], np.int32)),
        frozen(np.array([row[1] for row in rows], np.float32)),
        frozen(np.array([row[2] for row in rows], np.int32)),
        frozen(np.array([state for _, state in backoffs], np.int32)),
        frozen(np.array([log_prob for log_prob, _ in backoffs], np.float32)),
        frozen(np.array(final_log_prob, np.float32)),
    )
