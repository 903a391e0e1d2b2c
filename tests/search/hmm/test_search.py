import numpy as np
import pytest

from streamdp.language.network import Network
from streamdp.lattice.paths import best_path
from streamdp.search.column import new_column
from streamdp.search.hmm import search as hmm
from streamdp.search.hmm.fans import build_fans
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.search.trace import new_trace
from tests.search.hmm.twin import NATS_PER_COST, SENONES, brute_force, problem
from tests.search.problems import NO_PRUNING, sentences

WEIGHTS = {"silence_penalty": 1.0, "filler_penalty": 2.0, "garbage_penalty": 2.5}
UNPRUNED = WEIGHTS | NO_PRUNING | {"dominance_margin": 1e9}
both = pytest.mark.parametrize("conditioning", ["word", "time"])


def begun(task, **settings):
    fans = build_fans(task.inventory, SENONES + 4)
    network = Network.build(task.lm, task.lexicon)
    return hmm.hmm_search(fans, NATS_PER_COST, network, Settings(**UNPRUNED | settings))


def decoded(task, **settings):
    """The word graph, and the number of hypotheses in each frame."""
    search = begun(task, **settings)
    active = search.step(task.frames, StreamStats())
    assert not search.full
    return search.finish(), active


def best(lattice):
    arcs = lattice.arcs[best_path(lattice)]
    spans = [(arc["start"], arc["end"]) for arc in arcs if arc["word"] >= 0]
    return lattice.spell(arcs), spans, pytest.approx(arcs["score"].sum(), abs=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_without_pruning_both_searches_equal_brute_force(seed):
    task = problem(seed)
    settings = {
        "word_bonus": seed % 5 - 1.0,
        "lookahead": ("full", "unigram", "none")[seed % 5 % 3],
    }
    expected = brute_force(task, Settings(**UNPRUNED | settings))
    for conditioning in ("word", "time"):
        found = sentences(decoded(task, conditioning=conditioning, **settings)[0])
        assert max(found.values()) == pytest.approx(max(expected.values()), abs=1e-4)
        assert len(found) > 1
        assert all(score <= expected[words] + 1e-4 for words, score in found.items())
    # Time-conditioned search needs no word-pair approximation, so its graph has every sentence.
    possible = {words: score for words, score in expected.items() if score > -np.inf}
    assert found == pytest.approx(possible, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_without_pruning_both_find_the_same_path_through_many_words(seed):
    task = problem(seed, frames=18)
    words, spans, score = best(decoded(task, word_bonus=2.0)[0])
    assert len(words) > 2
    assert best(decoded(task, word_bonus=2.0, conditioning="time")[0]) == (words, spans, score)


@pytest.mark.parametrize("seed", range(10))
def test_with_a_bigram_subtree_dominance_drops_hypotheses_but_never_the_best(seed):
    task = problem(seed, frames=50, order=2)
    lattice, active = decoded(task)
    pruned_lattice, fewer = decoded(task, dominance_margin=0.0)
    assert best(pruned_lattice) == best(lattice)
    assert sum(fewer) < 0.95 * sum(active)


@both
@pytest.mark.parametrize("pruning", [{"beam": 8.0}, {"word_beam": 0.5}, {"max_active": 12}])
def test_each_kind_of_pruning_leaves_fewer_hypotheses(conditioning, pruning):
    task = problem(2, frames=24)
    active = decoded(task, conditioning=conditioning, **pruning)[1]
    assert sum(active) < 0.9 * sum(decoded(task, conditioning=conditioning)[1])
    assert max(active) <= pruning.get("max_active", np.inf)


@both
@pytest.mark.parametrize("seed", range(5))
def test_partials_leave_no_trace_and_stable_words_stay(conditioning, seed):
    task = problem(seed, frames=120)
    settings = {"beam": 12.0, "word_beam": 3.0, "word_bonus": 2.0, "conditioning": conditioning}
    search, promised = begun(task, **settings), []
    for start in range(0, 120, 4):
        search.step(task.frames[start : start + 4], StreamStats(count_trees=True))
        guess = search.partial(task.frames[start // 2 : start // 2 + 5])
        stable = [word for word, _, _ in guess.words[: guess.stable]]
        assert stable[: len(promised)] == promised
        promised = stable
    lattice = search.finish()
    assert lattice.arcs.tolist() == decoded(task, **settings)[0].arcs.tolist()
    assert promised and best(lattice)[0][: len(promised)] == promised


@both
@pytest.mark.parametrize("seed", range(3))
def test_sweeping_and_running_out_of_room_change_nothing(conditioning, seed, monkeypatch):
    task = problem(seed, frames=100)
    settings = {"beam": 14.0, "word_beam": 6.0, "conditioning": conditioning}
    roomy, tight = begun(task, **settings), begun(task, **settings)
    monkeypatch.setattr(hmm, "SWEEP_ARCS", 10**9)
    roomy.step(task.frames, StreamStats())
    monkeypatch.setattr(hmm, "SWEEP_ARCS", 0)
    tight.column, tight.trace = new_column(1), new_trace(1, 1)
    tight.begin()
    tight.step(task.frames, StreamStats())
    assert tight.trace.extent["arcs"] < roomy.trace.extent["arcs"]
    assert tight.finish().arcs.tolist() == roomy.finish().arcs.tolist()


@both
def test_a_search_starts_afresh_after_a_segment_and_after_a_cut(conditioning):
    task = problem(1, frames=60)
    settings = {"beam": 14.0, "word_bonus": 2.0, "conditioning": conditioning}
    search = begun(task, **settings)
    search.step(task.frames, StreamStats())
    words = best(search.finish())[0]
    search.begin()
    search.step(task.frames, StreamStats())
    head = search.cut(20)
    assert best(head)[0] == words[: len(best(head)[0])]
    search.step(task.frames[int(head.times[-1]) :], StreamStats())
    assert 20 <= head.times[-1] == 60 - search.finish().times[-1]
