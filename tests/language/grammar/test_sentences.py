import pytest

from streamdp.errors import RequestError
from streamdp.language.grammar.earley import Parser
from streamdp.language.grammar.sentences import one_of


def test_a_sentence_may_hold_alternatives_and_optional_parts():
    parser = Parser(
        one_of(["[please] call (me|the office)", "dial (555) 0199", "[noise]", "a | b"])
    )
    for sentence in "call me", "please call the office", "dial (555) 0199", "[noise]", "b":
        assert parser.explain(sentence.split()) is not None, sentence
    for sentence in "call me the office", "please call", "a b":
        assert parser.explain(sentence.split()) is None, sentence


@pytest.mark.parametrize(
    ("sentence", "problem"),
    [("call (me | him", r"expected `\)` but found its end"), ("(on | off) {name}", "and tags")],
)
def test_one_that_goes_further_is_refused_and_quoted(sentence, problem):
    with pytest.raises(RequestError, match=problem) as refusal:
        one_of(["stop", sentence])
    assert sentence in str(refusal.value)
