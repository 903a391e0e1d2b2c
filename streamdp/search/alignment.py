"""Aligns known words with the phones that were heard, by the edits that the search allows."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamdp.events import Edit
from streamdp.kernels.compiling import Doubles, Floats, Ints, Longs, kernel
from streamdp.language.confusions import GARBAGE_ROW, EditTable
from streamdp.language.tokens import Tokens
from streamdp.language.tree import NO_LABEL, Pronunciation

_TIE = 1e-7
_NO_WORD = -1


class Channel(NamedTuple):
    """What can happen to a phone on its way from the dictionary to the input."""

    table: EditTable
    weight: float
    garbage_penalty: float
    null: int
    separator: int
    """The word-boundary symbol, or NO_LABEL."""

    @classmethod
    def of(
        cls, tokens: Tokens, table: EditTable, weight: float = 1.0, garbage_penalty: float = 1.0
    ) -> Self:
        separator = NO_LABEL if tokens.boundary is None else tokens.boundary
        return cls(table, float(weight), float(garbage_penalty), tokens.blank, separator)


class Alignment(NamedTuple):
    edits: Longs
    """[steps, 4], laid out as in `Confusions`, without the gaps that end."""
    words: Longs
    """The word that each step belongs to."""
    chosen: list[int]
    """Each word's pronunciation."""
    marked: int
    """How many boundaries between two words had their symbol."""
    score: float
    paths: float
    """How many alignments have this score."""
    null: int


class _Model(NamedTuple):
    """The rows of a trellis. Each word has a row for its boundary, and each of its pronunciations
    one to begin in and one for each phone."""

    phones: Longs
    """[rows, 3]: left, expected and right. In a row without a phone, the first two are null."""
    word: Longs
    """_NO_WORD in a boundary's row."""
    way: Longs
    free: Doubles
    """What it takes to enter a row without a phone, and hear nothing."""
    first_source: Longs
    sources: Longs


def align(channel: Channel, words: Sequence[Sequence[Pronunciation]], scores: Floats) -> Alignment:
    """`words` has each word's pronunciations, and `scores` a row for each segment."""
    null = channel.null
    has_marks = bool((scores.argmax(axis=1) == channel.separator).any())
    unmarked = channel.weight * channel.table.unmarked_log_prob * has_marks
    model = _lay_out(words or [[Pronunciation(())]], null, unmarked)
    left, expected, right = model.phones.T
    is_boundary, has_phone = model.word == _NO_WORD, expected != null

    entering = _gains(channel, channel.table.rows(left, expected, right))
    drop = np.where(has_phone, entering[:, null], model.free)
    entering[~has_phone] = entering[:, null] = -np.inf
    staying = _gains(channel, channel.table.rows(expected, np.full_like(left, null), right))
    staying[:, null] = 0.0
    if channel.separator != NO_LABEL:
        entering[is_boundary, channel.separator] = staying[~has_phone, channel.separator] = 0.0
    staying[is_boundary] = -np.inf

    enter, enter_labels = _best_candidates(entering, scores)
    stay, stay_labels = _best_candidates(staying, scores)
    best = np.empty((len(drop), len(scores) + 1))
    paths, back = np.empty_like(best), np.empty((*best.shape, 2), np.int32)
    _fill(model.first_source, model.sources, enter, drop, stay, best, paths, back)

    steps, chosen, marked = [], [0] * len(words), 0
    row, time = len(drop) - 1, len(scores)
    while row > 0 or time > 0:
        source, before = back[row, time].tolist()
        if source == row:
            heard = stay_labels[row, before]
            if heard != null and (has_phone[row] or heard != channel.separator):
                steps.append((expected[row], null, right[row], heard, model.word[row]))
        elif has_phone[row]:
            heard = enter_labels[row, before] if before < time else null
            steps.append((left[row], expected[row], right[row], heard, model.word[row]))
            chosen[model.word[row]] = int(model.way[row])
        elif before < time and row < len(drop) - 1:
            marked += 1
        row, time = source, before
    found = np.array(steps[::-1], np.int64).reshape(-1, 5)
    score, ties = float(best[-1, -1]), float(paths[-1, -1])
    return Alignment(found[:, :4], found[:, 4], chosen, marked, score, ties, null)


