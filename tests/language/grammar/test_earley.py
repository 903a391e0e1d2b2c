"""The chart parser against the sentences that a grammar's definition gives."""

import itertools
import math

import msgspec
import numpy as np
import pytest

from streamdp import Parse
from streamdp.language.grammar.earley import MAX_DEPTH, Parser
from streamdp.language.grammar.jsgf import parse_jsgf
from tests.language.grammar.random_grammars import WORDS, random_rules, short_sentences

SUMS = """public <sum> = <sum> plus {+} <term> | <term>;
<term> = <number> | open <sum> close; <number> = one {1} | two {2};"""


def parser_of(text):
    return Parser(parse_jsgf(text))


def weight(parser, words):
    chart, total = parser.start, 0.0
    for word in words:
        if (step := parser.advance(chart, parser.readings.get(word, ()))) is None:
            return -math.inf
        total, chart = total + step[0], step[1]
    return total + chart.final_log_prob


def leaves(parse):
    return [w for c in parse.children for w in (leaves(c) if isinstance(c, Parse) else [c])]


@pytest.mark.parametrize("seed", range(60))
def test_it_accepts_a_grammars_sentences_with_their_best_weights(seed):
    rules = random_rules(np.random.default_rng(seed))
    parser, expected = Parser(rules), short_sentences(rules, 4)
    for words in (s for length in range(5) for s in itertools.product(WORDS, repeat=length)):
        assert weight(parser, words) == pytest.approx(expected.get(words, -math.inf))
        explained = parser.explain(words)
        assert (explained is not None) == (words in expected)
        if explained:
            assert (explained[1].rule, leaves(explained[1])) == ("r0", list(words))


def test_it_predicts_only_the_words_that_can_lead_to_a_sentence():
    parser = parser_of(SUMS + "public <stuck> = never <stuck>;")

    def allowed(words):
        chart = parser.start
        for word in words.split():
            chart = parser.advance(chart, parser.readings[word])[1]
        predicted = parser.categories(chart)
        return {w for w, reading in parser.readings.items() if reading[0][0] in predicted}

    assert allowed("") == allowed("open open two plus") == {"one", "two", "open"}
    assert allowed("open one") == {"plus", "close"}
    assert allowed("open one close") == {"plus"}


def test_tags_come_in_the_order_of_the_text_and_the_parse_names_the_rules():
    tags, parse = parser_of(SUMS).explain(["two", "plus", "one"])
    two, one = (Parse("term", [Parse("number", [word])]) for word in ("two", "one"))
    assert (tags, parse) == (["2", "+", "1"], Parse("sum", [Parse("sum", [two]), "plus", one]))


def test_the_likelier_parse_wins_and_a_tag_on_nothing_counts():
    parser = parser_of("public <a> = (/1/ go {slow} | /9/ go {fast}) (now | <NULL> {later});")
    assert parser.explain(["go"])[0] == ["fast", "later"]


def test_a_deep_parse_is_flattened_and_keeps_its_words():
    tags, parse = parser_of("public <a> = x {t} <a> | y;").explain(["x"] * 500 + ["y"])
    assert (len(tags), len(leaves(parse))) == (500, 501)
    assert msgspec.json.encode(parse).count(b"{") == MAX_DEPTH


def test_rules_that_double_their_empty_matches_stay_small():
    rules = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(60))
    tags, parse = parser_of(f"public <a> = <r0> go; {rules} <r60> = <NULL> {{t}};").explain(["go"])
    assert parse == Parse("a", ["go"])
    assert set(tags) == {"t"}
