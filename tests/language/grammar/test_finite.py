"""The compiled automaton against a matcher that reads the rules directly."""

import itertools
import math
import random

import pytest

from streamdp.errors import LimitError
from streamdp.language.grammar.finite import NotFinite, compile_rules
from streamdp.language.grammar.jsgf import parse_jsgf
from streamdp.language.grammar.sentences import one_of
from streamdp.vocabulary.files import read_grammar
from tests.language.grammar.random_grammars import short_sentences
from tests.support import shared


def compiled(text):
    return compile_rules(parse_jsgf(text))


def weight_of(sentences, words):
    state, total = 0, 0.0
    for word in words:
        if word not in sentences.arcs[state]:
            return -math.inf
        weight, state = sentences.arcs[state][word]
        total += weight
    return total + sentences.finals[state]


def random_expansion(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(["a", "b", "c"] * 4 + ["<r0>", "<r1>", "<r2>", "<NULL>", "<VOID>"])
    x, y = (random_expansion(rng, depth - 1) for _ in range(2))
    forms = [f"({x} {y})"] * 3 + [f"({x} | {y})", f"(/1/ {x} | /2/ {y})", f"[{x}]"]
    return rng.choice([*forms, f"({x})+", f"({x})*", f"({x}) {{t}}"])


def test_random_grammars_allow_exactly_their_sentences_at_their_weights():
    rng, checked = random.Random(1), 0
    for _ in range(300):
        bodies = [f"<r{n}> = {random_expansion(rng, 3)};" for n in range(3)]
        rules = parse_jsgf("public {} public {} {}".format(*bodies))
        try:
            sentences = compile_rules(rules).without(())
        except NotFinite:
            continue
        expected, checked = short_sentences(rules, 4), checked + 1
        for length in range(5):
            for words in itertools.product("abc", repeat=length):
                found = weight_of(sentences, words)
                assert found == pytest.approx(expected.get(words, -math.inf), abs=0.01), bodies
    assert checked > 100


def test_right_recursion_becomes_a_loop():
    sentences = compiled(
        "public <list> = <item> [<more>] {t}; <more> = and <list>; <item> = a | b;"
    )
    assert weight_of(sentences, ["a", *["and", "b"] * 500]) == 0
    assert weight_of(sentences, ["a", "and"]) == -math.inf
    assert len(sentences.arcs) <= 3


def test_a_long_chain_of_rules_compiles():
    chain = "".join(f"<r{n}> = <r{n + 1}> a;" for n in range(3000))
    assert weight_of(compiled(f"public {chain} <r3000> = a;"), ["a"] * 3001) == 0


def test_weights_that_part_ways_in_a_loop_still_close():
    sentences = compiled("public <s> = (/1/ a | /2/ b)* c | (/2/ a | /1/ b)* d;")
    assert weight_of(sentences, "aaabc") == pytest.approx(3 * math.log(0.5), abs=0.01)


@pytest.mark.parametrize(
    "rules", ["<x> = <x> a | a;", "<x> = a <x> b | c;", "<x> = a | <y> b; <y> = c <x>;"]
)
def test_other_recursion_is_refused_with_the_rules_name(rules):
    with pytest.raises(NotFinite, match="<x>"):
        compiled(f"public <s> = go <x>; {rules}")


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"<big{n}> = <big{n + 1}> <big{n + 1}>;" for n in range(60)) + "<big60> = a;",
        "<big> = (a | b)* a" + " (a | b)" * 40 + ";",
        "<big> = " + "[a] [b] " * 5000 + ";",
    ],
    ids=["doubling", "subsets", "optional words"],
)
def test_runaway_expansion_is_refused_with_the_rules_name(text):
    with pytest.raises(LimitError, match=r"limit .* in <big"):
        compiled(f"public {text}")


def test_ten_thousand_sentences_fit():
    lines = [f"please call w{n} x{n % 97} at home now" for n in range(10_000)]
    assert weight_of(compile_rules(one_of(lines)), lines[1234].split()) == 0


def test_leaving_out_a_word_leaves_no_dead_end():
    sentences = compiled("public <s> = call bob now | stop | go <loop>; <loop> = on <loop>;")
    assert list(sentences.without({"now"}).arcs[0]) == ["stop"]


@pytest.mark.parametrize(
    ("file", "inside", "outside"),
    [
        ("pocketsphinx/test.gram", "could you stop stop thank you", "stop and"),
        ("pocketsphinx/test.gram", "stop and start and stop", "oh mighty don't crash"),
        ("pocketsphinx/polite.gram", "kindly thanks please", "thank"),
        ("pocketsphinx/right_recursion_53.gram", "ONE HUNDRED METER EQUAL TO MILE", "ONE"),
        ("sphinx4/dialog.gram", "deposit one two point five", "deposit point five"),
        ("sphinx4/weights.gram", "one zero one", "two"),
    ],
)
def test_other_toolkits_grammars(file, inside, outside):
    sentences = compiled(read_grammar(shared("formats") / file))
    assert weight_of(sentences, inside.split()) == 0
    assert weight_of(sentences, outside.split()) == -math.inf
