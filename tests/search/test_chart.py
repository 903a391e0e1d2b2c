"""Searching under grammars with any recursion."""

import math
from functools import partial

import numpy as np
import pytest

from streamdp import LimitError, Parse, RequestError
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.grammar.earley import Parser
from streamdp.language.network import Network
from streamdp.language.tree import Pronunciation
from streamdp.search import chart
from streamdp.search.interface import StreamStats
from streamdp.search.levels import LevelSearch
from tests.language.grammar.random_grammars import random_rules, short_sentences
from tests.search.edits import TOKENS, A, B, C, Twin, best_of, random_lattice, random_table
from tests.search.problems import as_frames, unpruned
from tests.speech import clip, finals, run, text

SOUNDS = {"a": (A,), "b": (B, A), "c": (C, B)}
SUMS = """public <sum> = <sum> plus <term> | <term>;
<term> = <number> | open <sum> close; <number> = one {1} | two {2} | three {3};"""
OPEN, CLOSE, PLUS, TWO = "OW P AH N ", "K L OW Z ", "P L AH S ", "T UW "
OTHER = "G UH D M AO R N IH NG M IH S T ER JH AE K S AH N"


def chart_network(rules):
    parser = Parser(rules)
    words = list(parser.readings)
    lm = LanguageModel(words, pack([{}, {}], [-math.inf] * 2), 0)
    empty = Network.build(lm, [[Pronunciation(SOUNDS[word])] for word in words])
    classes = chart.word_classes(parser, dict.fromkeys(range(len(words)), -1.0), words)
    return chart.ChartNetwork(words, 0, empty.language, parser, classes, None)


def has_short_sentences(seed):
    found = short_sentences(random_rules(np.random.default_rng(seed)), 2)
    return len(found) > 2 and () not in found


@pytest.mark.parametrize("seed", [seed for seed in range(40) if has_short_sentences(seed)])
def test_with_a_wide_beam_it_equals_brute_force_over_the_grammars_sentences(seed):
    rng = np.random.default_rng(seed)
    rules, table, scores = random_rules(rng), random_table(rng, "1-0"), random_lattice(rng, 4)
    scores[0] = np.where(np.arange(5) == A, 0, -np.inf)
    # A grammar has endless states, so there must be some beam.
    settings = unpruned(lm_weight=1.0, edit_weight=1.0, beam=12.0, word_beam=12.0)
    search = chart.open_search(partial(LevelSearch, TOKENS, table), chart_network(rules), settings)
    twin = Twin(table, scores, 1.0)
    exact = {
        words: weight - len(words) + twin.sentence([SOUNDS[word] for word in words])
        for words, weight in short_sentences(rules, 5).items()
    }
    for _ in range(2):  # The second time, the states are there already.
        assert len(search.step(as_frames(scores), StreamStats())) == 4
        words, score = best_of(search.finish())
        assert score == pytest.approx(max(exact.values()), abs=1e-4)
        assert score == pytest.approx(exact[words], abs=1e-4)
        search.begin()


def test_brackets_balance_even_if_one_was_hardly_heard(recognizer):
    stream = recognizer.stream(kind="phones", grammar=SUMS, rejection=0, alignments=True)
    (final,) = finals(run(stream, (OPEN * 2 + TWO + CLOSE + PLUS + "TH R IY K L").split(), 3))
    assert final.text == "open open two close plus three close"
    assert final.tags == ["2", "3"]
    assert final.parse.children[0].children[::2] == ["open", "close"]
    assert [edit.kind for edit in final.words[-1].alignment] == ["matched"] * 2 + ["dropped"] * 2


def test_phones_outside_a_recursive_grammar_are_rejected(recognizer):
    stream = recognizer.stream(kind="phones", grammar=SUMS)
    assert text(run(stream, OTHER.split())) == "[unk]"


def test_a_lexicon_in_categories_gives_a_parse(recognizer):
    grammar = """public <s> = <np> <verb> <np>; <np> = <det> <noun> | <np> <prep> <np>;
    <det> = the | a; <noun> = sea | dog | saw | ship; <verb> = see | saw; <prep> = on | with;"""
    stream = recognizer.stream(kind="phones", grammar=grammar)
    (final,) = finals(stream.feed("DH AH S AO S AO DH AH S IY") + stream.finish())
    saw, sea = (Parse("np", [Parse("det", ["the"]), Parse("noun", [n])]) for n in ("saw", "sea"))
    assert final.parse == Parse("s", [saw, Parse("verb", ["saw"]), sea])


def test_audio_can_follow_a_left_recursive_grammar_too(recognizer):
    grammar = "public <a> = <a> (forward | back | ten | two | meters | feet) | go | stop;"
    events = run(recognizer.stream(rate=16000, grammar=grammar), clip("forward"), 4000)
    assert text(events) == "go forward ten meters"


def test_a_segment_that_outgrows_its_states_ends_and_the_stream_goes_on(recognizer, monkeypatch):
    monkeypatch.setattr(chart, "MAX_SIZE", 6000)
    grammar = "public <a> = <a> <a> | two;"
    events = run(recognizer.stream(kind="phones", grammar=grammar), (TWO * 60).split())
    assert len(finals(events)) > 1
    assert text(events).split().count("two") > 50


def test_a_grammar_whose_recursion_never_ends_is_refused(recognizer):
    with pytest.raises(RequestError, match="allows no sentence"):
        recognizer.stream(kind="phones", grammar="public <a> = <a> more;")


def test_a_grammar_that_begins_in_too_many_ways_is_refused(recognizer, monkeypatch):
    monkeypatch.setattr(chart, "MAX_SIZE", 800)
    grammar = "public <a> = <a> more" + "".join(f" | go{' on' * n}" for n in range(1, 20)) + ";"
    with pytest.raises(LimitError, match="may begin in about 10 ways"):
        recognizer.stream(kind="phones", grammar=grammar)
