import numpy as np
import pytest

from streamdp.language.automaton import follow, pack
from streamdp.language.network import NEW_WORD_LOG_PROB, Network, after_word, at_end, lookahead
from streamdp.language.tree import Pronunciation
from tests.search.problems import random_lexicon, random_lm

FULL = 2


def network_of(seed, words=6, order=3):
    rng = np.random.default_rng(seed)
    lm = random_lm(rng, words, order)
    lexicon = random_lexicon(rng, lm, [0, 1, 2], longest=4)
    return lm, lexicon, Network.build(lm, lexicon)


@pytest.mark.parametrize("seed", range(10))
def test_the_tree_holds_every_pronunciation_and_shares_every_prefix(seed):
    _, lexicon, network = network_of(seed)
    tree = network.language.tree
    found = [(word, tuple(network.labels(leaf))) for leaf, word in enumerate(tree.leaves["word"])]
    expected = [(word, way.labels) for word, ways in enumerate(lexicon) for way in ways]
    assert sorted(found) == sorted(expected)
    prefixes = {labels[:n] for _, labels in expected for n in range(len(labels) + 1)}
    assert len(tree.nodes) == len(prefixes)


@pytest.mark.parametrize(("words", "order"), [(6, 3), (150, 2), (150, 1)])
def test_lookahead_is_the_best_word_below_a_node_along_the_back_off_chain(words, order):
    lm, _, network = network_of(1, words, order)
    tree, automaton = network.language.tree, lm.automaton
    for state in range(min(len(automaton.backoff_state), 12)):
        for index, node in enumerate(tree.nodes):
            below = tree.leaves["word"][node["first_leaf"] : node["leaf_end"]]
            expected, price, at = -np.inf, 0.0, state
            while at >= 0:
                arcs = slice(*automaton.first_arc[at : at + 2])
                listed = automaton.arc_log_prob[arcs][np.isin(automaton.arc_word[arcs], below)]
                expected = max(expected, price + listed.max(initial=-np.inf))
                price, at = price + automaton.backoff_log_prob[at], automaton.backoff_state[at]
            for _ in ("computed", "cached"):
                found = lookahead(network.language, state, index, FULL)
                assert found == pytest.approx(expected, abs=1e-5)
            assert found >= follow(automaton, state, int(below[0]))[0] - 1e-5


def test_a_boost_adds_words_and_takes_back_half_a_phrase():
    lm, _, plain = network_of(0)
    new = len(lm.words)
    boost = pack([{0: (2.0, 1)}, {new: (9.0, 0)}], [0.0, -2.0], [(0.0, -1), (-2.0, 0)])
    lexicon = {0: [Pronunciation((1,))], new: [Pronunciation((2, 2))]}
    network = plain.boosted(boost, np.float32([-1, -5]), lexicon, [*lm.words, "new"])
    language = network.language
    _, gain, halfway = after_word(language, network.start, 0)
    assert (gain, at_end(language, halfway)[1]) == (2, -2)
    assert after_word(language, halfway, 1)[1] == -2
    assert after_word(language, halfway, new)[:2] == (NEW_WORD_LOG_PROB, 9)
    assert lookahead(language, halfway, len(language.tree.nodes), FULL) == -3
    assert network.labels(len(language.tree.leaves) + 1) == [2, 2]
    assert language.tree is plain.language.tree
