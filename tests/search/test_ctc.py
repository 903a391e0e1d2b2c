import itertools

import numpy as np
import pytest

from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.network import Network
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.search import beam
from streamdp.search.column import new_column
from streamdp.search.ctc import CtcSearch
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.search.trace import new_trace
from tests.search.problems import as_frames, random_lexicon, random_lm, sentences, unpruned

PHONES = Tokens(["_", "|", "A", "B"], 0, 1, "phones")
PIECES = Tokens(["_", "▁c", "a", "b"], 0, None, "pieces")


def brute_force(scores, tokens, lm, lexicon, settings):
    """Every sentence's best score, from every labelling of the frames and every reading of it."""
    strings = {}
    for path in itertools.product(range(scores.shape[1]), repeat=len(scores)):
        score = sum(float(scores[t, k]) for t, k in enumerate(path))
        score -= settings.blank_penalty * path.count(tokens.blank)
        string = tuple(k for k, _ in itertools.groupby(path) if k != tokens.blank)
        strings[string] = max(score, strings.get(string, -np.inf))

    def readings(string, joined):
        if not string:
            yield (), 0.0
        elif string[0] == tokens.boundary:
            yield from readings(string[1:], False)
        else:
            penalty = settings.boundary_penalty if joined and tokens.boundary else 0.0
            for word, ways in zip(lm.words, lexicon, strict=True):
                for labels, log_prob in ways:
                    if string[: len(labels)] == labels:
                        for rest, score in readings(string[len(labels) :], True):
                            yield (word, *rest), score + log_prob + settings.word_bonus - penalty

    best = {}
    for string, heard in strings.items():
        for words, score in readings(string, False):
            score += heard + settings.lm_weight * lm.log_prob(words)
            best[words] = max(score, best.get(words, -np.inf))
    return best


def problem(seed, frames=6, tokens=PHONES):
    rng = np.random.default_rng(seed)
    lm = random_lm(rng, 4, order=1 + seed % 3)
    lexicon = random_lexicon(rng, lm, [2, 3] if tokens.boundary else [1, 2, 3])
    scores = np.log(rng.dirichlet([0.5] * 4, frames) + 1e-6).astype(np.float32)
    return lm, lexicon, scores


def search_over(scores, lm, lexicon, settings, tokens=PHONES):
    search = CtcSearch(tokens, Network.build(lm, lexicon), settings)
    search.step(as_frames(scores), StreamStats())
    return search


def best_sentence(lattice):
    return max(sentences(lattice).items(), key=lambda item: item[1])


@pytest.mark.parametrize("seed", range(30))
def test_without_pruning_it_equals_brute_force(seed):
    tokens = PIECES if seed % 5 == 0 else PHONES
    lm, lexicon, scores = problem(seed, tokens=tokens)
    lookahead = ("full", "unigram", "none", "full")[seed % 4]
    settings = unpruned(word_bonus=seed % 7 - 2.0, boundary_penalty=1.5, lookahead=lookahead)
    expected = brute_force(scores, tokens, lm, lexicon, settings)
    found = sentences(search_over(scores, lm, lexicon, settings, tokens).finish())
    best = max(found, key=found.get)
    assert found[best] == pytest.approx(max(expected.values()), abs=1e-6)
    assert expected[best] == pytest.approx(found[best], abs=1e-6)
    assert len(found) > 1
    assert all(score <= expected[words] + 1e-6 for words, score in found.items())


