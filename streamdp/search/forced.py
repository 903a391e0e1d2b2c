"""Forced alignment: the path through a small graph of words that best fits some CTC scores.

That gives a second pass's words their times, chooses how "2022" was said, and shows up words
that nothing in the audio supports. Scores count from each frame's best label, so a perfect fit
scores 0.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, Records, allocating_kernel, inline
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation

FLOOR = 9.0
"""The most that one frame can cost. The first pass is often sure of a wrong label."""
_BEAM = 150.0
_NONE = -1e30

_EDGE = np.dtype(
    [("source", "i4"), ("target", "i4"), ("first", "i4"), ("end", "i4"), ("weight", "f4")]
)
_STATE = np.dtype([("score", "f4"), ("start", "i4")])
_ARRIVAL = np.dtype([("score", "f4"), ("edge", "i4"), ("start", "i4"), ("end", "i4")])


class Step(NamedTuple):
    """An edge of the best path."""

    tag: Any
    start: int
    end: int
    """Its first frame, and the one after that of its last label."""
    misfit: float
    """Nats lost for each label."""


class Choices:
    """The words to choose among, as a graph. It starts at node 0, and every edge leads to a node
    with a higher `rank`."""

    def __init__(self) -> None:
        self._ranks: list[float] = [0.0]
        self._edges: list[tuple[int, int, int, int, float]] = []
        self._tags: list[Any] = []
        self._labels: list[int] = []

    def node(self, rank: float) -> int:
        self._ranks.append(rank)
        return len(self._ranks) - 1

    def rank(self, node: int) -> float:
        return self._ranks[node]

    def add(
        self, source: int, target: int, ways: Iterable[Pronunciation], weight: float, tag: Any
    ) -> None:
        """A way without labels takes no time."""
        for way in ways:
            first = len(self._labels)
            self._labels += way.labels
            self._edges.append((source, target, first, len(self._labels), weight + way.log_prob))
            self._tags.append(tag)

    def best_path(self, fits: Floats, end: int) -> tuple[float, list[Step]]:
        """To the node `end`, through all the frames of `fits`, which comes from `frame_fits`."""
        edges = np.array(self._edges, _EDGE)
        order = np.argsort(np.array(self._ranks)[edges["source"]], kind="stable")
        edges, labels = edges[order], np.array(self._labels, np.int32)
        table = _viterbi(edges, labels, fits, len(self._ranks))
        steps: list[Step] = []
        frame, node, total = len(fits), end, float(table[-1, end]["score"])
        while total > _NONE / 2 and (arrival := table[frame, node].item())[1] >= 0:
            _, number, start, stop = arrival
            source, _, first, last, weight = edges[number].item()
            lost = table[start, source]["score"] + weight - table[stop, node]["score"]
            misfit = max(float(lost), 0.0) / max(last - first, 1)
            steps.append(Step(self._tags[order[number]], start, stop, misfit))
            frame, node = start, source
        return total, steps[::-1]


SILENT: Sequence[Pronunciation] = (Pronunciation(()),)


def frame_fits(scores: Floats, tokens: Tokens) -> Floats:
    """The scores below each frame's best, with a last column for being between two labels."""
    between = scores[:, [tokens.blank, tokens.boundary or tokens.blank]].max(axis=1, keepdims=True)
    fits = np.hstack((scores, between)) - scores.max(axis=1, keepdims=True)
    return np.maximum(fits, np.float32(-FLOOR), out=fits)


@allocating_kernel
def _viterbi(edges: Records, labels: Ints, fits: Floats, nodes: int) -> Records:
    """[frames + 1, nodes]: the best way to be at each node before each frame."""
    table = np.empty((len(fits) + 1, nodes), _ARRIVAL)
    # Two states for each label: the label itself, and the wait for the next one.
    states: Records = np.empty(2 * len(labels), _STATE)
    alive = np.zeros(len(edges), np.bool_)
    for state in states:
        state.score = _NONE
    for node in range(nodes):
        _arrive(table[0, node], _NONE if node else 0.0, -1, 0, 0)
    _take_silent_edges(edges, table[0], 0)
    floor = _NONE / 2
    for frame in range(len(fits)):
        fit, before, after, best = fits[frame], table[frame], table[frame + 1], _NONE
        for node in range(nodes):
            old = before[node]
            _arrive(after[node], old.score + fit[-1], old.edge, old.start, old.end)
        for number, edge in enumerate(edges):
            entry = before[edge.source].score + edge.weight
            if edge.end > edge.first and (alive[number] or entry > floor):
                top = _advance(states, labels, edge, entry, fit, frame)
                alive[number], best = top > floor, max(best, top)
                last = states[2 * edge.end - 2]
                if last.score > after[edge.target].score:
                    _arrive(after[edge.target], last.score, number, last.start, frame + 1)
                if top <= floor:
                    for state in range(2 * edge.first, 2 * edge.end):
                        states[state].score = _NONE
        _take_silent_edges(edges, after, frame + 1)
        floor = max(best - _BEAM, _NONE / 2)
    return table


@inline
def _arrive(arrival: Records, score: float, edge: int, start: int, end: int) -> None:
    arrival.score, arrival.edge, arrival.start, arrival.end = score, edge, start, end


@inline
def _take_silent_edges(edges: Records, row: Records, frame: int) -> None:
    for number in range(len(edges)):
        edge = edges[number]
        score = row[edge.source].score + edge.weight
        if edge.end == edge.first and score > row[edge.target].score:
            _arrive(row[edge.target], score, number, frame, frame)


@inline
def _advance(
    states: Records, labels: Ints, edge: Records, entry: float, fit: Floats, frame: int
) -> float:
    """Move one edge's states on by a frame, last to first, and return the best score."""
    top = _NONE
    for at in range(edge.end - 1, edge.first - 1, -1):
        label, wait = states[2 * at], states[2 * at + 1]
        if label.score > wait.score:
            wait.score, wait.start = label.score, label.start
        wait.score += fit[-1]
        if at == edge.first:
            if entry > label.score:
                label.score, label.start = entry, frame
        else:
            for earlier in states[2 * at - 1], states[2 * at - 1 - (labels[at - 1] != labels[at])]:
                if earlier.score > label.score:
                    label.score, label.start = earlier.score, earlier.start
        label.score += fit[labels[at]]
        top = max(top, label.score, wait.score)
    return top
