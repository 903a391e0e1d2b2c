"""Level 1 of two-level DP: how well each label matches each span of the input.

From every begin b, a template's frames j are warped against the input's frames t:

    W(t, j) = x_t . r_j + max(W(t-1, j) + WARP, W(t-1, j-1), W(t-1, j-2) + WARP)

Each frame of input counts once, so the scores of different strings can be compared.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats, inline, vector_kernel
from streamdp.search.templates.bank import NATS, WARP, Bank, Lengths

_BEGINS_AT_ONCE = 256
"""So many starting frames are matched together, which bounds the similarities in memory."""


class Matches(NamedTuple):
    lengths: Lengths
    score: Floats
    """[line, begin]: that of the label's best template."""
    winner: NDArray[np.int16]
    """Which template that was, by its number in its bank."""


def no_matches(lengths: Lengths, frames: int) -> Matches:
    shape = lengths.first_line[-1], frames
    return Matches(lengths, np.full(shape, -np.inf, np.float32), np.empty(shape, np.int16))


def match(bank: Bank, features: Floats, first: int, end: int, matches: Matches) -> None:
    """Improve `matches` with the bank's templates, for the begins from `first` up to `end`."""
    paths = np.empty((2, len(bank.rows) + 2), np.float32)
    # Even without begins, so that a model's first, silent stream compiles the kernel.
    for low in range(first, max(end, first + 1), _BEGINS_AT_ONCE):
        high = min(low + _BEGINS_AT_ONCE, end)
        similarity = features[low : high - 1 + bank.longest[0]] @ bank.rows.T
        _warp(bank, similarity, low, high, matches, paths)


@vector_kernel
def _warp(
    bank: Bank, similarity: Floats, first: int, end: int, matches: Matches, paths: Floats
) -> None:
    """Each row of `paths` is a column of the trellis, after two cells that stay at -inf."""
    for begin in range(first, end):
        count = len(bank.labels)
        for length in range(1, min(bank.longest[0], len(similarity) - begin + first) + 1):
            while bank.longest[count - 1] < length:
                count -= 1
            frame, column = similarity[begin - first + length - 1], paths[length % 2]
            if length == 1:
                _enter(bank, frame, paths)
            else:
                _extend(bank, frame[: bank.first_row[count]], paths[1 - length % 2], column[2:])
            _leave(bank, count, column, begin, length, matches)


@inline
def _enter(bank: Bank, frame: Floats, paths: Floats) -> None:
    column = paths[1]
    for row in range(len(column)):
        column[row] = -np.inf
    paths[0, 0] = paths[0, 1] = -np.inf
    for template in range(len(bank.labels)):
        column[bank.first_row[template] + 2] = frame[bank.first_row[template]]


@inline
def _extend(bank: Bank, frame: Floats, before: Floats, after: Floats) -> None:
    same, previous, step, skip = before[2:], before[1:], bank.step, bank.skip
    for row in range(len(frame)):
        moved = max(previous[row] + step[row], before[row] + skip[row])
        after[row] = frame[row] + max(same[row] + np.float32(WARP), moved)


@inline
def _leave(
    bank: Bank, count: int, column: Floats, begin: int, length: int, matches: Matches
) -> None:
    lengths = matches.lengths
    for template in range(count):
        total = column[bank.first_row[template + 1] + 1]
        if total > -np.inf:
            label, score = bank.labels[template], np.float32(NATS) * (total - np.float32(length))
            line = lengths.first_line[label] + length - lengths.shortest[label]
            if score > matches.score[line, begin]:
                matches.score[line, begin], matches.winner[line, begin] = score, template
