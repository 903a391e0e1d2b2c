"""Dynamic level building over a lattice of phones, one column for each segment.

Nowell, "A Dynamic Level Building Algorithm for Large Vocabulary Lexical Access", on a lexical tree.
A hypothesis is keyed by language state h and tree node n. With the candidates' scores x and the
edits' d, where "-" is no phone:

    D(s, h, n) = max of  D(s-1, h, parent) + x_s[i] + d(n, i)     i was heard for n's phone
                         D(s-1, h, n)      + x_s[i] + d(-, i)     i was added
                         D(s,   h, parent)          + d(n, -)     n's phone was dropped

The last line stays in its column, and so does a word's end. So a word can begin and end in one
column, and change what may follow. Each round of such words is a level, and levels are added until
one improves on no state. A word's end goes into the trace, under its level, before the next level
can replace the hypothesis: a word that comes twice keeps both of its back-pointers.

An edit's left context is in the tree. Its right context is known one step later, so the edit is
first scored without it, and kept in the hypothesis's phase until the difference can be settled.
"""

from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.events import Edit
from streamdp.kernels.compiling import Flags, Floats, Ints, Records, as_int, frozen, inline, kernel
from streamdp.language.confusions import GARBAGE_ROW, EditTable
from streamdp.language.network import Language, Network, leaf_at, node_at, roots
from streamdp.language.tokens import Tokens
from streamdp.language.tree import ROOT, Pronunciation
from streamdp.lattice.graph import Lattice
from streamdp.search.alignment import Channel, align, edits_of
from streamdp.search.beam import MAX_ARCS, BeamSearch
from streamdp.search.column import Column, Path, close_frame, offer, path_of, spread, threshold
from streamdp.search.settings import Limits, Settings
from streamdp.search.trace import START, Run, Trace, add_arc, boundary_at, must_stop, open_frame
from streamdp.search.words import lookahead_at, lookahead_between_words, word_end

SETTLED, MARK_DUE, _PROMISED = 0, 1, 2
"""Phases. MARK_DUE: a word has ended and its boundary symbol has not come. `_PROMISED + label`: a
phone was added on the promise that `label` comes next. Negative ones hold an unsettled edit."""

LEAST_COST = 0.01
"""A word that is dropped whole costs at least this, so that no cycle of such words can gain."""
MAX_LEVELS = 100
"""Only a grammar with endless states, searched with no beam, gets this far."""
FRAMES_PER_PHONE = 1.5
"""The setting `garbage_penalty` is for each frame in which a CTC model sounds a phone."""
BEAM_SLACK = 1.0
"""When `max_active` has cut into the beam, the next frame's is only this much wider."""


class Band(NamedTuple):
    """Keeps each word's path near the diagonal of its own trellis."""

    width: int
    """How many more sounds than phones a word may have at any point, or fewer."""
    depths: Ints
    """Each node's depth in the tree. It is empty if there is no band."""


NO_BAND = Band(0, frozen(np.zeros(0, np.int32)))


class Rules(NamedTuple):
    band: Band
    weigh_variants: bool
    unmarked: float
    """The score for a missing word-boundary symbol."""
    first_mark: int
    """The frame from which word-boundary symbols are expected."""


class Front(NamedTuple):
    """The column in progress."""

    column: Column
    limits: Limits
    band: Band
    waiting: Flags
    """The proposals that have changed since their deletions were tried."""
    unmarked: float
    weigh_variants: bool


