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

CTC scores are sharp: in most frames one label or none can stay in the beam. So the likeliest label
is looked up first, which narrows the beam, and the others are seldom tried at all.
"""

from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.compiling import Flags, Floats, Ints, Records, as_int, frozen, inline, kernel
from streamdp.kernels.instructions import mask_of, prefetch, two_best
from streamdp.language.network import (
    Language,
    Network,
    child_with,
    expect_children,
    node_at,
    roots,
)
from streamdp.language.tokens import Tokens
from streamdp.language.tree import NO_LABEL, ROOT
from streamdp.search.beam import BeamSearch
from streamdp.search.column import Column, Path, close_frame, offer, path_of, threshold
from streamdp.search.settings import Limits, Settings
from streamdp.search.trace import Run, Trace, must_stop, open_frame
from streamdp.search.words import end_words, lookahead_at, lookahead_between_words

BLANK, LABEL = 0, 1
"""A hypothesis's phase. The root has only the first."""
SEPARATED, JOINED = 0, 1
"""A boundary's `node`: whether the word-boundary token follows it. If not, its `phase` is the
label that the next word may not start with."""
_TOP, _OTHERS = True, False
"""Which labels a step tries: the frame's likeliest, or all the rest."""


class Topology(NamedTuple):
    """The labels that have a special role, and their penalties."""

    blank: int
    separator: int
    """The word-boundary token, or NO_LABEL."""
    spelling: Ints
    """A mask of the tokens that words are spelt with."""
    has_garbage: bool
    """Whether the vocabulary has `[unk]`. Its label, one past the tokens', matches any sound."""
    blank_penalty: float
    boundary_penalty: float
    garbage_penalty: float


class Frame(NamedTuple):
    scores: Floats
    blank: float
    separator: float
    garbage: float
    top: int
    """The likeliest of the tokens that words are spelt with, ..."""
    best: float
    """... its score, ..."""
    runner_up: float
    """... and the best that any other label of the tree can begin with."""
    speech: bool


class CtcSearch(BeamSearch):
    def __init__(self, tokens: Tokens, network: Network, settings: Settings) -> None:
        super().__init__(network, settings)
        # A phrase that counts as one word has the separator inside it.
        outside = {tokens.blank, tokens.boundary} - network.labels_used
        self._topology = Topology(
            tokens.blank,
            NO_LABEL if tokens.boundary is None else tokens.boundary,
            mask_of([label not in outside for label in range(len(tokens.names))]),
            len(tokens.names) in network.labels_used,
            float(settings.blank_penalty),
            0.0 if tokens.boundary is None else float(settings.boundary_penalty),
            float(settings.garbage_penalty),
        )

    def _advance(self, frames: Frames, run: Run) -> int:
        search = self.column, self.trace, self.network.language, self.limits, self._topology
        return _advance(*search, frozen(frames.scores), frozen(frames.speech), run)


@kernel
def _advance(
    column: Column,
    trace: Trace,
    language: Language,
    limits: Limits,
    topology: Topology,
    scores: Floats,
    speech: Flags,
    run: Run,
) -> int:
    for index in range(len(scores)):
        _prefetch_row(scores, index + 8)
        frame = _read_frame(scores[index], speech[index], topology)
        if _surely_blank(column, limits, frame):
            _wait(column, frame.blank, frame.scores[topology.blank])
        else:
            open_frame(column, trace)
            _stay_in_place(column, language, limits, topology, frame)
            _expand_within_words(column, language, limits, frame, _TOP)
            _leave_words(column, trace, language, limits, topology, frame)
            _enter_words(column, trace, language, limits, topology, frame)
            _expand_within_words(column, language, limits, frame, _OTHERS)
            close_frame(column, limits)
        if must_stop(column, trace, run, index):
            return index + 1
    return len(scores)


@inline
def _prefetch_row(scores: Floats, row: int) -> None:
    """A frame takes less time to search than to fetch from memory."""
    for label in range(0, scores.shape[1], 16):
        prefetch(scores, row * scores.shape[1] + label)


@inline
def _read_frame(scores: Floats, speech: bool, topology: Topology) -> Frame:
    top, best, runner_up = two_best(scores, topology.spelling)
    blank = scores[topology.blank] - topology.blank_penalty
    separator = -np.inf if topology.separator == NO_LABEL else scores[topology.separator]
    garbage = -np.inf
    if topology.has_garbage:
        garbage = max(best - topology.garbage_penalty, blank, separator)
        runner_up = max(runner_up, garbage) if speech else runner_up
    return Frame(scores, blank, separator, garbage, top, best, runner_up, speech)


@inline
def _heard(frame: Frame, label: int) -> float:
    return frame.scores[np.uint32(label)] if label < len(frame.scores) else frame.garbage


