"""Dynamic level building against brute force, and against level building as it was first done."""

import itertools
import math

import numpy as np
import pytest

from streamdp.language.automaton import NO_STATE, LanguageModel, follow, pack
from streamdp.language.confusions import CONTEXTS
from streamdp.language.network import Network
from streamdp.language.tree import Pronunciation
from streamdp.lattice.paths import best_path
from streamdp.search.alignment import Channel, align
from streamdp.search.interface import StreamStats
from streamdp.search.levels import FRAMES_PER_PHONE, LevelSearch
from streamdp.search.settings import Settings
from tests.search.edits import (
    GARBAGE,
    MARK,
    NULL,
    TOKENS,
    UNIT,
    A,
    B,
    C,
    Twin,
    best_of,
    random_lattice,
    random_table,
    string,
)
from tests.search.problems import as_frames, random_lexicon, random_lm, sentences, unpruned


def brute_force(twin, lm, lexicon, settings, longest):
    entries = [(word, way) for word, ways in enumerate(lexicon) for way in ways]
    best = {}
    for length in range(longest + 1):
        for chosen in itertools.product(entries, repeat=length):
            words = tuple(lm.words[word] for word, _ in chosen)
            score = twin.sentence([way.labels for _, way in chosen])
            score += sum(way.log_prob + settings.word_bonus for _, way in chosen)
            score += settings.lm_weight * lm.log_prob(words)
            best[words] = max(best.get(words, -math.inf), score)
    return best


def classical_level_building(twin, lm, lexicon, settings, levels):
    """Level l holds the best scores of exactly l words, by language state and end time."""
    level, best = {lm.start: np.r_[0.0, np.full(len(twin.scores), -np.inf)]}, -math.inf
    for number in range(levels + 1):
        above = {}
        for state, starts in level.items():
            final = settings.lm_weight * float(lm.automaton.final_log_prob[state])
            best = max(best, twin.template((), starts, number > 0)[-1] + final)
            for word, ways in enumerate(lexicon):
                log_prob, after = follow(lm.automaton, state, word)
                for labels, own in ways if after != NO_STATE else ():
                    ends = twin.template(labels, starts, number > 0)
                    ends += own + settings.lm_weight * log_prob + settings.word_bonus
                    above[after] = np.maximum(above.get(after, -np.inf), ends)
        level = above
    return best


def decode(table, network, settings, scores):
    search = LevelSearch(TOKENS, table, network, settings)
    search.step(as_frames(scores), StreamStats())
    return search, search.finish()


def chain(words, lexicon):
    """The grammar of one sentence."""
    names = sorted(lexicon)
    arcs = [{names.index(word): (0.0, at + 1)} for at, word in enumerate(words)]
    lm = LanguageModel(names, pack([*arcs, {}], [-np.inf] * len(words) + [0.0]), 0)
    return Network.build(lm, [[Pronunciation(lexicon[name])] for name in names])


def problem(seed, context, words, length):
    rng = np.random.default_rng(seed)
    lm = random_lm(rng, words)
    settings = unpruned(lm_weight=0.7, edit_weight=0.8, word_bonus=-0.5 * (seed % 2))
    table, scores = random_table(rng, context), random_lattice(rng, rng.integers(length + 1))
    return lm, random_lexicon(rng, lm, [A, B, C]), settings, table, scores


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.parametrize("seed", range(8))
def test_without_pruning_it_equals_brute_force(seed, context):
    lm, lexicon, settings, table, scores = problem(seed, context, 2, 3)
    _, lattice = decode(table, Network.build(lm, lexicon), settings, scores)
    exact = brute_force(Twin(table, scores, 0.8), lm, lexicon, settings, 4)
    words, score = best_of(lattice)
    assert score == pytest.approx(max(exact.values()), abs=1e-4)
    assert score == pytest.approx(exact[words], abs=1e-4)
    assert all(score <= exact.get(other, 0) + 1e-4 for other, score in sentences(lattice).items())


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.parametrize("seed", range(10, 18))
def test_without_pruning_it_equals_classical_level_building(seed, context):
    lm, lexicon, settings, table, scores = problem(seed, context, 3, 7)
    _, lattice = decode(table, Network.build(lm, lexicon), settings, scores)
    exact = classical_level_building(Twin(table, scores, 0.8), lm, lexicon, settings, 9)
    assert best_of(lattice)[1] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.parametrize("seed", range(10))
