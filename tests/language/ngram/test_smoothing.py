import math
import random
from collections import Counter

import numpy as np
import pytest

from streamdp.language.automaton import follow
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.smoothing import best_weight, estimate, mix
from streamdp.language.ngram.tables import compile_ngrams
from tests.support import shared


def text(seed, count, words):
    rng = random.Random(seed)
    shares = [1 / rank for rank in range(1, len(words) + 1)]
    return [rng.choices(words, shares, k=rng.randint(1, 7)) for _ in range(count)]


def vocabulary(*texts, first=()):
    used = {"<s>", "</s>"}.union(*(sentence for one in texts for sentence in one))
    return [*first, *sorted(used - set(first))]


def sums(ngrams):
    """Of the probabilities of all words, in every state of the compiled model."""
    lm = compile_ngrams(ngrams).automaton
    table = np.zeros((len(lm.backoff_state), len(ngrams.words)))
    for state, shorter in enumerate(lm.backoff_state):
        if shorter >= 0:
            table[state] = table[shorter] * np.exp(lm.backoff_log_prob[state])
        arcs = slice(*lm.first_arc[state : state + 2])
        table[state, lm.arc_word[arcs]] = np.exp(lm.arc_log_prob[arcs])
    return table.sum(axis=1)


def probability(lm, words):
    """Of the last word, at the start of a sentence."""
    state = lm.start
    for word in words:
        log_prob, state = follow(lm.automaton, state, lm.word_ids[word])
    return math.exp(log_prob)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize(
    "sentences",
    [[["hi"]], [["a", "a", "a"]] * 50, text(0, 400, "ab"), text(1, 500, "abcdefghijklmnopqrst")],
    ids=["one word", "repeated", "every n-gram seen", "ordinary"],
)
def test_an_estimate_sums_to_one_in_every_context(sentences, order):
    assert sums(estimate(sentences, vocabulary(sentences), order)) == pytest.approx(1, abs=1e-5)


def test_an_estimate_follows_the_formula():
    sentences = text(2, 300, [f"w{n}" for n in range(60)])
    rows = [("<s>", *sentence, "</s>") for sentence in sentences]
    triples = Counter(row[at : at + 3] for row in rows for at in range(len(row) - 2))
    pairs = Counter(triple[1:] for triple in triples) + Counter(row[:2] for row in rows)
    counts = {3: triples, 2: pairs, 1: Counter(pair[1:] for pair in pairs)}

    def kneser_ney(gram):
        table = counts[len(gram)]
        if len(gram) == 1:
            return table[gram] / table.total()
        rivals = [count for other, count in table.items() if other[:-1] == gram[:-1]]
        if not rivals:
            return kneser_ney(gram[1:])
        n = Counter(table.values())
        y = n[1] / (n[1] + 2 * n[2])
        less = [0] + [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
        spare = sum(less[min(count, 3)] for count in rivals)
        return (table[gram] - less[min(table[gram], 3)] + spare * kneser_ney(gram[1:])) / sum(
            rivals
        )

    lm = compile_ngrams(estimate(sentences, vocabulary(sentences), 3))
    for words in text(3, 60, lm.words[2:]):
        expected = kneser_ney(("<s>", *words)[-3:])
        assert probability(lm, words) == pytest.approx(expected, rel=1e-4)


def test_a_mixture_weighs_what_either_lists_and_sums_to_one():
    general, own = text(4, 200, "abcdefgh"), text(5, 30, "xygfa")
    first = estimate(general, vocabulary(general), 4)
    second = estimate(own, vocabulary(own, first=first.words), 3)
    mixed = mix(first, second, 0.7)
    assert sums(mixed) == pytest.approx(1, abs=1e-5)
    one, other, both = map(compile_ngrams, (first, second, mixed))
    for words in (sentence[:3] for sentence in general[:40]):
        expected = 0.3 * probability(one, words) + 0.7 * probability(other, words)
        assert probability(both, words) == pytest.approx(expected, rel=1e-4)
    assert probability(both, ["x"]) == pytest.approx(0.7 * probability(other, ["x"]), rel=1e-4)


@pytest.mark.parametrize(
    "file", ["kenlm/test.arpa", "kaldi/missing_backoffs.arpa", "pocketsphinx/turtle.lm"]
)
def test_a_mixture_sums_to_one_even_if_the_general_model_does_not(file):
    first = read_lm(shared("formats") / file, lambda warning: None)
    own = text(6, 40, ["a", "go", "forward", "new"])
    second = estimate(own, vocabulary(own, first=first.words), 3)
    assert sums(mix(first, second, 0.3)) == pytest.approx(1, abs=1e-5)


def test_the_best_weight_is_the_share_of_the_sentences():
    general, own = text(7, 300, "abcd"), text(8, 300, "wxyz")
    first = estimate(general, vocabulary(general), 3)
    second = estimate(own, vocabulary(own, first=first.words), 3)
    held_out = text(9, 100, "abcd") + text(10, 300, "wxyz")
    assert best_weight(first, second, held_out) == pytest.approx(0.75, abs=0.05)