def edits_of(alignment: Alignment, names: Sequence[str]) -> list[Edit]:
    """Garbage has no name, so all that it takes counts as added."""
    edits = []
    for _, expected, _, heard in alignment.edits.tolist():
        if expected in (alignment.null, len(names)):
            edits.append(Edit("added", None, names[heard]))
        elif heard == alignment.null:
            edits.append(Edit("dropped", names[expected], None))
        else:
            same = heard == expected
            edits.append(Edit("matched" if same else "changed", names[expected], names[heard]))
    return edits


def _lay_out(words: Sequence[Sequence[Pronunciation]], null: int, unmarked: float) -> _Model:
    rows: list[tuple[int, ...]] = [(null, null, null, _NO_WORD, 0)]
    free: list[float] = [0.0]
    sources: list[list[int]] = [[]]
    for number, ways in enumerate(words):
        boundary, ends = len(rows) - 1, []
        for way, (labels, log_prob) in enumerate(ways):
            padded = (null, null, *labels, null)
            for at in range(len(labels) + 1):
                sources.append([len(rows) - 1 if at else boundary])
                rows.append((*padded[at : at + 3], number, way))
                free.append(log_prob)
            ends.append(len(rows) - 1)
        rows.append((null, null, null, _NO_WORD, 0))
        free.append(unmarked if number < len(words) - 1 else 0.0)
        sources.append(ends)
    table = np.array(rows, np.int64)
    first_source = np.cumsum([0, *map(len, sources)])
    flat = np.array([source for each in sources for source in each], np.int64)
    return _Model(table[:, :3], table[:, 3], table[:, 4], np.array(free), first_source, flat)


def _gains(channel: Channel, rows: Ints) -> Doubles:
    """[rows, heard]"""
    gains = channel.weight * channel.table.log_prob[rows].astype(np.float64)
    gains[rows == GARBAGE_ROW] = -channel.garbage_penalty
    gains[rows == GARBAGE_ROW, channel.null] = -np.inf
    return gains


def _best_candidates(gains: Doubles, scores: Floats) -> tuple[Doubles, Ints]:
    """For each row and segment, the best candidate's score with its edit's, and its label."""
    best = np.full((len(gains), len(scores)), -np.inf)
    labels = np.zeros(best.shape, np.int32)
    most = np.isfinite(scores).sum(axis=1).max(initial=0)
    for candidates in np.argsort(-scores, axis=1, kind="stable").T[:most]:
        total = gains[:, candidates] + scores[np.arange(len(scores)), candidates]
        np.copyto(labels, candidates, "unsafe", total > best)
        np.maximum(best, total, out=best)
    return best, labels


@kernel
def _fill(
    first_source: Longs,
    sources: Longs,
    enter: Doubles,
    drop: Doubles,
    stay: Doubles,
    best: Doubles,
    paths: Doubles,
    back: Ints,
) -> None:
    """The best score of each cell, the number of paths that have it, and the cell before on one."""
    for row in range(len(best)):
        count = first_source[row + 1] - first_source[row]
        for time in range(best.shape[1]):
            score, ties = (0.0, 1.0) if row == 0 and time == 0 else (-np.inf, 0.0)
            for move in range(2 * count + 1):  # Substitutions, deletions, and the insertion.
                source = row if move == 2 * count else sources[first_source[row] + move % count]
                before = time if count <= move < 2 * count else time - 1
                if before < 0:
                    continue
                if before == time:
                    gain = drop[row]
                else:
                    gain = stay[row, before] if source == row else enter[row, before]
                total = best[source, before] + gain
                if total > score + _TIE:
                    score, ties = total, paths[source, before]
                    back[row, time, 0], back[row, time, 1] = source, before
                elif total >= score - _TIE:
                    ties += paths[source, before]
            best[row, time], paths[row, time] = score, ties