class LevelSearch(BeamSearch):
    """A frame scores the candidates of one segment, and has -inf for all other labels. The blank's
    column is for "nothing was there". Word-boundary symbols are optional: from the first frame that
    one wins, to the end of the segment, it costs something to leave one out."""

    quiet_frames = 0

    def __init__(
        self,
        tokens: Tokens,
        table: EditTable,
        network: Network,
        settings: Settings,
        band: Band = NO_BAND,
        weigh_variants: bool = True,
    ) -> None:
        """Without `weigh_variants`, all the pronunciations of a word are equally likely."""
        self._names, self._band, self._weigh_variants = tokens.names, band, weigh_variants
        garbage_penalty = FRAMES_PER_PHONE * settings.garbage_penalty
        self._channel = Channel.of(tokens, table, settings.edit_weight, garbage_penalty)
        self._waiting = np.zeros(0, np.bool_)
        self._nothing = Frames(
            np.where(np.eye(1, len(tokens.names), tokens.blank), 0, -np.inf).astype(np.float32),
            np.zeros((1, 2)),
            np.zeros(1, np.bool_),
        )
        super().__init__(network, settings)

    def _begin_in(self, state: int) -> None:
        """The column before the first segment has deletions too."""
        super()._begin_in(state)
        self._first_mark = 0
        self.column.tally["frame"] = -1
        self._run(self._nothing, MAX_ARCS)

    def _advance(self, frames: Frames, run: Run) -> int:
        if len(self._waiting) != len(self.column.proposed):
            self._waiting = np.zeros(len(self.column.proposed), np.bool_)
        now = int(self.column.tally["frame"][0])
        if self._first_mark >= now:  # Otherwise it lies in frames that are committed.
            marks = np.flatnonzero(frames.scores.argmax(axis=1) == self._channel.separator)
            self._first_mark = now + int(marks[0] if len(marks) else len(frames))
        unmarked = self._channel.weight * self._channel.table.unmarked_log_prob
        rules = Rules(self._band, self._weigh_variants, unmarked, self._first_mark)
        search = self.column, self.trace, self.network.language, self.limits, self._channel
        return _advance(*search, rules, self._waiting, frozen(frames.scores), run)

    def _may_end(self) -> Flags:
        """Words have ended in their own column, unless the beam has left none."""
        hyps = self._active
        free = np.isin(hyps["phase"], (SETTLED, MARK_DUE, _PROMISED + self._channel.null))
        between_words = (hyps["node"] == ROOT) & free
        state = int(self.trace.boundaries["state"][START]) & 0xFFFF_FFFF
        if self.network.language.lm.final_log_prob[state] == -np.inf:
            # Silence may stay wordless under any grammar, but sounds may not.
            wordless = self.trace.boundaries["depth"][hyps["origin"]] == 0
            between_words &= ~(wordless & (hyps["end"] > hyps["start"]))
        return between_words if between_words.any() else hyps["node"] != ROOT

    def align(self, frames: Frames, lattice: Lattice, arcs: Records) -> list[list[Edit]]:
        aligned = []
        for arc in arcs:
            word = [Pronunciation(tuple(self.network.labels(arc["pronunciation"])))]
            scores = frames.scores[int(arc["start"]) : int(arc["end"])]
            aligned.append(edits_of(align(self._channel, [word], scores), self._names))
        return aligned


@kernel
def _advance(
    column: Column,
    trace: Trace,
    language: Language,
    widest: Limits,
    channel: Channel,
    rules: Rules,
    waiting: Flags,
    scores: Floats,
    run: Run,
) -> int:
    for index in range(len(scores)):
        unmarked = rules.unmarked if column.tally[0].frame >= rules.first_mark else 0.0
        limits = _narrowed(column, widest)
        front = Front(column, limits, rules.band, waiting, unmarked, rules.weigh_variants)
        open_frame(column, trace)
        _hear_segment(front, language, channel, scores[index])
        for level in range(MAX_LEVELS):
            first = trace.extent[0].boundaries
            _drop_phones(front, trace, language, channel, level)
            if not _enter_words(front, trace, language, first):
                break
        close_frame(column, limits)
        if must_stop(column, trace, run, index):
            return index + 1
    return len(scores)


@inline
def _narrowed(column: Column, limits: Limits) -> Limits:
    """Any phone can be heard as any other, so proposals would far outnumber the survivors."""
    beam = min(limits.beam, spread(column, limits) + BEAM_SLACK)
    weight, bonus, _, word_beam, max_active, lookahead = limits
    return Limits(weight, bonus, beam, word_beam, max_active, lookahead)


@inline
def _hear_segment(front: Front, language: Language, channel: Channel, scores: Floats) -> None:
    """The best candidate goes first, so that the beam narrows early."""
    column, best = front.column, 0
    for label in range(len(scores)):
        best = label if scores[label] > scores[best] else best
    for offset in range(len(scores)):
        heard = (best + offset) % len(scores)
        score = np.float64(scores[heard])
        for index in range(column.tally[0].active if score > -np.inf else 0):
            hyp = column.active[index]
            if heard == channel.null or (heard == channel.separator and hyp.node == ROOT):
                marks = heard != channel.null and hyp.phase == MARK_DUE
                phase = SETTLED if marks else hyp.phase
                _extend(front, hyp, hyp.node, phase, score, hyp.lookahead, False)
            elif hyp.score + hyp.lookahead + score > threshold(column, front.limits):
                _edit_word(front, language, channel, hyp, heard, score)


@inline
def _drop_phones(
    front: Front, trace: Trace, language: Language, channel: Channel, level: int
) -> None:
    """Follow every run of deletions, and record the words that end."""
    column, limits, again = front.column, front.limits, True
    while again:
        again, index = False, 0
        while index < column.tally[0].proposed:
            hyp = column.proposed[index]
            if front.waiting[index] and hyp.score + hyp.lookahead > threshold(column, limits):
                front.waiting[index], again = False, True
                _edit_word(front, language, channel, hyp, channel.null, 0.0)
                owed = _settle(channel, hyp.phase, channel.null, 0.0)
                _end_words(front, trace, language, hyp, owed, level)
            index += 1


