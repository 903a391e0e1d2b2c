import math
from random import Random

import numpy as np
import pytest

from streamdp.language.ngram.arpa import parse_arpa
from streamdp.language.ngram.tables import compile_ngrams
from tests.language.ngram.arpa_files import (
    arpa_text,
    random_entries,
    random_sentence,
    sentence_log_prob,
)
from tests.support import package


def compiled(text, warn=pytest.fail):
    return compile_ngrams(parse_arpa(text.encode(), "test.arpa", warn))


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("closed", [True, False], ids=["whole", "missing contexts"])
def test_sentences_score_as_the_back_off_recursion_says(order, closed):
    for seed in range(25):
        random = Random(seed)
        entries = random_entries(random, order, closed=closed)
        lm = compiled(arpa_text(entries))
        for _ in range(30):
            sentence = random_sentence(random, list(entries))
            expected = sentence_log_prob(entries, sentence)
            assert lm.log_prob(sentence) == pytest.approx(expected, abs=1e-3), (seed, sentence)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_random_files_score_as_in_kenlm(order, tmp_path):
    random = Random(order)
    entries = random_entries(random, order, closed=True)
    (tmp_path / "lm.arpa").write_text(arpa_text(entries))
    ours, theirs = compiled(arpa_text(entries)), package("kenlm").Model(str(tmp_path / "lm.arpa"))
    for _ in range(200):
        sentence = random_sentence(random, list(entries))
        expected = theirs.score(" ".join(sentence)) * math.log(10)
        assert ours.log_prob(sentence) == pytest.approx(expected, abs=1e-3)


def test_arcs_are_sorted_and_back_off_chains_end():
    automaton = compiled(arpa_text(random_entries(Random(1), 5, closed=False))).automaton
    for words in np.split(automaton.arc_word, automaton.first_arc[1:-1]):
        assert (np.diff(words) > 0).all()
    assert (automaton.backoff_state < np.arange(len(automaton.backoff_state))).all()
    assert np.isfinite(automaton.arc_log_prob).all() and (automaton.arc_next >= 0).all()


def test_a_history_that_changes_nothing_gets_no_state():
    entries = {(word,): (-1, 0) for word in ("<s>", "</s>", "a", "b")} | {("a", "b"): (-0.5, 0)}
    assert len(compiled(arpa_text(entries)).automaton.backoff_state) == 2


def test_an_empty_top_order_still_applies_the_back_offs_below_it():
    text = arpa_text({("<s>",): (-99, -2), ("</s>",): (-1, 0)})
    text = text.replace("\\end", "\\2-grams:\n\\end").replace("1=2", "1=2\nngram 2=0")
    assert compiled(text).log_prob([]) == pytest.approx(-3 * math.log(10))
