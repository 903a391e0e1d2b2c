"""What the hypotheses ask of the joiner, and the tokens worth trying in its answer."""

import math
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Longs, Records, inline, typed_once, vector_kernel
from streamdp.search.column import Column
from streamdp.search.transducer.prefixes import Prefixes

MOST_CHOICES = 48
"""Tokens tried after one context in one frame."""
DONE = 1
"""The lowest bit of a hypothesis's phase: it has had its frame. The other bits are its prefix."""
_NEGLIGIBLE = 16.0
"""Nats below the best, from which a token adds nothing to a row's sum."""

ROW = np.dtype([("blank", "f4"), ("choices", "i4")])
CHOICE = np.dtype([("token", "i4"), ("log_prob", "f4")])


@typed_once
class Rows(NamedTuple):
    """One for each context among the active hypotheses."""

    requests: Longs
    """[rows, 3]: the context, the one before its last token, and that token."""
    summary: Records
    choices: Records
    """[rows, MOST_CHOICES], the likeliest first."""


def new_rows(capacity: int) -> Rows:
    choices = np.empty((capacity, MOST_CHOICES), CHOICE)
    return Rows(np.empty((capacity, 3), np.int64), np.empty(capacity, ROW), choices)


@inline
def request_rows(column: Column, prefixes: Prefixes, rows: Rows) -> int:
    """Give a row to each hypothesis that has not had its frame, and return their number."""
    count = 0
    for index in range(column.tally[0].active):
        if column.active[index].phase & DONE:
            continue
        prefix, row = prefixes.entries[column.active[index].phase >> 1], 0
        while row < count and rows.requests[row, 0] != prefix.state:
            row += 1
        if row == count:
            request = rows.requests[row]
            request[0], request[1], request[2] = prefix.state, prefix.before, prefix.token
            count += 1
        prefix.row = row
    return count


@vector_kernel
def read_row(
    rows: Rows, row: int, logits: Floats, blank: int, unknown: int, beam: float, is_open: bool
) -> None:
    """Normalise a row of logits, and list its tokens within `beam` of one that is surely allowed.

    That is the best token if the vocabulary `is_open`, and otherwise the blank. The token
    `unknown` counts as a blank.
    """
    best = logits[0]
    for token in range(len(logits)):
        best = logits[token] if logits[token] > best else best
    silent = max(logits[blank], logits[unknown])
    floor = (best if is_open else silent) - beam
    total, count, choices = 0.0, 0, rows.choices[row]
    for token in range(len(logits)):
        logit = logits[token]
        if logit > best - _NEGLIGIBLE:
            total += math.exp(logit - best)
        if logit > floor and token != blank and token != unknown:
            count = _insert(choices, count, token, logit)
            floor = choices[count - 1].log_prob if count == MOST_CHOICES else floor
    scale = best + math.log(total)
    for rank in range(count):
        choices[rank].log_prob -= scale
    rows.summary[row].blank, rows.summary[row].choices = silent - scale, count


@inline
def _insert(choices: Records, count: int, token: int, logit: float) -> int:
    """If the list is full, its last entry makes way."""
    at = min(count, MOST_CHOICES - 1)
    while at and choices[at - 1].log_prob < logit:
        choices[at] = choices[at - 1]
        at -= 1
    choices[at].token, choices[at].log_prob = token, logit
    return min(count + 1, MOST_CHOICES)