@inline
def _surely_blank(column: Column, limits: Limits, frame: Frame) -> bool:
    """Whether nothing but a blank could stay in the beam, and no label is being held."""
    floor = frame.blank - limits.beam
    if frame.best >= floor or frame.separator >= floor:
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
def _stay_in_place(
    column: Column, language: Language, limits: Limits, topology: Topology, frame: Frame
) -> None:
    """Each hypothesis takes a blank, or its own label again."""
    now = column.tally[0].frame
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        _stay(column, limits, hyp, BLANK, frame.blank, topology.blank_penalty, hyp.end)
        if hyp.node == ROOT:
            _stay(column, limits, hyp, BLANK, frame.separator, 0.0, hyp.end)
        elif hyp.phase == LABEL:
            held = node_at(language, hyp.node).label
            # Garbage also spans silence, which must not stretch its word.
            end = now + 1 if frame.speech or held < len(frame.scores) else hyp.end
            _stay(column, limits, hyp, LABEL, _heard(frame, held), 0.0, end)


@inline
def _stay(
    column: Column, limits: Limits, hyp: Records, phase: int, gain: float, paid: float, end: int
) -> None:
    """`paid` is a penalty within `gain`, which is no part of the acoustic score."""
    if hyp.score + gain + hyp.lookahead > threshold(column, limits):
        path = path_of(hyp, hyp.start)
        index = offer(column, path, hyp.node, phase, gain, path.lookahead, end)
        if index >= 0:
            column.proposed[index].acoustic += paid


@inline
def _expand_within_words(
    column: Column, language: Language, limits: Limits, frame: Frame, top: bool
) -> None:
    most = frame.best if top else frame.runner_up
    for index in range(column.tally[0].active):
        hyp = column.active[index]
        if hyp.score + hyp.lookahead + most > threshold(column, limits):
            held = node_at(language, hyp.node).label if hyp.phase == LABEL else NO_LABEL
            path = path_of(hyp, column.tally[0].frame if hyp.node == ROOT else hyp.start)
            _descend(column, language, limits, frame, path, hyp.node, held, top)


@inline
def _descend(
    column: Column,
    language: Language,
    limits: Limits,
    frame: Frame,
    path: Path,
    node: int,
    held: int,
    top: bool,
) -> None:
    """Propose the child of `node` that has the frame's `top` label, or else all the others.

    The label that is `held` cannot begin again without a blank.
    """
    end = column.tally[0].frame + 1
    for tree in range(2 if node == ROOT else 1):  # A word may also begin in the boost's tree.
        parent = node_at(language, roots(language)[tree] if node == ROOT else node)
        low, high = as_int(parent.first_child), as_int(parent.child_end)
        if top:
            low = child_with(language, parent, frame.top)
            high = min(high, low + 1)
        for child in range(low, high):
            below = node_at(language, child)
            heard, lookahead = _heard(frame, below.label), path.lookahead
            if path.score + heard + lookahead <= threshold(column, limits):
                continue
            if below.label == held or (below.label == frame.top) != top:
                continue
            if below.label == len(frame.scores) and not frame.speech:
                continue  # Garbage starts on a sound.
            # The look-ahead changes only where words branch off.
            narrower = below.leaf_end - below.first_leaf < parent.leaf_end - parent.first_leaf
            if narrower or node == ROOT:
                lookahead = lookahead_at(language, limits, path.state, child)
            if path.score + heard + lookahead > threshold(column, limits):
                expect_children(language, below)
                offer(column, path, child, LABEL, heard, lookahead, end)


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
    now, best = column.tally[0].frame, column.active[0].score + column.active[0].lookahead
    for way in (SEPARATED, JOINED):
        onward = frame.best - topology.boundary_penalty if way == JOINED else frame.separator
        floor = threshold(column, limits) - onward - max(limits.word_bonus, 0.0)
        for index in range(column.tally[0].active if best > floor else 0):
            hyp = column.active[index]
            if hyp.score + hyp.lookahead > floor:
                here = node_at(language, hyp.node)
                if here.own_leaf_end > here.first_leaf:
                    held = here.label if way == JOINED and hyp.phase == LABEL else NO_LABEL
                    end_words(column, trace, language, limits, hyp, floor, now, way, held)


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
        lookahead = lookahead_between_words(language, limits, boundary.state)
        penalty = topology.boundary_penalty if boundary.node == JOINED else 0.0
        path = Path(boundary.state, boundary.score - penalty, lookahead, origin, 0.0, now)
        if boundary.node == JOINED:
            for top in (_TOP, _OTHERS):
                most = frame.best if top else frame.runner_up
                if path.score + lookahead + most > threshold(column, limits):
                    _descend(column, language, limits, frame, path, ROOT, boundary.phase, top)
        elif path.score + frame.separator + lookahead > threshold(column, limits):
            offer(column, path, ROOT, BLANK, frame.separator, lookahead, now)
