from collections import defaultdict

import numpy as np
import pytest

from streamdp.acoustic.frames import NO_FRAMES, Prediction
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.network import OTHER_WORD
from streamdp.language.ngram.tables import NGrams, Order, compile_ngrams, with_unigrams
from streamdp.lattice.paths import best_path
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.search.transducer import predictions
from tests.search.problems import as_frames, sentences, unpruned
from tests.search.transducer.twin import (
    Table,
    Unlimited,
    network_of,
    sentence_scores,
    text_tokens,
    timed_token_scores,
    token_scores,
    words_of,
)

LATIN = ["▁a", "▁B", "b", "▁", "▁,"]
CHINESE = ["我", "我们", "▁们a我", "a", "们。"]
SHAPES = [(2, 1, 5), (1, 1, 5), (None, 1, 4), (None, 2, 2), (2, 2, 2)]
"""Tokens that the predictor sees, tokens in a frame, and frames."""


def problem(seed, pieces, history, symbols, length):
    tokens = text_tokens(pieces)
    frames = np.random.default_rng(seed).normal(0, 2, (length, len(tokens.names))).astype("f4")
    return tokens, Table(len(tokens.names), history, symbols), frames


def decode(table, tokens, frames, settings, lm=None):
    search = Unlimited(table, tokens, network_of(tokens, lm), settings)
    search.step(as_frames(frames), StreamStats())
    return search.finish()


def best_of(scores):
    return max(scores, key=scores.get)


def best_words(lattice):
    return lattice.spell(lattice.arcs[best_path(lattice)])


@pytest.mark.parametrize("pieces", [LATIN, CHINESE])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_the_best_alignment_is_found_and_the_graph_overrates_no_sentence(seed, shape, pieces):
    tokens, table, frames = problem(seed, pieces, *shape)
    expected = sentence_scores(tokens.names, token_scores(table, frames, max))
    settings = unpruned(recombination="best", merge_tokens=0, blank_penalty=0)
    found = sentences(decode(table, tokens, frames, settings))
    assert best_of(found) == best_of(expected)
    assert max(found.values()) == pytest.approx(max(expected.values()), abs=1e-3)
    assert all(score <= expected[words] + 1e-3 for words, score in found.items())
    assert len(found) > len(expected) / 3


