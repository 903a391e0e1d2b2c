"""What the hypotheses ask of the joiner, and the tokens worth trying in its answer."""

import math
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.joiner import new_logits
from streamdp.kernels.activations import LOG2_E
from streamdp.kernels.compiling import (
    Floats,
    Ints,
    Longs,
    Records,
    inline,
    typed_once,
)
from streamdp.kernels.lanes import (
    LANES,
    exp2,
    get_from,
    greatest_of,
    lanes_not_below,
    maximum,
    spread,
    total_of,
)
from streamdp.search.column import Column
from streamdp.search.transducer.prefixes import Prefixes

WAIT_BITS = 3
WAIT = (1 << WAIT_BITS) - 1
"""The lowest bits of a hypothesis's phase count the frames that it still has to skip, the present
one included. It asks for scores only when that is 0. The other bits are its prefix's number."""
_NEGLIGIBLE = 80.0
"""Nats below a row's best token. A float32 could not hold a much smaller probability."""

ROW = np.dtype([("blank", "f4"), ("choices", "i4")])
CHOICE = np.dtype([("token", "i4"), ("log_prob", "f4")])


@typed_once
class Rows(NamedTuple):
    """The joiner's scores, with one row for each context among the active hypotheses."""

    contexts: Longs
    prefixes: Ints
    """For each row, one of the prefixes that have its context."""
    logits: Floats
    durations: Floats
    """[rows, durations]: logits, which `read_row` turns into log-probabilities."""
    summary: Records
    """For each row, the blank's log-probability and the number of `choices`."""
    choices: Records
    """[rows, choices]: the tokens to try, the likeliest first."""


def new_rows(capacity: int, tokens: int, durations: int, most_choices: int) -> Rows:
    choices = np.empty((capacity, most_choices), CHOICE)
    requests = np.empty(capacity, np.int64), np.empty(capacity, np.int32)
    logits = new_logits(capacity, tokens), np.empty((capacity, durations), np.float32)
    return Rows(*requests, *logits, np.empty(capacity, ROW), choices)


@inline
def request_rows(column: Column, prefixes: Prefixes, rows: Rows) -> int:
    """Give a row to each hypothesis that has not had its frame, and return their number."""
    count = 0
    for index in range(column.tally[0].active):
        if column.active[index].phase & WAIT:
            continue
        number, row = column.active[index].phase >> WAIT_BITS, 0
        prefix = prefixes.entries[number]
        while row < count and rows.contexts[row] != prefix.context:
            row += 1
        if row == count:
            rows.contexts[row], rows.prefixes[row] = prefix.context, number
            count += 1
        prefix.row = row
    return count


@inline
def read_row(rows: Rows, row: int, blank: int, unknown: int, beam: float, is_open: bool) -> None:
    """Normalise a row of logits, and list its tokens within `beam` of one that is surely allowed.

    That is the best token if the vocabulary `is_open`, and otherwise the blank. The token
    `unknown` counts as a blank.
    """
    logits, choices = rows.logits[row], rows.choices[row]
    highest, total = get_from(logits, 0), spread(0)
    for first in range(0, len(logits), LANES):
        highest = maximum(highest, get_from(logits, first))
    best, silent = greatest_of(highest), max(logits[blank], logits[unknown])
    floor, count = max((best if is_open else silent) - beam, best - _NEGLIGIBLE), 0
    for first in range(0, len(logits), LANES):
        some = get_from(logits, first)
        total += exp2(maximum(some - best, -_NEGLIGIBLE) * LOG2_E)
        for token in range(first, first + LANES if lanes_not_below(some, floor) else 0):
            if logits[token] > floor and token != blank and token != unknown:
                count = _insert(choices, count, token, logits[token])
                floor = choices[count - 1].log_prob if count == len(choices) else floor
    scale = best + max(math.log(total_of(total)), 0.0)
    for rank in range(count):
        choices[rank].log_prob -= scale
    rows.summary[row].blank, rows.summary[row].choices = silent - scale, count
    durations, scale = rows.durations[row], -np.inf
    for logit in durations:
        scale = np.logaddexp(scale, logit)
    for frames in range(len(durations)):
        durations[frames] -= scale


@inline
def _insert(choices: Records, count: int, token: int, logit: float) -> int:
    """If the list is full, its last entry makes way."""
    at = min(count, len(choices) - 1)
    while at and choices[at - 1].log_prob < logit:
        choices[at] = choices[at - 1]
        at -= 1
    choices[at].token, choices[at].log_prob = token, logit
    return min(count + 1, len(choices))
