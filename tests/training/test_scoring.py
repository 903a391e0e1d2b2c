import re

import numpy as np

from streamdp.training.scoring import Errors, word_errors
from tests.support import package


def test_word_errors_agree_with_jiwer():
    jiwer, rng = package("jiwer"), np.random.default_rng(0)
    for _ in range(200):
        said, heard = (" ".join(rng.choice(list("abc"), rng.integers(n, 9))) for n in (1, 0))
        theirs, ours = jiwer.process_words(said, heard), word_errors(said, heard)
        assert ours.total == theirs.substitutions + theirs.deletions + theirs.insertions
        assert ours.insertions - ours.deletions == theirs.insertions - theirs.deletions


def test_character_errors_agree_with_jiwer_however_the_text_is_cut():
    jiwer, rng = package("jiwer"), np.random.default_rng(0)
    for _ in range(100):
        said, heard = ("".join(rng.choice(list("我们は ，"), 9)) + "好" for _ in range(2))
        theirs = jiwer.process_characters(*(re.sub("[ ，]", "", text) for text in (said, heard)))
        errors = theirs.substitutions + theirs.deletions + theirs.insertions
        assert word_errors(said, heard).total == errors


def test_case_punctuation_and_markers_are_not_errors():
    assert word_errors("<s> Well, DON’T go. </s>", "well don't go") == Errors(3)


def test_dashes_and_hyphens_count_as_spaces():
    assert word_errors("well-known—as such - it is", "well known as such it–is") == Errors(6)