@pytest.mark.parametrize("shape", [(None, 1, 4), (None, 2, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_a_sentence_scores_the_sum_of_its_alignments(seed, shape):
    tokens, table, frames = problem(seed, LATIN, *shape)
    expected = sentence_scores(tokens.names, token_scores(table, frames, np.logaddexp.reduce))
    found = sentences(decode(table, tokens, frames, unpruned(merge_tokens=0, blank_penalty=0)))
    assert found == pytest.approx(expected, abs=1e-3)


def timed_problem(seed, pieces, symbols, length):
    tokens = text_tokens(pieces)
    frames = np.random.default_rng(seed).normal(0, 2, (length, len(tokens.names) + 4)).astype("f4")
    return tokens, Table(len(tokens.names), None, symbols, durations=4), frames


@pytest.mark.parametrize("pieces", [LATIN, CHINESE])
@pytest.mark.parametrize("shape", [(1, 4), (2, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_with_durations_the_best_alignment_is_found(seed, shape, pieces):
    tokens, table, frames = timed_problem(seed, pieces, *shape)
    expected = sentence_scores(tokens.names, timed_token_scores(table, frames, max))
    settings = unpruned(recombination="best", merge_tokens=0, blank_penalty=0)
    found = sentences(decode(table, tokens, frames, settings))
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("shape", [(1, 4), (2, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_with_durations_the_graph_holds_the_probability_of_every_sentence(seed, shape):
    tokens, table, frames = timed_problem(seed, ["▁a", "▁b", "c"], *shape)
    expected = defaultdict(float)
    for said, score in timed_token_scores(table, frames, np.logaddexp.reduce).items():
        expected[words_of(tokens.names, said)] += np.exp(score)
    lattice = decode(table, tokens, frames, unpruned(merge_tokens=0, blank_penalty=0))
    shares = [defaultdict(float, {(): float(not node)}) for node in range(len(lattice.times))]
    for arc in lattice.arcs:
        for words, share in shares[arc["source"]].items():
            shares[arc["target"]][*words, *lattice.spell(arc[None])] += share * np.exp(arc["score"])
    assert shares[-1] == pytest.approx(expected, rel=1e-3)


def test_a_word_lasts_as_long_as_its_tokens_and_not_its_punctuation():
    tokens = text_tokens(["▁a", "b", ".", "▁c"])
    frames = np.zeros((12, 5 + 4), np.float32)
    steps = {0: (0, 1), 1: (1, 1), 2: (2, 3), 5: (3, 2), 7: (0, 2), 9: (4, 2), 11: (0, 1)}
    for frame, (token, duration) in steps.items():
        frames[frame, [token, 5 + duration]] = 20
    lattice = decode(Table(5, None, spread=0.1, durations=4), tokens, frames, Settings())
    assert best_words(lattice) == ["ab", "c"]
    assert lattice.arcs[best_path(lattice)][["start", "end"]].tolist() == [(1, 5), (9, 11)]


def test_words_before_a_shared_context_all_stay_in_the_graph():
    tokens = text_tokens(["▁a", "▁the", "▁c", "a", "t", "▁sat"])
    frames = np.full((5, 7), -20, np.float32)
    frames[[0, 0, 1, 2, 3, 4], [1, 2, 3, 4, 5, 6]] = 0
    lattice = decode(Table(7, 2, spread=0.1), tokens, frames, Settings())
    assert set(sentences(lattice)) == {("a", "cat", "sat"), ("the", "cat", "sat")}
    assert lattice.spell(lattice.arcs).count("sat") == 1


@pytest.mark.parametrize("seed", range(4))
def test_an_ngram_scores_the_words_that_it_lists_and_the_others_stay_possible(seed):
    tokens, table, frames = problem(seed, LATIN, 2, 1, 5)
    random = np.random.default_rng(seed)
    rows = np.arange(3, dtype="i4")[:, None], np.array([[0, 1], [1, 1], [2, 0]], "i4")
    orders = [Order(each, *-random.random((2, 3), "f4")) for each in rows]
    orders[1].backoff[:] = 0
    lm = compile_ngrams(with_unigrams(NGrams(["a", "b", "ab"], orders), [OTHER_WORD], -6.0))
    expected = {
        words: score
        + 0.5 * len(words)
        + 0.7 * lm.log_prob(word if word in lm.words else OTHER_WORD for word in words)
        for words, score in sentence_scores(tokens.names, token_scores(table, frames, max)).items()
    }
    settings = unpruned(recombination="best", blank_penalty=0, lm_weight=0.7, word_bonus=0.5)
    found = sentences(decode(table, tokens, frames, settings, lm))
    assert best_of(found) == best_of(expected)
    assert max(found.values()) == pytest.approx(max(expected.values()), abs=1e-3)
    assert any("bb" in words for words in found)


@pytest.mark.parametrize(
    ("pieces", "allowed"),
    [(LATIN, ["ab", "b"]), (LATIN, ["a-b"]), (CHINESE, ["我", "们"]), (CHINESE, ["我们"])],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_closed_vocabulary_is_matched_however_tokens_cut_its_words(seed, pieces, allowed):
    tokens, table, frames = problem(seed, pieces, 2, 1, 4)
    arcs = [dict.fromkeys(range(len(allowed)), (0.0, 1)), {0: (0.0, 2)}, {}]
    lm = LanguageModel(allowed, pack(arcs, [-np.inf, -np.inf, 0.0]), 0)
    found = sentences(
        decode(table, tokens, frames, unpruned(recombination="best", blank_penalty=0), lm)
    )
    found.pop((), None)
    every = sentence_scores(tokens.names, token_scores(table, frames, max))
    said = {"a-b": [("a", "b"), ("ab",)], "我们": [("我", "们")]}
    expected = {}
    for first in allowed:
        ways = [said.get(word, [(word,)]) for word in (first, allowed[0])]
        expected[first, allowed[0]] = max(every[one + two] for one in ways[0] for two in ways[1])
    assert found.keys() <= expected.keys() and best_of(found) == best_of(expected)
    assert max(found.values()) == pytest.approx(max(expected.values()), abs=1e-3)


@pytest.mark.parametrize(("history", "symbols"), [(2, 1), (None, 3)])
def test_one_hypothesis_is_greedy_decoding_across_segments_and_cuts(history, symbols, monkeypatch):
    monkeypatch.setattr(predictions, "MOST_KEPT", 4)
    tokens, table, frames = problem(0, ["▁a", "▁b", "c", "d"], history, symbols, 400)
    frames[:, 0] += 2
    said, spelt = (), ""
    for index, frame in enumerate(frames):
        spelt += " " * (index == 250)
        for _ in range(symbols):
            if not (token := int(np.argmax(frame + table.after(said).vector))):
                break
            said, spelt = (*said, token), spelt + tokens.names[token].replace("▁", " ")
    search = Unlimited(table, tokens, network_of(tokens), Settings(max_active=1, blank_penalty=0))
    for at in range(0, 120, 8):
        search.step(as_frames(frames[at : at + 8]), StreamStats())
    graphs = [search.cut(90)]
    for part in frames[int(graphs[0].times[-1]) : 250], frames[250:]:
        search.step(as_frames(part), StreamStats())
        graphs.append(search.finish())
        search.begin()
    assert [word for graph in graphs for word in best_words(graph)] == spelt.split()


@pytest.mark.parametrize(("history", "symbols"), [(2, 1), (None, 3)])
@pytest.mark.parametrize("pieces", [LATIN, CHINESE])
def test_stable_words_keep_up_and_never_change(pieces, history, symbols):
    tokens, table, frames = problem(1, pieces, history, symbols, 240)
    frames[:, 0] += 2
    search = Unlimited(table, tokens, network_of(tokens), Settings(max_active=12, beam=6))
    promised = []
    for at in range(0, len(frames), 4):
        search.step(as_frames(frames[at : at + 4]), StreamStats(count_trees=at % 16 == 0))
        guess = search.partial(NO_FRAMES)
        words = [word for word, _, _ in guess.words]
        assert words[: len(promised)] == promised and guess.stable >= len(promised)
        promised = words[: guess.stable]
    assert len(promised) > 0.6 * len(words)
    assert best_words(search.finish())[: len(promised)] == promised


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize(("history", "words"), [(2, ["a"]), (None, ["b"])])
def test_unk_is_a_blank_to_a_stateless_predictor_wherever_it_is_listed(history, words, place):
    pieces = ["▁a", "▁b", "c"]
    tokens = text_tokens([*pieces[:place], "<unk>", *pieces[place:]])
    unknown, a, b = map(tokens.names.index, ("<unk>", "▁a", "▁b"))
    only = np.eye(len(tokens.names), dtype="f4")
    table, frames = Table(len(only), history), np.outer(np.float32([100, 0]), only[unknown])
    # A predictor that has read `<unk>` wants "b", and any other "a".
    table.after = lambda said: Prediction(30 * only[b if unknown in said else a], said)
    assert best_words(decode(table, tokens, frames, Settings(blank_penalty=0))) == words
