"""One-pass DP over templates, which gives the best string after every frame.

A hypothesis is keyed by language state, tree node and template frame. Within a template it warps as
in level 1, and from a template's last frame it goes on to the first of any that may follow. The
root is silence. Unlike in two-level DP, a match has no greatest length.
"""

from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.compiling import Floats, Ints, Longs, inline, kernel
from streamdp.language.network import Language, Network, node_at, roots
from streamdp.language.tree import ROOT
from streamdp.search.beam import BeamSearch
from streamdp.search.column import Column, Path, close_frame, offer, path_of, threshold
from streamdp.search.settings import Limits, Settings
from streamdp.search.templates.bank import NATS, WARP, Bank
from streamdp.search.templates.two_level import background_scores
from streamdp.search.trace import Run, Trace, must_stop, open_frame
from streamdp.search.words import end_words, lookahead_at, lookahead_between_words


class Shapes(NamedTuple):
    """A hypothesis's phase is a row of the bank. Two more rows stand for garbage and silence."""

    last_row: Ints
    """For each row, the last row of its template."""
    heads: Ints
    """The templates' first rows, by label."""
    first_head: Ints


class Front(NamedTuple):
    column: Column
    limits: Limits
    shapes: Shapes
    similarity: Floats
    """How similar this frame is to each row."""


class OnePass(BeamSearch):
    def __init__(
        self, bank: Bank, garbage_label: int, garbage: float, network: Network, settings: Settings
    ) -> None:
        self._bank, self._garbage = bank, garbage
        bounds = np.append(self._bank.first_row, len(self._bank.rows) + 1)
        labels = np.append(self._bank.labels, garbage_label)
        order = np.argsort(labels, kind="stable")
        self._shapes = Shapes(
            np.repeat(bounds[1:] - 1, np.diff(bounds)).astype(np.int32),
            bounds[order].astype(np.int32),
            labels[order].searchsorted(np.arange(labels[-1] + 2)).astype(np.int32),
        )
        super().__init__(network, settings)

    def states(self, last: Frames) -> Longs:
        """The language states that words have ended in, and those they may end in at `last`."""
        ended = self.trace.boundaries["state"][: self.trace.extent["boundaries"][0]].copy()
        return np.union1d(ended, self.reached(last))

    def _advance(self, frames: Frames, run: Run) -> int:
        scores = np.empty((len(frames), len(self._bank.rows) + 2), np.float32)
        np.matmul(frames.scores[:, :-1], self._bank.rows.T, out=scores[:, :-2])
        silence, garbage = background_scores(frames, self._garbage)
        scores[:, -2], scores[:, -1] = 1 + garbage / NATS, 1 + silence / NATS
        search = self.column, self.trace, self.network.language, self.limits, self._shapes
        return _advance(*search, scores, run)


@kernel
def _advance(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    shapes: Shapes,
    scores: Floats,
    run: Run,
) -> int:
    for index in range(len(scores)):
        front = Front(column, limits, shapes, scores[index])
        open_frame(column, trace)
        _warp_and_leave(front, trace, language)
        _enter_words(front, trace, language)
        close_frame(column, limits)
        if must_stop(column, trace, run, index):
            return index + 1
    return len(scores)


@inline
def _warp_and_leave(front: Front, trace: Trace, language: Language) -> None:
    column, now, garbage = front.column, front.column.tally[0].frame, len(front.similarity) - 2
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        path = path_of(hyp, now if hyp.node == ROOT else hyp.start)
        if hyp.node == ROOT:
            _between_words(front, language, path)
            continue
        last = front.shapes.last_row[hyp.phase]
        for row in range(hyp.phase, min(hyp.phase + 2, last) + 1):
            warp = 0.0 if row == hyp.phase + 1 or row == garbage else NATS * WARP
            _extend(front, path, hyp.node, row, _gain(front, row) + warp, path.lookahead)
        if hyp.phase == last:
            _descend(front, language, path, hyp.node, path.lookahead)
            end_words(column, trace, language, front.limits, hyp, -np.inf, now, ROOT, 0)


@inline
def _enter_words(front: Front, trace: Trace, language: Language) -> None:
    extent, now = trace.extent[0], front.column.tally[0].frame
    for origin in range(extent.first_boundary, extent.boundaries):
        boundary = trace.boundaries[origin]
        if boundary.score >= extent.best - front.limits.word_beam:
            path = Path(boundary.state, boundary.score, np.inf, origin, 0.0, now)
            _between_words(front, language, path)


@inline
def _between_words(front: Front, language: Language, path: Path) -> None:
    lookahead = lookahead_between_words(language, front.limits, path.state)
    _extend(front, path, ROOT, 0, _gain(front, len(front.similarity) - 1), lookahead)
    for root in roots(language):
        _descend(front, language, path, root, lookahead)


@kernel
def _descend(front: Front, language: Language, path: Path, node: int, most: float) -> None:
    """Begin each template of each label that may come next. No look-ahead exceeds `most`."""
    parent, shapes = node_at(language, node), front.shapes
    for child in range(parent.first_child, parent.child_end):
        label = node_at(language, child).label
        for head in range(shapes.first_head[label], shapes.first_head[label + 1]):
            row = shapes.heads[head]
            if path.score + _gain(front, row) + most > threshold(front.column, front.limits):
                lookahead = lookahead_at(language, front.limits, path.state, child)
                _extend(front, path, child, row, _gain(front, row), lookahead)


@inline
def _gain(front: Front, row: int) -> float:
    return NATS * (front.similarity[row] - 1.0)


@inline
def _extend(front: Front, path: Path, node: int, row: int, gain: float, lookahead: float) -> None:
    column = front.column
    if path.score + gain + lookahead > threshold(column, front.limits):
        offer(column, path, node, row, gain, lookahead, column.tally[0].frame + 1)
