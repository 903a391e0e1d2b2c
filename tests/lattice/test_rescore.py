import itertools

import numpy as np
import pytest

from streamdp.language.ngram.tables import NGrams, Order, compile_ngrams
from streamdp.lattice import rescore as module
from streamdp.lattice.rescore import rescore
from tests.lattice.samples import (
    WORDS,
    assert_same_paths,
    assert_well_formed,
    build,
    paths,
    random_lattice,
    scored,
)


def random_lm(order, words=WORDS, seed=0):
    random, words = np.random.default_rng(seed), ["<s>", "</s>", *words]
    orders = []
    for length in range(1, order + 1):
        rows = np.array(list(itertools.product(range(len(words)), repeat=length)), np.int32)
        rows = rows if length == 1 else rows[random.random(len(rows)) < 0.5]
        log_prob, backoff = -random.uniform(0.1, 4, (2, len(rows))).astype(np.float32)
        orders.append(Order(rows, log_prob, backoff * (length < order)))
    return compile_ngrams(NGrams(words, orders))


def language(words, lm):
    lattice = build([(at, at + 1, word, 0.0) for at, word in enumerate(words)])
    return rescore(lattice, lm).arcs["language"].sum()


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_every_path_gets_its_sentence_probability_and_keeps_its_penalties(order):
    lm = random_lm(order)
    for seed in range(8):
        lattice = random_lattice(seed)
        lattice.arcs["score"] -= 0.25
        expected = []
        for arcs in (lattice.arcs[path] for path in paths(lattice)):
            words, rest = lattice.spell(arcs), arcs["acoustic"].sum() - 0.25 * len(arcs)
            expected.append((" ".join(words), rest + 2 * lm.log_prob(words)))
        result = rescore(lattice, lm, 2.0)
        assert_well_formed(result)
        assert result.lm_weight == 2
        assert_same_paths(scored(result), expected)


def test_letter_case_and_phrases_are_matched_to_the_model():
    lm = random_lm(3, ["NEW", "YORK", "calling"])
    expected = lm.log_prob(["NEW", "YORK", "calling"])
    assert language(["New York", "Calling"], lm) == pytest.approx(expected)


def test_a_missing_word_is_unk_or_else_as_likely_as_the_rarest():
    lm = random_lm(3, ["a", "<unk>"])
    assert language(["a", "zebra"], lm) == pytest.approx(lm.log_prob(["a", "<unk>"]))
    lm = random_lm(1)
    rarest = min(lm.log_prob([word]) for word in lm.words)
    assert language(["zebra"], lm) == pytest.approx(rarest)


def test_a_graph_that_would_grow_too_large_loses_its_worst_paths(monkeypatch):
    monkeypatch.setattr(module, "_ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(module, "MAX_GROWTH", 2)
    lattice = build([(at, at + 1, w, -cost) for at in range(6) for cost, w in enumerate(WORDS)])
    result = rescore(lattice, random_lm(5))
    assert_well_formed(result)
    assert len(result.arcs) <= 2 * len(lattice.arcs)
    assert "a a a a a a" in dict(scored(result))
