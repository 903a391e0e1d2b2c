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


@pytest.mark.parametrize("marker", ["{}. ", "{}) ", "({}) ", "{}: ", "{} - ", "{}."])
def test_the_numbers_of_a_numbered_list_are_no_words(marker):
    lines = ["go (forward | back)", "stop moving", "go 3 times"]
    parser = Parser(one_of([marker.format(n) + line for n, line in enumerate(lines, 1)]))
    for sentence in "go back", "stop moving", "go 3 times":
        assert parser.explain(sentence.split()) is not None, sentence


@pytest.mark.parametrize("lines", [["1. Stock", "2. Stock"], ["1.5 volts", "9:30 sharp"]])
def test_numbers_that_are_said_stay(lines):
    assert all(Parser(one_of(lines)).explain(line.split()) for line in lines)
