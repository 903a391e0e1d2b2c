import math

import pytest

from streamdp.events import Word
from streamdp.lattice.result import simple
from tests.lattice.samples import build, random_lattice, summary


def graph_paths(graph, node=0):
    if node == len(graph.nodes) - 1:
        return [[]]
    leaving = [arc for arc in graph.arcs if arc.source == node]
    return [[arc, *rest] for arc in leaving for rest in graph_paths(graph, arc.target)]


def spelt(path):
    return " ".join(arc.word for arc in path if arc.word)


@pytest.mark.parametrize("seed", range(40))
def test_the_rounded_graph_has_one_best_path_and_it_spells_the_text(seed):
    result = summary(random_lattice(seed), density=3)
    ranked = sorted(graph_paths(result.graph), key=lambda path: -sum(arc.score for arc in path))
    totals = [sum(arc.score for arc in path) for path in ranked]
    assert spelt(ranked[0]) == " ".join(w.word for w in result.words) == result.alternatives[0].text
    assert all(total < totals[0] - 5e-4 for total in totals[1:])
    assert {a.text for a in result.alternatives} <= set(map(spelt, ranked))


@pytest.mark.parametrize("seed", range(10))
def test_posteriors_flow_through_the_pruned_graph(seed):
    graph = summary(random_lattice(seed), density=2.5, posterior_scale=0.7).graph
    flow = [0.0] * len(graph.nodes)
    for arc in graph.arcs:
        flow[arc.source] -= arc.posterior
        flow[arc.target] += arc.posterior
    assert flow == pytest.approx([-1, *[0] * (len(flow) - 2), 1], abs=1e-4)


def test_confidence_pools_a_word_over_its_contexts_but_not_over_its_repeats():
    rows = [(0, 1, "go", math.log(0.5)), (0, 2, "go", math.log(0.3)), (0, 1, "no", math.log(0.2))]
    rows += [(1, 3, "go", 0.0), (2, 3, "slow", 0.0)]
    words = summary(build(rows, times=[0, 0.3, 0.32, 0.6])).words
    assert words == [Word("go", 0, 0.3, 0.8), Word("go", 0.3, 0.6, 0.7)]


def test_calibration_maps_the_log_odds():
    lattice = build([(0, 1, "yes", math.log(0.9)), (0, 1, "yet", math.log(0.1))])
    (word,) = summary(lattice, calibration=[0.0, 0.5]).words
    assert word.confidence == pytest.approx(0.75, abs=2e-3)


def test_a_single_path_comes_back_as_it_went_in():
    words = [Word("New York", 0.5, 1.0, 1.0), Word("calling", 1.25, 1.75, 1.0)]
    result = summary(simple(words), graph=False)
    assert (result.words, result.graph) == (words, None)
    assert [a.text for a in result.alternatives] == ["New York calling"]
    assert result.best_arcs["end"].tolist() == [1.0, 1.75]


@pytest.mark.parametrize("calibration", [(), (0.1, 0.5)])
def test_no_words_make_a_graph_of_one_silent_arc(calibration):
    result = summary(simple([]), calibration=calibration)
    assert result.words == []
    assert [a.text for a in result.alternatives] == [""]
    assert [arc.word for arc in result.graph.arcs] == [None]


@pytest.mark.parametrize("seed", range(10))
def test_the_words_do_not_depend_on_what_else_is_asked_for(seed):
    lattice, calibration = random_lattice(seed), (0.1, 0.5, -0.7, 0.1)
    lean = summary(lattice, nbest=1, graph=False, calibration=calibration)
    full = summary(lattice, density=1.5, calibration=calibration)
    assert (lean.words, lean.alternatives) == (full.words, full.alternatives[:1])


def test_a_poor_fit_or_a_doubtful_neighbour_lowers_confidence():
    def confidence(acoustic, rival):
        rows = [(0, 1, "go", acoustic), (1, 2, "home", 0.0), (1, 2, "Rome", rival)]
        return summary(build(rows), calibration=(0, 0.3, -0.7, 0.1)).words[0].confidence

    assert confidence(-9.0, -9.0) < confidence(-0.1, -9.0) > confidence(-0.1, -0.1)
