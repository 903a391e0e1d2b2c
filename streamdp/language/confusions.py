"""How often a phone recogniser changes, adds and drops phones, and the probabilities that follow.

Hanna, Stewart, Ming and Smith, "An Improved DP Match for Automatic Lexicon Generation", section 3.
An edit seen f_m times in a context that was seen f_c times has the probability

    f_m / f_c * (1 - exp(-a * f_c))

and no less than a floor. The paper does not say where the share that is withheld goes. Here it
follows the next narrower context, and without any context it goes to "no change".

The label `null` is the absent phone: it is expected in an insertion and heard in a deletion. As a
context it is the edge of the word.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from streamdp.kernels.compiling import Doubles, Floats, Ints, Longs, frozen

Context = Literal["0-0", "1-0", "1-1"]
"""How many expected phones an edit depends on, to its left and to its right."""
CONTEXTS: tuple[Context, ...] = get_args(Context)

STARTING_PROBABILITY = 0.1
FLOOR = 0.001
_PRIOR_MARKS = 20
"""Before any is counted, one word boundary in this many is taken to lack its symbol."""
MAX_PHONES = 1000
GARBAGE_ROW = 0
"""It counts sounds instead of holding log-probabilities: `[unk]` pays the same for each."""

LEFT, EXPECTED, RIGHT, HEARD = range(4)


class EditTable(NamedTuple):
    """Labels are the model's tokens, and one more for garbage."""

    row: Ints
    """[left, expected]: the row of `log_prob`."""
    wider_row: Ints
    """[row, right]: the row once the right context is known. Empty if that makes no difference."""
    log_prob: Floats
    """[row, heard]"""
    unmarked_log_prob: float
    """How likely two words are to lack a boundary symbol, in input that has such symbols."""

    def rows(self, left: Longs, expected: Longs, right: Longs) -> Ints:
        rows = self.row[left, expected]
        return self.wider_row[rows, right] if len(self.wider_row) else rows


@dataclass(frozen=True, eq=False)
class Confusions:
    labels: int
    null: int
    context: Context
    edits: Longs
    """[kinds, 4]: LEFT, EXPECTED, RIGHT and HEARD. Null for null is a gap that ends, as every gap
    between two expected phones does once, after its insertions."""
    counts: Longs
    marked: int = 0
    unmarked: int = 0
    """Word boundaries with their symbol, and without it."""

    def table(self, confidence: float, floor: float = FLOOR) -> EditTable:
        """`confidence` is the paper's constant a."""
        size = self.labels + 1
        levels = [np.eye(size)]
        row, wider_row = np.tile(np.arange(size), (size, 1)), np.zeros((0, size), np.int64)
        left, expected, right, _ = self.edits.T
        seen, narrowest = self._estimate(expected, levels[0], expected, confidence)
        levels[0][seen] = narrowest
        if self.context != "0-0":
            seen, wider = self._estimate(left * size + expected, levels[0], expected, confidence)
            row.flat[seen] = size + np.arange(len(seen))
            levels = [np.concatenate((levels[0], wider))]
        if self.context == "1-1":
            known, rows = len(levels[0]), row[left, expected]
            seen, wider = self._estimate(rows * size + right, levels[0], rows, confidence)
            wider_row = np.repeat(np.arange(known), size).reshape(known, size)
            wider_row.flat[seen] = known + np.arange(len(seen))
            levels.append(wider)
        log_prob = np.log(np.concatenate(levels).clip(min=floor))
        unmarked = max((self.unmarked + 1) / (self.marked + self.unmarked + _PRIOR_MARKS), floor)
        return _with_garbage(row, wider_row, log_prob, math.log(unmarked), self.null)

    def _estimate(
        self, keys: Longs, narrower: Doubles, narrower_rows: Longs, confidence: float
    ) -> tuple[Longs, Doubles]:
        """The distinct contexts among `keys`, and the probability of what is heard in each."""
        seen, first, position = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.zeros((len(seen), self.labels + 1))
        np.add.at(counts, (position, self.edits[:, HEARD]), self.counts)
        totals = counts.sum(axis=1, keepdims=True)
        doubt = np.exp(-confidence * totals)
        return seen, counts / totals * (1 - doubt) + narrower[narrower_rows[first]] * doubt

    def matrix(self) -> Longs:
        """[expected, heard], whatever the context."""
        counts = np.zeros((self.labels, self.labels), np.int64)
        np.add.at(counts, (self.edits[:, EXPECTED], self.edits[:, HEARD]), self.counts)
        counts[self.null, self.null] = 0
        return counts


def unit_table(labels: int, null: int, probability: float = STARTING_PROBABILITY) -> EditTable:
    """Every edit has the same cost, and a match has none."""
    cost = math.log(probability)
    return plain_table(cost * (1 - np.eye(labels + 1))[None], cost, null)


def plain_table(log_prob: Doubles, unmarked_log_prob: float, null: int) -> EditTable:
    """From [left, expected, heard], where the first axis may have length 1."""
    size = log_prob.shape[-1]
    row = np.resize(np.arange(len(log_prob) * size), (size, size))
    wider_row = np.zeros((0, size), np.int64)
    return _with_garbage(row, wider_row, log_prob.reshape(-1, size), unmarked_log_prob, null)


def _with_garbage(
    row: Longs, wider_row: Longs, log_prob: Doubles, unmarked_log_prob: float, null: int
) -> EditTable:
    """Garbage takes one sound, and any more as insertions after it."""
    size = len(row)
    row = row + 1
    row[:, -1] = row[-1, null] = GARBAGE_ROW
    if len(wider_row):
        wider_row = np.concatenate((np.full((1, size), GARBAGE_ROW), wider_row + 1))
    log_prob = np.concatenate((np.where(np.arange(size) == null, -np.inf, -1.0)[None], log_prob))
    return EditTable(
        frozen(row.astype(np.int32)),
        frozen(wider_row.astype(np.int32)),
        frozen(log_prob.astype(np.float32)),
        unmarked_log_prob,
    )