@pytest.mark.parametrize("seed", range(6))
def test_a_word_may_have_the_boundary_token_inside_it(seed):
    lm, lexicon, _ = problem(seed)
    lexicon[0] = [Pronunciation((2, 1, 3))]
    scores = problem(seed)[2] + 0.05 * spelt("A|B|AB")
    expected = brute_force(scores.astype(np.float32), PHONES, lm, lexicon, unpruned())
    words, score = best_sentence(search_over(scores, lm, lexicon, unpruned()).finish())
    assert (score, score) == pytest.approx((max(expected.values()), expected[words]), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_graph_has_each_arc_once_and_all_the_sentences_within_its_beam(seed):
    lm, lexicon, scores = problem(seed, frames=8)
    everything = sentences(search_over(scores, lm, lexicon, unpruned()).finish())
    graph = search_over(scores, lm, lexicon, unpruned(graph_beam=2.0)).finish()
    keys = graph.arcs[["target", "source", "word"]].tolist()
    assert keys == sorted(set(keys))
    found, floor = sentences(graph), max(everything.values()) - 2
    near = {words: score for words, score in everything.items() if score > floor}
    assert {words: found[words] for words in near} == pytest.approx(near)
    assert len(found) < len(everything) or near == everything


@pytest.mark.parametrize("seed", range(10))
def test_partials_leave_no_trace_and_stable_words_stay(seed):
    lm, lexicon, scores = problem(seed, frames=60)
    settings = Settings(beam=4, max_active=20)
    expected = search_over(scores, lm, lexicon, settings).finish()
    search, promised = search_over(scores[:0], lm, lexicon, settings), []
    for start in range(0, 60, 4):
        search.step(as_frames(scores[start : start + 4]), StreamStats(count_trees=True))
        guess = search.partial(as_frames(scores[::-1][start : start + 9]))
        stable = [word for word, _, _ in guess.words[: guess.stable]]
        assert stable[: len(promised)] == promised
        promised = stable
    lattice = search.finish()
    assert lattice.arcs.tolist() == expected.arcs.tolist()
    assert promised or seed == 8  # There, two hypotheses differ in the first word to the end.
    assert list(best_sentence(lattice)[0][: len(promised)]) == promised


@pytest.mark.parametrize("seed", range(10))
def test_the_stable_prefix_is_exactly_what_all_hypotheses_share(seed):
    search = search_over(problem(seed, frames=40)[2], *problem(seed)[:2], Settings(beam=5))
    histories = []
    for token in search.column.active[: search.column.tally["active"][0]]:
        words, boundary = [], token["origin"]
        while boundary:
            arc = search.trace.arcs[search.trace.boundaries[boundary]["best_arc"]]
            words, boundary = [arc["word"], *words], arc["source"]
        histories.append(words)
    shared = itertools.takewhile(lambda c: len(set(c)) == 1, zip(*histories, strict=False))
    assert search.partial(as_frames(np.zeros((0, 4)))).stable == len(list(shared))


@pytest.mark.parametrize("seed", range(5))
def test_running_out_of_room_changes_nothing(seed):
    lm, lexicon, scores = problem(seed, frames=20)
    search = search_over(scores[:0], lm, lexicon, unpruned())
    search.column, search.trace = new_column(1), new_trace(1, 1)
    search.begin()
    search.step(as_frames(scores), StreamStats())
    expected = search_over(scores, lm, lexicon, unpruned()).finish()
    assert search.finish().arcs.tolist() == expected.arcs.tolist()


@pytest.mark.parametrize("most", [1, 2, 7])
@pytest.mark.parametrize("flat", [False, True])
def test_histogram_pruning_keeps_exactly_max_active(most, flat):
    lm, lexicon, scores = problem(2, frames=30)
    search = CtcSearch(PHONES, Network.build(lm, lexicon), unpruned(max_active=most))
    assert max(search.step(as_frames(scores * (not flat)), StreamStats())) == most


def test_a_segment_stops_when_its_trace_is_full(monkeypatch):
    monkeypatch.setattr(beam, "MAX_ARCS", 100)
    lm, lexicon, scores = problem(1, frames=50)
    search = CtcSearch(PHONES, Network.build(lm, lexicon), unpruned())
    assert 0 < len(search.step(as_frames(scores), StreamStats())) < 50
    assert search.full


def spelt(labels):
    return np.log(np.eye(4)[["_|AB".index(label) for label in labels]] + 1e-9)


def two_words_only():
    """A grammar whose one sentence is "a b"."""
    lm = LanguageModel(["a", "b"], pack([{0: (0, 1)}, {1: (0, 2)}, {}], [-np.inf, -np.inf, 0]), 0)
    return lm, [[Pronunciation((2,))], [Pronunciation((3, 2))]]


@pytest.mark.parametrize(
    ("labels", "words"), [("_A|BA_", ("a", "b")), ("___", ()), ("A_", ("a",)), ("A|B", ("a",))]
)
def test_a_sentence_that_a_grammar_leaves_unfinished_keeps_its_words(labels, words):
    lattice = search_over(spelt(labels), *two_words_only(), Settings()).finish()
    assert best_sentence(lattice)[0] == words


def test_frames_that_nothing_can_explain_are_skipped():
    scores = spelt("A|_BA")
    scores[2] = -np.inf
    lattice = search_over(scores, *two_words_only(), Settings()).finish()
    assert best_sentence(lattice)[0] == ("a", "b")


def test_after_a_cut_the_sentence_goes_on():
    search = search_over(spelt("_A_|B"), *two_words_only(), Settings())
    first = search.cut(0)
    assert (best_sentence(first)[0], first.times[-1]) == (("a",), 3)
    search.step(as_frames(spelt("|BA")), StreamStats())
    assert best_sentence(search.finish())[0] == ("b",)