@inline
def _end_words(
    front: Front, trace: Trace, language: Language, hyp: Records, owed: float, level: int
) -> None:
    column, limits = front.column, front.limits
    here, bonus = node_at(language, hyp.node), max(limits.word_bonus, 0.0)
    for leaf in range(here.first_leaf, here.own_leaf_end):
        word, log_prob, score, state = word_end(language, limits, hyp, leaf)
        score += owed if front.weigh_variants else owed - leaf_at(language, leaf).log_prob
        if hyp.end == hyp.start:  # Nothing of it was heard, so it earns nothing.
            score = min(score - bonus, trace.boundaries[hyp.origin].score - LEAST_COST)
        floor = max(threshold(column, limits) - bonus, trace.extent[0].best - limits.word_beam)
        if score > floor:
            target = boundary_at(trace, column, column.tally[0].frame + 1, state, level, 0)
            if target >= 0:
                add_arc(trace, hyp, target, word, leaf, log_prob, score)


@inline
def _enter_words(front: Front, trace: Trace, language: Language, first: int) -> bool:
    """Open the trees after a level's boundaries. Whether any of them improves on earlier levels."""
    column, limits, extent, improved = front.column, front.limits, trace.extent[0], False
    for origin in range(first, extent.boundaries):
        boundary = trace.boundaries[origin]
        if boundary.score < extent.best - limits.word_beam:
            continue
        lookahead = lookahead_between_words(language, limits, boundary.state)
        if boundary.score + lookahead > threshold(column, limits):
            path = Path(
                boundary.state, boundary.score, lookahead, origin, 0.0, as_int(boundary.frame)
            )
            index = offer(column, path, ROOT, MARK_DUE, 0.0, lookahead, path.start)
            if index >= 0:
                front.waiting[index] = improved = True
    return improved


@kernel
def _edit_word(
    front: Front, language: Language, channel: Channel, hyp: Records, heard: int, score: float
) -> None:
    """Take `heard` for each phone that may come next, or as added. Null drops the phone."""
    table, null, here = channel.table, channel.null, node_at(language, hyp.node)
    left, looks_right = null if hyp.node == ROOT else here.label, len(table.wider_row) > 0
    sounds, gap = heard != null and heard != channel.separator, table.row[left, null]
    for tree in range(2 if hyp.node == ROOT else 1):
        parent = node_at(language, roots(language)[tree]) if hyp.node == ROOT else here
        for child in range(parent.first_child, parent.child_end):
            label = node_at(language, child).label
            row = table.row[left, label]
            owed = score + _settle(channel, hyp.phase, label, front.unmarked)
            taken, added = owed + _edit(channel, row, heard), -np.inf
            if looks_right and heard != null:
                added = owed + _edit(channel, table.wider_row[gap, label], heard)
            total = hyp.score + hyp.lookahead + max(taken, added)
            if total > threshold(front.column, front.limits):
                lookahead = lookahead_at(language, front.limits, hyp.state, child)
                phase = -1 - row * len(table.row) - heard if looks_right else SETTLED
                _extend(front, hyp, child, phase, taken, lookahead, sounds)
                _extend(front, hyp, hyp.node, _PROMISED + label, added, lookahead, sounds)
    may_end = hyp.node == ROOT or here.own_leaf_end > here.first_leaf
    if heard != null and (may_end or not looks_right):
        added = _edit(channel, table.wider_row[gap, null] if looks_right else gap, heard)
        added += score + _settle(channel, hyp.phase, null, front.unmarked)
        phase = _PROMISED + null if looks_right else SETTLED
        _extend(front, hyp, hyp.node, phase, added, hyp.lookahead, sounds)


@inline
def _extend(
    front: Front, hyp: Records, node: int, phase: int, gain: float, lookahead: float, sounds: bool
) -> None:
    column, band, start, end = front.column, front.band, hyp.start, hyp.end
    if hyp.score + gain + lookahead <= threshold(column, front.limits):
        return
    if sounds:
        start, end = start if end > start else column.tally[0].frame, column.tally[0].frame + 1
    if len(band.depths) and abs(band.depths[node] - (end - start)) > band.width:
        return
    index = offer(column, path_of(hyp, start), node, phase, gain, lookahead, end)
    if index >= 0:
        front.waiting[index] = True


@inline
def _edit(channel: Channel, row: int, heard: int) -> float:
    if row != GARBAGE_ROW:
        return channel.weight * channel.table.log_prob[row, heard]
    if heard == channel.null:
        return -np.inf
    return 0.0 if heard == channel.separator else -channel.garbage_penalty


@inline
def _settle(channel: Channel, phase: int, right: int, unmarked: float) -> float:
    """What is still owed for a hypothesis's last step, now that `right` comes next."""
    if phase >= _PROMISED:
        return 0.0 if phase == _PROMISED + right else -np.inf
    if phase >= SETTLED:
        return unmarked if phase == MARK_DUE else 0.0
    table = channel.table
    row, heard = (-1 - phase) // len(table.row), (-1 - phase) % len(table.row)
    exact = np.float64(table.log_prob[table.wider_row[row, right], heard])
    return channel.weight * (exact - table.log_prob[row, heard])
