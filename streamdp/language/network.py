"""All that a search knows about language: a lexical tree, a language model and a boost.

The boost is a second, small automaton that runs beside the model and adds to its scores. It has a
tree of its own, for its words old and new, so favouring phrases neither copies nor changes the
shared model. That tree's nodes and leaves are numbered after the main one's, and a search state
packs the states of both automata into one integer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats, Records, as_int, frozen, inline, kernel, typed_once
from streamdp.kernels.instructions import prefetch
from streamdp.language.automaton import NO_STATE, Automaton, LanguageModel, follow, pack
from streamdp.language.lookahead import (
    Lookahead,
    best_below,
    best_in_range,
    best_on_chain,
    build_lookahead,
)
from streamdp.language.tree import ROOT, Pronunciation, Tree, build_tree

NEW_WORD_LOG_PROB = -14.0
"""A boosted word that the model lacks is this likely before its boost, as a rare word is."""

OTHER_WORD = "<other>"
"""In the language model of an open vocabulary, it stands for every word that is not listed."""

LOOKAHEADS = ("none", "unigram", "full")
_NONE, _UNIGRAM = 0, 1

# The cache is shared by all streams without a lock, so an entry is one 64-bit word: 32 bits of
# the scrambled key and the value. The other bits of the key are its index, so a match is exact.
_CACHE_BITS = 16
_KEY_MASK = (1 << 32 + _CACHE_BITS) - 1
_SCRAMBLE = 0x2_7D4E_B2F1_65C5
_LOW = 0xFFFF_FFFF


@typed_once
class Language(NamedTuple):
    """The arrays that kernels read, through the steps below."""

    tree: Tree
    lm: Automaton
    table: Lookahead
    base: int
    """The state that knows no history, or NO_STATE in a grammar."""
    base_best: Floats
    """The look-ahead of the state `base` at each node."""
    cache: NDArray[np.int64]
    vocabulary: int
    new_word_log_prob: float
    boost_tree: Tree
    boost: Automaton
    boost_table: Lookahead


@dataclass(frozen=True, eq=False)
class Network:
    words: Sequence[str]
    start: int
    language: Language

    @classmethod
    def build(cls, lm: LanguageModel, lexicon: Sequence[Sequence[Pronunciation]]) -> "Network":
        """`lexicon` has the pronunciations of each of the model's words."""
        tree = build_tree(enumerate(lexicon))
        return cls.assemble(lm, tree, build_lookahead(lm.automaton, tree))

    @classmethod
    def assemble(cls, lm: LanguageModel, tree: Tree, table: Lookahead) -> "Network":
        base = lm.start
        while lm.automaton.backoff_state[base] != NO_STATE:
            base = int(lm.automaton.backoff_state[base])
        if (lm.automaton.backoff_state == NO_STATE).sum() == 1:
            base_best = best_below(table, tree, base)
        else:
            base, base_best = NO_STATE, frozen(np.zeros(len(tree.nodes), np.float32))
        cache = np.zeros(1 << _CACHE_BITS, np.int64)
        boost, boost_tree = pack([{}], [0.0]), build_tree([], len(tree.nodes), len(tree.leaves))
        boosting = boost_tree, boost, build_lookahead(boost, boost_tree)
        new_word = 0.0 if is_absent(lm) else NEW_WORD_LOG_PROB
        language = Language(
            tree, lm.automaton, table, base, base_best, cache, len(lm.words), new_word, *boosting
        )
        return cls(lm.words, lm.start, language)

    def boosted(
        self,
        boost: Automaton,
        expected_log_prob: Floats,
        lexicon: Mapping[int, Sequence[Pronunciation]],
        words: Sequence[str],
    ) -> "Network":
        """This network with `boost` added to its scores.

        The boost starts in state 0, where a word with no arc gains nothing and stays. Its back-off
        and final weights take back the gain of a phrase that is left half-way. For each of its
        arcs, `expected_log_prob` estimates the model's score plus the gain, as look-ahead.
        `lexicon` pronounces its words, and `words` extends this network's with the new ones.
        """
        main = self.language.tree
        tree = build_tree(lexicon.items(), len(main.nodes), len(main.leaves))
        expected = boost._replace(arc_log_prob=expected_log_prob)
        table = build_lookahead(expected, tree, len(main.leaves))
        language = self.language._replace(boost_tree=tree, boost=boost, boost_table=table)
        return replace(self, words=words, language=language)

    @cached_property
    def labels_used(self) -> frozenset[int]:
        trees = self.language.tree, self.language.boost_tree
        labels = np.concatenate([tree.nodes["label"][1:] for tree in trees])
        return frozenset(np.bincount(labels).nonzero()[0].tolist())

    def labels(self, leaf: int) -> list[int]:
        """The pronunciation at a leaf."""
        labels, node = [], node_at(self.language, ROOT)
        if leaf >= node["leaf_end"]:
            node = node_at(self.language, len(self.language.tree.nodes))
        while leaf >= node["own_leaf_end"]:
            children = range(node["first_child"], node["child_end"])
            node = next(n for c in children if leaf < (n := node_at(self.language, c))["leaf_end"])
            labels.append(int(node["label"]))
        return labels


