"""Dynamic level building against brute force, and against level building as it was first done."""

import functools
import itertools
import math

import numpy as np
import pytest

from streamdp.language.automaton import NO_STATE, LanguageModel, follow, pack
from streamdp.language.confusions import CONTEXTS, Confusions, unit_table
from streamdp.language.network import Network
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.lattice.paths import best_path
from streamdp.search.alignment import Channel, align
from streamdp.search.interface import Effort
from streamdp.search.levels import LevelSearch
from streamdp.search.settings import Settings
from tests.search.problems import as_frames, random_lexicon, random_lm, sentences, unpruned

NULL, MARK, A, B, C, GARBAGE = range(6)
TOKENS = Tokens(["<blank>", "<wb>", "A", "B", "C"], NULL, MARK, "phones")
UNIT = unit_table(5, NULL)


def random_table(rng, context):
    edits = np.unique(rng.choice([NULL, A, B, C], (200, 4)), axis=0)
    edits[rng.random(len(edits)) < 0.1, 3] = MARK
    counts = rng.integers(1, 30, len(edits))
    return Confusions(5, NULL, context, edits, counts, 3, 1).table(0.05)


def random_lattice(rng, length):
    scores = np.full((length, 5), -np.inf, np.float32)
    for row in scores:
        candidates = rng.choice(5, rng.integers(1, 4), replace=False)
        row[candidates] = -2 * rng.random(len(candidates))
    return scores


def string(*labels):
    return np.where(np.eye(5)[list(labels)], 0, -np.inf)


class Twin:
    """The model of edits, one step at a time, in plain recursion."""

    def __init__(self, table, scores, weight):
        self.table, self.scores, self.weight = table, scores, weight
        marks = [t for t, row in enumerate(scores) if row.argmax() == MARK]
        self.first_mark = marks[0] if marks else math.inf

    def edit(self, left, expected, right, heard):
        return self.weight * float(
            self.table.log_prob[self.table.rows(left, expected, right), heard]
        )

    def steps(self, labels, done, time, due):
        """(gain, phones done, time, whether a mark is due) after each step that is possible."""
        left, phone, right = (NULL, *labels, NULL, NULL)[done : done + 3]

        def missing(frame):
            return self.weight * self.table.unmarked_log_prob * (due and frame >= self.first_mark)

        if phone != NULL:
            yield self.edit(left, phone, right, NULL) + missing(time - 1), done + 1, time, False
        for heard, score in enumerate(
            self.scores[time].tolist() if time < len(self.scores) else []
        ):
            if score == -math.inf:
                continue
            if heard == NULL or (heard == MARK and done == 0):
                yield score, done, time + 1, due and heard == NULL
                continue
            score += missing(time)
            yield score + self.edit(left, NULL, phone, heard), done, time + 1, False
            if phone != NULL:
                yield score + self.edit(left, phone, right, heard), done + 1, time + 1, False

    def sentence(self, words, stray=True):
        """The best alignment with the whole input. `stray` phones may follow the last word."""

        @functools.cache
        def rest(word, done, time, due):
            labels = words[word] if word < len(words) else ()
            scores = [g + rest(word, *state) for g, *state in self.steps(labels, done, time, due)]
            if word == len(words) and not stray:
                return self.scores[time:, [NULL, MARK]].max(axis=1).sum()
            if word == len(words):
                return max(scores, default=0.0)
            return max([*scores, rest(word + 1, 0, time, True)] if done == len(labels) else scores)

        return rest(0, 0, 0, False)

    def template(self, labels, starts, due):
        """One template's trellis: from the best score at each start to that at each end."""
        cells = {(0, time, due): score for time, score in enumerate(starts)}
        for key in itertools.product(range(len(labels) + 1), range(len(starts)), (True, False)):
            for gain, *state in self.steps(labels, *key) if key in cells else ():
                cells[*state] = max(cells.get(tuple(state), -math.inf), cells[key] + gain)
        ends = [
            [cells.get((len(labels), t, d), -math.inf) for d in (0, 1)] for t in range(len(starts))
        ]
        return np.max(ends, axis=1)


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
    search.step(as_frames(scores), Effort())
    return search, search.finish()


def best_of(lattice):
    arcs = lattice.arcs[best_path(lattice)]
    return tuple(lattice.spell(arcs)), arcs["score"].sum()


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


def test_any_number_of_words_can_be_dropped_whole_even_from_no_input():
    words = ["ab", "c"] * 15
    network = chain(words, {"ab": (A, B), "c": (C,)})
    _, lattice = decode(UNIT, network, unpruned(edit_weight=1), string())
    assert best_of(lattice) == (tuple(words), pytest.approx(45 * math.log(0.1)))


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


def test_garbage_takes_any_sounds_at_a_price_for_each():
    network = chain(["a", "[unk]"], {"a": (A,), "[unk]": (GARBAGE,)})
    scores = string(A, MARK, B, C, MARK, B)
    _, lattice = decode(UNIT, network, unpruned(garbage_penalty=1.0), scores)
    assert best_of(lattice) == (("a", "[unk]"), pytest.approx(-3))


def test_the_result_does_not_depend_on_how_the_input_is_cut_or_on_partials():
    rng = np.random.default_rng(5)
    lm = random_lm(rng, 12)
    network = Network.build(lm, random_lexicon(rng, lm, [A, B, C], 4))
    table, frames = random_table(rng, "1-1"), as_frames(random_lattice(rng, 60))
    settings = Settings(beam=6.0, max_active=30)
    _, whole = decode(table, network, settings, frames.scores)
    search, stable = LevelSearch(TOKENS, table, network, settings), []
    for at in range(60):
        search.step(frames[at : at + 1], Effort(census=at % 2 == 0))
        guess = search.partial(as_frames(string(MARK, A)))
        stable.append(tuple(word for word, _, _ in guess.words[: guess.stable]))
    pieces = search.finish()
    assert pieces.arcs.tolist() == whole.arcs.tolist()
    assert stable[-1]
    assert all(best_of(whole)[0][: len(words)] == words for words in stable)
