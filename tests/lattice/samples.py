"""Small word graphs, and every path through them: the oracle for the graph algorithms."""

import math

import numpy as np
import pytest

from streamdp.events import Final
from streamdp.lattice.graph import ARC, NO_WORD, Lattice
from streamdp.lattice.result import summarise

WORDS = ["a", "b", "c", "d"]


def build(rows, times=None, lm_weight=1.0):
    """From (source, target, word or None, acoustic[, language]) rows."""
    rows = sorted(rows, key=lambda row: row[1])
    times = np.arange(rows[-1][1] + 1) * 0.25 if times is None else np.array(times, float)
    words = sorted({row[2] for row in rows} - {None})
    arcs = []
    for source, target, word, acoustic, language in ((*row, 0.0)[:5] for row in rows):
        number = NO_WORD if word is None else words.index(word)
        scores = acoustic, language, acoustic + lm_weight * language
        arcs.append((source, target, number, -1, *scores, times[source], times[target]))
    return Lattice(times, np.array(arcs, ARC), words, lm_weight)


def random_lattice(seed, words=WORDS, nodes=7, extra=10):
    """Odd seeds have whole-number scores, and so many ties."""
    random = np.random.default_rng(seed)
    pairs = [(node, node + 1) for node in range(nodes - 1)]
    for source in random.integers(0, nodes - 1, extra).tolist():
        pairs.append((source, min(nodes - 1, source + int(random.integers(1, 4)))))
    scores = -random.uniform(0, 3, (len(pairs), 2))
    scores = scores.round() if seed % 2 else scores
    labels = [[*words, None][at] for at in random.integers(0, len(words) + 1, len(pairs))]
    rows = [(*pair, word, *two) for pair, word, two in zip(pairs, labels, scores, strict=True)]
    return build(rows, lm_weight=0.5)


def paths(lattice, node=0):
    """Each as a list of arc numbers."""
    if node == len(lattice.times) - 1:
        return [[]]
    leaving = np.flatnonzero(lattice.arcs["source"] == node).tolist()
    return [[arc, *rest] for arc in leaving for rest in paths(lattice, lattice.arcs[arc]["target"])]


def scored(lattice):
    """(text, score) for every path."""
    arcs = [lattice.arcs[path] for path in paths(lattice)]
    return [(" ".join(lattice.spell(path)), float(path["score"].sum())) for path in arcs]


def sentences(lattice):
    """The best score of each sentence."""
    return dict(sorted(scored(lattice), key=lambda pair: pair[1]))


def assert_well_formed(lattice):
    arcs, nodes = lattice.arcs, len(lattice.times)
    assert (arcs["source"] < arcs["target"]).all()
    assert (np.diff(arcs["target"]) >= 0).all()
    assert set(arcs["source"].tolist()) == set(range(nodes - 1))
    assert set(arcs["target"].tolist()) == set(range(1, nodes))
    assert np.isfinite(arcs["score"]).all()


def assert_same_paths(found, expected, within=1e-4):
    found, expected = sorted(found), sorted(expected)
    assert [text for text, _ in found] == [text for text, _ in expected]
    assert [score for _, score in found] == pytest.approx([s for _, s in expected], abs=within)


def summary(lattice, **changes):
    settings = {"nbest": 5, "graph": True, "calibration": (), "posterior_scale": 1.0}
    return summarise(lattice, **settings | {"beam": math.inf, "density": math.inf} | changes)


def final_of(lattice, segment=0, **changes):
    words, alternatives, graph, _ = summary(lattice, **changes)
    start, end = lattice.times[[0, -1]].tolist()
    return Final(
        segment, start, end, alternatives[0].text, words, alternatives, "pause", end, graph
    )