def no_language_model() -> LanguageModel:
    """For an open vocabulary in which any word may follow any other, at no cost."""
    return LanguageModel([OTHER_WORD], pack([{0: (0.0, 0)}], [0.0]), 0)


def is_absent(lm: LanguageModel) -> bool:
    return len(lm.words) == 1 and lm.words[0] == OTHER_WORD


@inline
def roots(language: Language) -> tuple[int, int]:
    """Where words begin: the roots of the main tree and of the boost's."""
    return ROOT, len(language.tree.nodes)


@inline
def node_at(language: Language, node: int) -> Records:
    size = len(language.tree.nodes)
    return language.tree.nodes[node] if node < size else language.boost_tree.nodes[node - size]


@inline
def child_with(language: Language, parent: Records, label: int) -> int:
    """The first child whose label is not below `label`, or `parent.child_end`."""
    low, count = as_int(parent.first_child), as_int(parent.child_end - parent.first_child)
    while count > 0:
        half = count >> 1
        below = node_at(language, low + half).label < label
        low, count = low + below * (count - half), half
    return low


@inline
def leaf_at(language: Language, leaf: int) -> Records:
    size = len(language.tree.leaves)
    return language.tree.leaves[leaf] if leaf < size else language.boost_tree.leaves[leaf - size]


@inline
def expect_children(language: Language, node: Records) -> None:
    """Memory is slow, and a hypothesis that has reached `node` will need these in a few frames."""
    prefetch(language.tree.nodes, node.first_child)
    prefetch(language.tree.nodes, (node.first_child + node.child_end) >> 1)
    prefetch(language.base_best, node.first_child)
    prefetch(language.tree.leaves, node.first_leaf)


@kernel
def after_word(language: Language, state: int, word: int) -> tuple[float, float, int]:
    """The word's log-probability, its boost, and the next state; NO_STATE if it is not allowed."""
    if word < language.vocabulary:
        log_prob, lm_state = follow(language.lm, state & _LOW, word)
    else:
        log_prob, lm_state = language.new_word_log_prob, language.base
    if lm_state == NO_STATE:
        return -np.inf, 0.0, NO_STATE
    gain, boost_state = follow(language.boost, state >> 32, word)
    if boost_state == NO_STATE:
        gain, boost_state = language.boost.final_log_prob[state >> 32], 0
    return log_prob, gain, boost_state << 32 | lm_state


@inline
def at_end(language: Language, state: int) -> tuple[float, float]:
    """The log-probability of ending the sentence, and the boost that this takes back."""
    return language.lm.final_log_prob[state & _LOW], language.boost.final_log_prob[state >> 32]


@inline
def lookahead(language: Language, state: int, node: int, depth: int) -> float:
    """The best that any word below `node` can score next. `depth` indexes LOOKAHEADS."""
    if depth == _NONE:
        return 0.0
    size = len(language.tree.nodes)
    if node >= size:
        unboosted = len(language.boost_tree.leaves) == 0
        return -np.inf if unboosted else _boost_lookahead(language, state >> 32, node - size)
    forfeit = language.boost.final_log_prob[state >> 32]
    if depth == _UNIGRAM:
        return language.base_best[node] + forfeit
    best = _recall(language, state & _LOW, node)
    if np.isnan(best):
        best = _work_out(language, state & _LOW, node)
    return best + forfeit


@inline
def _key(language: Language, state: int, node: int) -> int:
    return (state * len(language.tree.nodes) + node + 1) * _SCRAMBLE & _KEY_MASK


@inline
def _recall(language: Language, state: int, node: int) -> float:
    """The cached look-ahead, or NaN."""
    key = _key(language, state, node)
    entry = language.cache[key >> 32]
    if entry >> 32 & _LOW != key & _LOW:
        return np.nan
    return np.float64(np.uint32(entry & _LOW).view(np.float32))


@inline
def _remember(language: Language, state: int, node: int, value: float) -> float:
    key, rounded = _key(language, state, node), np.float32(value)
    language.cache[key >> 32] = key << 32 | rounded.view(np.uint32)
    return np.float64(rounded)


@kernel
def _work_out(language: Language, state: int, node: int) -> float:
    """Many histories back off to one with many words, so that one's result is cached too."""
    lm, here, base = language.lm, language.tree.nodes[node], language.base
    if state == base:
        return _remember(language, state, node, language.base_best[node])
    shorter, rest = lm.backoff_state[state], -np.inf
    if shorter == base and base != NO_STATE:
        rest = language.base_best[node]
    elif shorter != NO_STATE:
        rest = _recall(language, shorter, node)
        if np.isnan(rest):
            rest = best_on_chain(language.table, lm, shorter, here, base, language.base_best[node])
            rest = _remember(language, shorter, node, rest)
    own = best_in_range(language.table, state, here)
    return _remember(language, state, node, max(own, lm.backoff_log_prob[state] + rest))


@kernel
def _boost_lookahead(language: Language, state: int, index: int) -> float:
    here = language.boost_tree.nodes[index]
    return best_on_chain(language.boost_table, language.boost, state, here, NO_STATE, 0.0)
