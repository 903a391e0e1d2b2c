"""Word-conditioned tree search over the scores of a CTC model.

Ney and Ortmanns, "Progress in Dynamic Programming Search for LVCSR", sections 3, 4 and 6, with
CTC's two states in place of an HMM's. A hypothesis is keyed by language state h, tree node n, and
whether the last frame was n's label or a blank after it:

    label(t, h, n) = x_t[n] + max(label(t-1, h, n), blank(t-1, h, parent), label(t-1, h, parent))
    blank(t, h, n) = x_t[blank] + max(label(t-1, h, n), blank(t-1, h, n))

The last term of the first line needs the two labels to differ. A word's score from the language
model is added when the word is left, and words that lead to one state recombine there. The root's
label is the word-boundary token, which may come any number of times; a word that follows another
without it pays `boundary_penalty`.
"""

from typing import NamedTuple

import numpy as np

from streamdp.frames import Frames
from streamdp.kernel import Doubles, Flags, Floats, Ints, Records, frozen, inline, kernel
from streamdp.language.network import Language, Network, node_at, roots
from streamdp.language.tokens import Tokens
from streamdp.language.tree import NO_LABEL, ROOT
from streamdp.search.beam import BeamSearch
from streamdp.search.column import (
    Column,
    close_frame,
    open_frame,
    propose,
    set_history,
    threshold,
)
from streamdp.search.settings import Limits, Settings
from streamdp.search.trace import Trace, open_boundaries
from streamdp.search.words import end_words, outlook_at, outlook_between_words

BLANK, LABEL = 0, 1
"""A hypothesis's phase. The root has only the first."""
SEPARATED, JOINED = 0, 1
"""A boundary's `node`: whether the word-boundary token follows it. If not, its `phase` is the
label that the next word may not start with."""


class Topology(NamedTuple):
    blank: int
    separator: int
    """The word-boundary token, or NO_LABEL."""
    blank_penalty: float
    boundary_penalty: float
    garbage_penalty: float


class Frame(NamedTuple):
    scores: Doubles
    """One more than the tokens: the last is the garbage label, which takes any sound."""
    blank: float
    separator: float
    best_label: float
    speech: bool


class CtcSearch(BeamSearch):
    def __init__(self, tokens: Tokens, network: Network, settings: Settings) -> None:
        super().__init__(network, settings)
        joined = tokens.boundary is None
        self._topology = Topology(
            tokens.blank,
            NO_LABEL if tokens.boundary is None else tokens.boundary,
            float(settings.blank_penalty),
            0.0 if joined else float(settings.boundary_penalty),
            float(settings.garbage_penalty),
        )
        self._row = np.empty(len(tokens.names) + 1)

    def _advance(self, frames: Frames, active: Ints, max_arcs: int) -> int:
        scores, speech = frozen(frames.scores), frozen(frames.speech)
        search = self.column, self.trace, self.network.language, self.limits, self._topology
        return _advance(*search, scores, speech, self._row, active, max_arcs)


@kernel
def _advance(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    scores: Floats,
    speech: Flags,
    row: Doubles,
    active: Ints,
    max_arcs: int,
) -> int:
    for index in range(len(scores)):
        frame = _read_frame(scores[index], speech[index], topology, row)
        if _surely_blank(column, limits, frame):
            _wait(column, frame.blank, frame.scores[topology.blank])
        else:
            open_frame(column)
            open_boundaries(trace)
            _expand_within_words(column, language, limits, topology, frame)
            _leave_words(column, trace, language, limits, topology, frame)
            _enter_words(column, trace, language, limits, topology, frame)
            if column.tally[0].overflow:
                return index
            close_frame(column, limits)
        active[index] = column.tally[0].active
        if trace.extent[0].arcs > max_arcs:
            return index + 1
    return len(scores)


@inline
def _read_frame(scores: Floats, speech: bool, topology: Topology, row: Doubles) -> Frame:
    best = -np.inf
    for label in range(len(scores)):
        row[label] = scores[label]
        if label != topology.blank and label != topology.separator:
            best = max(best, row[label])
    blank = row[topology.blank] - topology.blank_penalty
    separator = -np.inf if topology.separator == NO_LABEL else row[topology.separator]
    row[-1] = max(best - topology.garbage_penalty, blank, separator)
    return Frame(row, blank, separator, best, speech)


@inline
def _surely_blank(column: Column, limits: Limits, frame: Frame) -> bool:
    """Whether nothing but a blank could stay in the beam, and no label is being held."""
    if not max(frame.best_label, frame.separator) < frame.blank - limits.beam:
        return False
    holding = 0
    for index in range(column.tally[0].active):
        holding += column.active[index].phase == LABEL
    return holding == 0


