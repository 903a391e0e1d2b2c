import math
import random

import pytest

from streamdp.errors import LimitError, RequestError, StreamdpError
from streamdp.language.grammar import jsgf_syntax
from streamdp.language.grammar.finite import compile_rules
from streamdp.language.grammar.jsgf import any_sequence, parse_jsgf
from streamdp.language.grammar.rules import (
    NULL,
    VOID,
    Choice,
    Reference,
    Repeat,
    Series,
    Tagged,
    Token,
    optional,
    walk,
)

A, B, C = map(Token, "abc")


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a b | c", Choice((Series((A, B)), C), (0, 0))),
        ("a (b|c)", Series((A, Choice((B, C), (0, 0))))),
        ("[a] b+ c*", Series((optional(A), Repeat(B), optional(Repeat(C))))),
        ("/4/ a | /1.0f/ b | /0/ c", Choice((A, B), (0, -math.log(4)))),
        ("/2/ a | b", Choice((A, B), (0, -math.log(2)))),
        (r"a { x \} y } {z}", Tagged(Tagged(A, "x } y"), "z")),
        ('"a b" {t}', Tagged(Series((A, B)), "t")),
        (r'"C++ \"x\""', Series((Token("C++"), Token('"x"')))),
        ("AC/DC don’t", Series((Token("AC/DC"), Token("don’t")))),
        ("a/* | c */ // | c\n b", Series((A, B))),
        ("<NULL> <VOID> [unk]", Series((NULL, VOID, Token("[unk]")))),
        ("public import grammar", Series(tuple(map(Token, ("public", "import", "grammar"))))),
    ],
)
def test_each_construct_has_its_tree(text, tree):
    rules = parse_jsgf(f"#JSGF V1.0 UTF-8 en;\ngrammar g;\npublic <s> = {text};")
    assert rules.bodies == {"s": tree}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("public <s> = (a | b;", "line 1, column 20: expected `)` but found `;`"),
        ("public <s> = a |\n  | b;", "line 2, column 3: expected a word"),
        ("public <s> = a\n<t> = b;", "line 2, column 5: .* lack its `;`"),
        ("public <s> = a", "column 15: expected `;` but found the end"),
        ('public <s> = "a;', "column 14: this quotation is never closed"),
        ("public <s> = a {b;", "column 16: this tag is never closed"),
        ("public <s> = a; /* b", "column 17: this comment is never closed"),
        ("public <s> = /-1/ a | /nan/ b;", "column 14: a weight is a number from 0 up"),
        ("public <s> = <colour>;\n<color> = red;", "column 14: .*did you mean <color>"),
        ("public <s> = a;\n<s> = b;", "line 2, column 1: the rule <s> is already defined"),
        ("<s> = a;", "no public rule"),
        ("", "no public rule"),
        ("yes no", "column 1: expected a rule, such as"),
        ("import <other.*>; public <s> = a;", "column 8: .*only beside a local file"),
        ("public <s> = <b.t>; grammar b; <t> = a;", "<b.t> is not public"),
        (
            "import <b.*>; import <c.*>; public <s> = <t>;"
            "grammar b; public <t> = a; grammar c; public <t> = b;",
            "<t> could be <b.t> or <c.t>",
        ),
    ],
)
def test_a_fault_is_named_with_its_place(text, message):
    with pytest.raises(RequestError, match=message.replace(")`", r"\)`")):
        parse_jsgf(text)


def test_each_grammar_of_a_text_has_its_own_rule_names():
    rules = parse_jsgf(
        "grammar main; import <com.acme.units.unit>; public <s> = <unit> <x> <main.x>; <x> = a;"
        "grammar com.acme.units; public <unit> = <x>; <x> = b; public <unused> = c;"
    )
    assert rules.public == ("s",)
    assert rules.bodies == {
        "s": Series(tuple(map(Reference, ("com.acme.units.unit", "x", "x")))),
        "x": A,
        "com.acme.units.unit": Reference("com.acme.units.x"),
        "com.acme.units.x": B,
    }


@pytest.mark.parametrize(
    "body",
    ["(" * 5000 + "a" + ")" * 5000, "a" + "+" * 5000, "a " * 1_000_001, "a " * 200_001],
    ids=["groups", "operators", "characters", "symbols"],
)
def test_a_text_past_a_limit_is_refused(body):
    with pytest.raises(LimitError, match="limit"):
        parse_jsgf(f"public <s> = {body};")


def test_operators_count_towards_the_nesting_of_what_they_wrap():
    def nested(depth):
        return "public <s> = " + "[b | c " * depth + "a" + "]*" * depth + ";"

    deepest = jsgf_syntax.MAX_NESTING // 2
    assert compile_rules(parse_jsgf(nested(deepest))).words == ["a", "b", "c"]
    with pytest.raises(LimitError, match="nested deeper"):
        parse_jsgf(nested(deepest + 1))


def test_any_sequence_keeps_every_phrase_as_text():
    phrases = ['say "hi"', "a; public <x> = b", "back\\slash\\", "[unk]", "two\nlines", "/*x"]
    tokens = walk(parse_jsgf(any_sequence(phrases)).bodies["phrases"])
    words = [part.word for part in tokens if isinstance(part, Token)]
    assert words == " ".join(phrases).split()


def test_a_damaged_grammar_compiles_or_is_refused_in_words():
    sound = (
        '#JSGF V1.0; grammar g; import <h.*>; public <s> = /2/ a [<t>]* {x} | "b c" <u>+; // d\n'
        "<t> = (e | <NULL>) [<t>]; /* f */ grammar h; public <u> = [unk] | <VOID>;"
    )
    signs = [*';=|*+<>()[]{}"/\\.\n\0é\ud800', "<s>", "/1e999/", "grammar ", "public ", "<h.*>"]
    rng, compiled = random.Random(4), 0
    for _ in range(3000):
        text = sound
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(["", *signs]) + text[at + rng.choice([0, 1, 1, 7]) :]
        try:
            compiled += bool(compile_rules(parse_jsgf(text)).arcs)
        except StreamdpError as error:
            assert len(str(error)) < 400
    assert 20 < compiled < 2900