def test_a_forced_alignment_has_the_score_of_the_best_edits(seed, context):
    rng = np.random.default_rng(seed)
    table, scores = random_table(rng, context), random_lattice(rng, 7)
    # No mark wins, so that a missing one costs the same throughout.
    scores[:, MARK] = np.minimum(scores[:, MARK], scores[:, A] - 1)
    scores[~np.isfinite(scores).any(axis=1), A] = 0
    words = [tuple(rng.choice([A, B, C], rng.integers(1, 4)).tolist()) for _ in range(3)]
    found = align(Channel.of(TOKENS, table, 0.8), [[Pronunciation(w)] for w in words], scores)
    assert found.score == pytest.approx(Twin(table, scores, 0.8).sentence(words, False), abs=1e-4)


def test_a_word_that_comes_twice_keeps_both_alignments_when_one_is_dropped_whole():
    scores = string(A, B, C)
    network = chain(["ab", "ab", "c"], {"ab": (A, B), "c": (C,)})
    search, lattice = decode(UNIT, network, unpruned(), scores)
    arcs = lattice.arcs[best_path(lattice)]
    assert lattice.spell(arcs) == ["ab", "ab", "c"]
    aligned = search.align(as_frames(scores), lattice, arcs[arcs["word"] >= 0])
    kinds = [[edit.kind for edit in edits] for edits in aligned]
    assert sorted(kinds[0] + kinds[1]) == ["dropped", "dropped", "matched", "matched"]
    assert kinds[2] == ["matched"]


def test_any_number_of_words_can_be_dropped_whole_before_and_after_a_sound():
    words = ["ab"] * 15 + ["c"] + ["ab"] * 15
    network = chain(words, {"ab": (A, B), "c": (C,)})
    _, lattice = decode(UNIT, network, unpruned(edit_weight=1), string(C))
    assert best_of(lattice) == (tuple(words), pytest.approx(60 * math.log(0.1)))
    assert best_of(decode(UNIT, network, unpruned(), string(NULL))[1]) == ((), 0)


def test_any_number_of_phones_can_be_added_or_dropped_in_a_row():
    network, settings = chain(["w"], {"w": (A, *[B] * 20, A)}), unpruned(edit_weight=1)
    for heard in (string(A, A), string(A, *[B] * 10, *[C] * 20, *[B] * 10, A)):
        score = best_of(decode(UNIT, network, settings, heard)[1])[1]
        assert score == pytest.approx(20 * math.log(0.1))


def test_a_cycle_of_dropped_words_ends_even_if_each_would_gain():
    lm = LanguageModel(["a"], pack([{0: (3.0, 1)}, {0: (3.0, 0)}], [0.0, 0.0]), 0)
    network = Network.build(lm, [[Pronunciation((A,))]])
    _, lattice = decode(UNIT, network, unpruned(word_bonus=50), string(A, A))
    assert best_of(lattice)[0] == ("a", "a")
    assert len(lattice.arcs) < 50


def test_the_probabilities_of_pronunciations_can_be_ignored():
    lm = LanguageModel(["rare", "near"], pack([{0: (0.0, 1), 1: (0.0, 1)}, {}], [-np.inf, 0.0]), 0)
    network = Network.build(lm, [[Pronunciation((A, B), -5.0)], [Pronunciation((A, C))]])
    for weigh, expected in ((True, "near"), (False, "rare")):
        search = LevelSearch(TOKENS, UNIT, network, unpruned(), weigh_variants=weigh)
        search.step(as_frames(string(A, B)), StreamStats())
        assert best_of(search.finish())[0] == (expected,)


def test_garbage_takes_any_sounds_at_a_price_for_each():
    network = chain(["a", "[unk]"], {"a": (A,), "[unk]": (GARBAGE,)})
    scores = string(A, MARK, B, C, MARK, B)
    _, lattice = decode(UNIT, network, unpruned(garbage_penalty=1.0), scores)
    assert best_of(lattice) == (("a", "[unk]"), pytest.approx(-3 * FRAMES_PER_PHONE))


def test_the_result_does_not_depend_on_how_the_input_is_cut_or_on_partials():
    rng = np.random.default_rng(5)
    lm = random_lm(rng, 12)
    network = Network.build(lm, random_lexicon(rng, lm, [A, B, C], 4))
    table, frames = random_table(rng, "1-1"), as_frames(random_lattice(rng, 60))
    settings = Settings(lm_weight=0.6, edit_weight=0.6, beam=6.0, word_beam=8.0, max_active=30)
    _, whole = decode(table, network, settings, frames.scores)
    search, stable = LevelSearch(TOKENS, table, network, settings), []
    for at in range(60):
        search.step(frames[at : at + 1], StreamStats(count_trees=at % 2 == 0))
        guess = search.partial(as_frames(string(MARK, A)))
        stable.append(tuple(word for word, _, _ in guess.words[: guess.stable]))
    pieces = search.finish()
    assert pieces.arcs.tolist() == whole.arcs.tolist()
    assert stable[-1]
    assert all(best_of(whole)[0][: len(words)] == words for words in stable)