@inline
def _wait(column: Column, gain: float, heard: float) -> None:
    """A frame in which the hypotheses keep their places and their ranks."""
    column.tally[0].frame += 1
    for index in range(column.tally[0].active):
        column.active[index].score += gain
        column.active[index].acoustic += heard


@inline
def _expand_within_words(
    column: Column, language: Language, limits: Limits, topology: Topology, frame: Frame
) -> None:
    now = column.tally[0].frame
    for index in range(column.tally[0].active):
        token = column.active[index]
        total = token.score + token.outlook
        _stay(column, limits, token, BLANK, frame.blank, frame.scores[topology.blank], token.end)
        held, start = NO_LABEL, token.start
        if token.node == ROOT:
            _stay(column, limits, token, BLANK, frame.separator, frame.separator, token.end)
            start = now
        elif token.phase == LABEL:
            held = node_at(language, token.node).label
            # Garbage also spans silence, which must not stretch its word.
            end = now + 1 if frame.speech or held < len(frame.scores) - 1 else token.end
            _stay(column, limits, token, LABEL, frame.scores[held], frame.scores[held], end)
        # A phrase that counts as one word has the separator inside it.
        if total + max(frame.best_label, frame.separator) > threshold(column, limits):
            path = Path(token.state, token.score, total, token.origin, token.acoustic, start)
            _descend(column, language, limits, frame, path, token.node, held)


@inline
def _stay(
    column: Column, limits: Limits, token: Records, phase: int, gain: float, heard: float, end: int
) -> None:
    score = token.score + gain
    if score + token.outlook > threshold(column, limits):
        index = propose(column, token.state, token.node, phase, score, token.outlook)
        if index >= 0:
            acoustic = token.acoustic + heard
            set_history(column.proposed[index], token.origin, acoustic, token.start, end)


class Path(NamedTuple):
    """A hypothesis on its way to the children of a node."""

    state: int
    score: float
    total: float
    """With the node's look-ahead, which no child's exceeds."""
    origin: int
    acoustic: float
    start: int


@inline
def _descend(
    column: Column,
    language: Language,
    limits: Limits,
    frame: Frame,
    path: Path,
    node: int,
    held: int,
) -> None:
    """Propose each child of `node` whose label is heard, but for the label that is `held`."""
    end = column.tally[0].frame + 1
    for tree in range(2 if node == ROOT else 1):
        parent = node_at(language, roots(language)[tree] if node == ROOT else node)
        for child in range(parent.first_child, parent.child_end):
            below = node_at(language, child)
            label = below.label
            heard = frame.scores[label]
            if path.total + heard <= threshold(column, limits) or label == held:
                continue
            if label == len(frame.scores) - 1 and not frame.speech:
                continue  # Garbage starts on a sound.
            outlook = path.total - path.score  # It changes only where words branch off.
            narrower = below.leaf_end - below.first_leaf < parent.leaf_end - parent.first_leaf
            if narrower or node == ROOT:
                outlook = outlook_at(language, limits, path.state, child)
            if path.score + heard + outlook > threshold(column, limits):
                index = propose(column, path.state, child, LABEL, path.score + heard, outlook)
                if index >= 0:
                    acoustic = path.acoustic + heard
                    set_history(column.proposed[index], path.origin, acoustic, path.start, end)


@inline
def _leave_words(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    frame: Frame,
) -> None:
    """End words only where this frame could carry the path on: in most frames, nowhere."""
    now = column.tally[0].frame
    for way in (SEPARATED, JOINED):
        onward = frame.best_label - topology.boundary_penalty if way == JOINED else frame.separator
        if onward == -np.inf:
            continue
        floor = threshold(column, limits) - onward - max(limits.word_bonus, 0.0)
        for index in range(column.tally[0].active):
            token = column.active[index]
            if token.score + token.outlook > floor:
                here = node_at(language, token.node)
                if here.own_leaf_end > here.first_leaf:
                    held = here.label if way == JOINED and token.phase == LABEL else NO_LABEL
                    end_words(column, trace, language, limits, token, floor, now, way, held)


@inline
def _enter_words(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    frame: Frame,
) -> None:
    extent, now = trace.extent[0], column.tally[0].frame
    for origin in range(extent.first_boundary, extent.boundaries):
        boundary = trace.boundaries[origin]
        if boundary.score < extent.best - limits.word_beam:
            continue
        outlook = outlook_between_words(language, limits, boundary.state)
        if boundary.node == JOINED:
            score = boundary.score - topology.boundary_penalty
            path = Path(boundary.state, score, score + outlook, origin, 0.0, now)
            _descend(column, language, limits, frame, path, ROOT, boundary.phase)
        elif boundary.score + frame.separator + outlook > threshold(column, limits):
            score = boundary.score + frame.separator
            index = propose(column, boundary.state, ROOT, BLANK, score, outlook)
            if index >= 0:
                set_history(column.proposed[index], origin, frame.separator, now, now)
