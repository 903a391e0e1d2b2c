"""A long word that the speaker never finishes must not take the speech with it."""

import pytest

from tests.speech import RATE, joined, run, text
from tests.support import CLIPS


def hear(recognizer, *parts, **fields):
    return text(run(recognizer.stream(rate=RATE, revise=False, **fields), joined(*parts)))


@pytest.mark.parametrize("boost", [0, 20])
def test_a_phrase_that_is_only_begun_leaves_the_ordinary_words(recognizer, boost):
    phrases = [{"text": "1234-598-9898", "boost": boost}]
    assert hear(recognizer, "numbers", phrases=phrases) == CLIPS["numbers"]


def test_a_word_of_a_grammar_that_is_only_begun_is_rejected(recognizer):
    assert hear(recognizer, "numbers", grammar=["1234-598-9898"]) == "[unk]"
