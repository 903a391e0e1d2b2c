"""Learns edit costs by aligning and counting in turn.

Hanna, Stewart, Ming and Smith, "An Improved DP Match for Automatic Lexicon Generation". With one
cost for all edits, most sentences have many best alignments, and counts taken from an arbitrary one
are noisy. Costs estimated from those counts break most of the ties, which gives better counts.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamdp.kernels.compiling import Longs
from streamdp.language.confusions import (
    EXPECTED,
    FLOOR,
    HEARD,
    LEFT,
    RIGHT,
    Confusions,
    Context,
    EditTable,
    unit_table,
)
from streamdp.language.tokens import Tokens
from streamdp.models.progress import Progress, silent, tracked
from streamdp.search.alignment import Alignment, Channel, align
from streamdp.training.phones.examples import Example

MAX_ITERATIONS = 10
CONFIDENCES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
HELD_OUT_SHARE = 0.2
PATH_BINS = (1, 2, 3, 6, 10, 20, 50, 100, 1000, math.inf)
"""The most best alignments in each column of the paper's figure 2."""

Ending = Literal["settled", "cycled", "stopped"]


class Iteration(NamedTuple):
    sentences: list[int]
    """How many fall in each of PATH_BINS. Those in the first have a unique best alignment."""
    changed: int
    added: int
    dropped: int


class Learned(NamedTuple):
    confusions: Confusions
    confidence: float
    floor: float
    iterations: list[Iteration]
    ending: Ending
    alignments: list[Alignment]

    @property
    def table(self) -> EditTable:
        return self.confusions.table(self.confidence, self.floor)


def learn(
    examples: Sequence[Example],
    tokens: Tokens,
    context: Context,
    confidence: float | None = None,
    floor: float = FLOOR,
    progress: Progress = silent,
) -> Learned:
    """Without a `confidence`, it is chosen on a held-out part of the examples."""
    table = unit_table(len(tokens.names), tokens.blank)
    iterations: list[Iteration] = []
    states: list[object] = []
    ending: Ending = "stopped"
    for number in range(1, MAX_ITERATIONS + 1):
        channel, step = Channel.of(tokens, table), f"Aligning, context {context}, round {number}"
        alignments = [align(channel, e.ways, e.scores) for e in tracked(examples, step, progress)]
        confusions = count_edits(alignments, tokens, context)
        iterations.append(_summary(alignments, confusions))
        # Chosen in the first round, whose alignments owe nothing to the held-out part.
        confidence = confidence or choose_confidence(alignments, tokens, context, floor)
        state = confusions.edits.tobytes(), confusions.counts.tobytes(), confusions.marked
        if state in states:
            ending = "settled" if state == states[-1] else "cycled"
            break
        states.append(state)
        table = confusions.table(confidence, floor)
    return Learned(confusions, confidence or 0.0, floor, iterations, ending, alignments)


def count_edits(alignments: Sequence[Alignment], tokens: Tokens, context: Context) -> Confusions:
    null = tokens.blank
    edits = _with_gaps(np.concatenate([alignment.edits for alignment in alignments]), null)
    if context != "1-1":
        edits[:, RIGHT] = null
    if context == "0-0":
        edits[:, LEFT] = null
    shape = (len(tokens.names),) * 4
    kinds, counts = np.unique(np.ravel_multi_index(tuple(edits.T), shape), return_counts=True)
    # A sentence without any boundary symbol says nothing about how often one is missed.
    marked = sum(alignment.marked for alignment in alignments)
    boundaries = sum(len(alignment.chosen) - 1 for alignment in alignments if alignment.marked)
    distinct = np.stack(np.unravel_index(kinds, shape), axis=1)
    return Confusions(shape[0], null, context, distinct, counts, marked, boundaries - marked)


def choose_confidence(
    alignments: Sequence[Alignment], tokens: Tokens, context: Context, floor: float
) -> float:
    """The constant under which the rest best predicts the edits of the last sentences.

    Those are held out together, since neighbours often share a speaker and a subject.
    """
    first = len(alignments) - int(HELD_OUT_SHARE * len(alignments))
    if first == len(alignments):
        return CONFIDENCES[len(CONFIDENCES) // 2]
    known = count_edits(alignments[:first], tokens, context)
    held_out = count_edits(alignments[first:], tokens, context)
    left, expected, right, heard = held_out.edits.T

    def log_likelihood(confidence: float) -> float:
        table = known.table(confidence, floor)
        return float(table.log_prob[table.rows(left, expected, right), heard] @ held_out.counts)

    return max(CONFIDENCES, key=log_likelihood)


def _with_gaps(edits: Longs, null: int) -> Longs:
    """Add the gap before each expected phone, and the one after a word's last."""
    phones = edits[edits[:, EXPECTED] != null]
    last = phones[phones[:, RIGHT] == null]
    gaps = np.full((len(phones) + len(last), 4), null)
    gaps[:, LEFT] = np.concatenate((phones[:, LEFT], last[:, EXPECTED]))
    gaps[: len(phones), RIGHT] = phones[:, EXPECTED]
    return np.concatenate((edits, gaps))


def _summary(alignments: Sequence[Alignment], confusions: Confusions) -> Iteration:
    bins = np.searchsorted(PATH_BINS, [alignment.paths for alignment in alignments])
    expected, heard = confusions.edits[:, EXPECTED], confusions.edits[:, HEARD]
    edited = expected != heard
    added, dropped = edited & (expected == confusions.null), edited & (heard == confusions.null)
    kinds = (edited & ~added & ~dropped, added, dropped)
    counts = [int(confusions.counts[kind].sum()) for kind in kinds]
    return Iteration(np.bincount(bins, minlength=len(PATH_BINS)).tolist(), *counts)
