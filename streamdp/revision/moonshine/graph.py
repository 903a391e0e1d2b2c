"""One word graph for both passes, and the confidence of its best words.

A node is a time at which a word starts, so arcs of the two passes join wherever they agree on one.
Each arc's score is the log of its share of the two passes' belief, and the revised words are made
the best path.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.language.automaton import LanguageModel
from streamdp.lattice.assemble import on_whole_paths
from streamdp.lattice.confidence import log_odds, logistic, neighbours_mean, pooled_posteriors
from streamdp.lattice.graph import ARC, NO_WORD, Lattice, own_words, subgraph
from streamdp.lattice.paths import posteriors, viterbi
from streamdp.lattice.prune import thin
from streamdp.lattice.rescore import rescore
from streamdp.revision.moonshine.reconcile import Revised, Rival

CALIBRATION = (-0.393, 0.151, 0.483, -0.225, 0.154, 0.339, 0.024)
"""The weight of each column of `features`, fitted by `python -m streamdp.training.revision`."""
FIRST_PASS_SHARE = 0.25
LM_WEIGHT = 0.3
"""How far another language model counts when the graph is rescored."""
_FIRST_PASS_DENSITY = 20.0
_SAME_START_SECONDS = 0.07
_LEAST_LOSS = 0.05
_DOUBT = 1e-3


def features(words: Sequence[Revised], first_pass: Lattice) -> Doubles:
    """For each word: 1, the second pass's agreement and its doubt, the misfit, the first pass's
    belief in the word, and how its neighbours fare in each pass."""
    first_pass = own_words(first_pass)
    numbers = {word.lower(): number for number, word in enumerate(first_pass.words)}
    spoken = np.zeros(len(words), ARC)
    spoken["word"] = [numbers.get(word.word.lower(), NO_WORD - 1) for word in words]
    rows = np.array([(w.start, w.end, w.log_prob, w.agreement, w.misfit) for w in words])
    spoken["start"], spoken["end"], log_prob, agreement, misfit = rows.reshape(-1, 5).T
    second = log_odds(agreement, _DOUBT)
    pooled = pooled_posteriors(first_pass.arcs, posteriors(first_pass, 1.0), spoken)
    first = log_odds(pooled, _DOUBT)
    doubt = np.log(0.01 - log_prob.clip(max=0))
    columns = second, -doubt, np.log1p(misfit), first, *map(neighbours_mean, (-doubt, first))
    return np.column_stack((np.ones(len(words)), *columns))


def confidences(words: Sequence[Revised], first_pass: Lattice) -> Doubles:
    return logistic(features(words, first_pass) @ CALIBRATION)


def merge(
    words: Sequence[Revised],
    confidence: Doubles,
    rivals: Sequence[Rival],
    first_pass: Lattice,
    lm: LanguageModel,
    density: float,
) -> Lattice:
    """A graph of the revised words, their rivals and `first_pass`, whose time it spans.

    Each arc begins as a row of (word, start, the next word's start, end, weight).
    """
    begin, end = first_pass.times[[0, -1]]
    # Words that the alignment gave no time still need nodes of their own.
    starts = np.array([word.start for word in words] or [begin]) + 1e-6 * np.arange(len(words) or 1)
    names = dict.fromkeys([word.word for word in words] + [rival.word for rival in rivals])
    numbers = {word: number for number, word in enumerate(names)} | {"": NO_WORD}
    own = [
        (numbers[word.word], start, until, word.end, sure)
        for word, start, until, sure in zip(
            words, starts, [*starts[1:], np.inf], confidence, strict=False
        )
    ] or [(NO_WORD, begin, np.inf, end, 1.0)]
    others = [(numbers[r.word], r.start, r.until, min(r.until, end), r.weight) for r in rivals]
    spellings = list(names)
    rows = np.vstack((np.array(own + others), _first_pass_rows(first_pass, numbers, spellings)))
    times = rows[:, 1:3].copy()
    times[len(own) :] = _snapped(times[len(own) :], starts, end)
    times[times[:, 0] <= starts[0], 0] = -np.inf
    times[times[:, 1] <= starts[0], 1] = -np.inf
    nodes, places = np.unique(times, return_inverse=True)
    arcs = np.zeros(len(rows), ARC)
    arcs["source"], arcs["target"] = places.reshape(-1, 2).T
    arcs["word"], arcs["pronunciation"] = rows[:, 0], -1
    arcs["start"], arcs["end"], arcs["score"] = rows[:, 1].clip(begin, end), rows[:, 3], rows[:, 4]
    arcs["start"][: len(words)] = [word.start for word in words]
    arcs["pronunciation"][: len(own)] = np.arange(len(own))
    graph = _scored(Lattice(nodes.clip(begin, end), _pooled(arcs), spellings, LM_WEIGHT))
    return _with_language(thin(graph, density), lm)


def _first_pass_rows(lattice: Lattice, numbers: dict[str, int], spellings: list[str]) -> Doubles:
    """The arcs as rows for `merge`. New words are added to `numbers` and `spellings`."""
    lattice = own_words(thin(lattice, _FIRST_PASS_DENSITY))
    arcs, shares = lattice.arcs, posteriors(lattice, 1.0)
    for word in lattice.words:
        if word not in numbers:
            numbers[word] = len(spellings)
            spellings.append(word)
    onward = arcs[viterbi(lattice).arc_out[:-1]]
    next_start = [*onward["start"].tolist(), np.inf]
    for node in np.flatnonzero(onward["word"] == NO_WORD)[::-1].tolist():
        next_start[node] = next_start[onward["target"][node]]
    renumbered = np.array([*(numbers[word] for word in lattice.words), NO_WORD])[arcs["word"]]
    bounds = np.array(next_start)[[arcs["source"], arcs["target"]]]
    bounds[0, arcs["source"] == 0] = -np.inf
    return np.column_stack((renumbered, *bounds, arcs["end"], FIRST_PASS_SHARE * shares))


def _snapped(times: Doubles, starts: Doubles, end: float) -> Doubles:
    """Each time that is near the start of a revised word becomes that start."""
    nearest = starts[((starts[1:] + starts[:-1]) / 2).searchsorted(times)]
    times = np.where(abs(nearest - times) <= _SAME_START_SECONDS, nearest, times.round(3))
    return np.where(times >= end, np.where(times == nearest, times, np.inf), times)


def _pooled(arcs: np.ndarray) -> np.ndarray:
    """One arc for each word between two nodes, sorted by target, with the weights summed."""
    arcs = arcs[arcs["source"] < arcs["target"]]
    arcs = arcs[np.lexsort((arcs["word"], arcs["source"], arcs["target"]))]
    keys = arcs[["source", "target", "word"]]
    first = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
    pooled = arcs[first]
    pooled["score"] = np.add.reduceat(arcs["score"], first)
    return pooled


def _scored(lattice: Lattice) -> Lattice:
    """From weights to scores, and without the arcs that lie on no whole path."""
    arcs, nodes = lattice.arcs, len(lattice.times)
    is_own, usual = arcs["pronunciation"] >= 0, np.zeros(nodes)
    np.maximum.at(usual, arcs["source"], arcs["score"])
    usual[arcs["source"][is_own]] = arcs["score"][is_own]
    odds = np.log((arcs["score"] + 1e-12) / (usual[arcs["source"]] + 1e-12))
    arcs["score"] = np.where(is_own, 0.0, np.minimum(odds, -_LEAST_LOSS))
    return subgraph(lattice, on_whole_paths(arcs, 0, nodes - 1))


def _with_language(lattice: Lattice, lm: LanguageModel) -> Lattice:
    """Split each score into a part from `lm` and an acoustic rest, without changing it.

    A user who rescores the graph then swaps `lm` for their own model, as in any other graph.
    """
    arcs = lattice.arcs.copy()
    arcs["acoustic"] = arcs["score"]
    lattice = rescore(replace(lattice, arcs=arcs), lm)
    arcs = lattice.arcs
    arcs["score"] = arcs["acoustic"]
    arcs["acoustic"] -= LM_WEIGHT * arcs["language"]
    return lattice
