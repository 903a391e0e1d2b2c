"""Finds the enrolled labels that are easily taken for each other."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles, Floats
from streamdp.models.templates import Group, Take, references_of
from streamdp.search.templates.bank import NATS, Bank, Lengths, Template
from streamdp.search.templates.matching import match, no_matches

MARGIN = 0.05
"""A take is in doubt if another label is no further from it than its own, plus this distance."""
USUAL_DISTANCE = 0.2
"""The usual distance between two takes of a label. It stands in where there is only one."""
LEAST_SHARE = 0.25
"""Two labels are reported if at least this share of their takes is in doubt."""


class Pair(NamedTuple):
    labels: tuple[str, str]
    doubtful: int
    takes: int


def confusable(groups: Sequence[Group]) -> list[Pair]:
    """The worst first. Each take is matched with its label's other takes, and with all centres."""
    by_label: dict[str, list[Take]] = defaultdict(list)
    for group in groups:
        by_label[group.takes[0].label] += group.takes
    labels = sorted(by_label)
    references = references_of(groups, labels)
    doubts = Counter[tuple[str, str]]()
    for number, label in enumerate(labels):
        for take in by_label[label]:
            others = [Template(number, t.rows) for t in by_label[label] if t is not take]
            own = USUAL_DISTANCE
            if others:
                nearest = _distances(Bank.of(others), references.lengths, take.rows)[number]
                own = min(nearest, 2 * USUAL_DISTANCE)
            near = _distances(references.centres, references.lengths, take.rows) < own + MARGIN
            rivals = (labels[rival] for rival in np.flatnonzero(near) if rival != number)
            doubts.update((min(label, rival), max(label, rival)) for rival in rivals)
    pairs = [Pair((a, b), n, len(by_label[a]) + len(by_label[b])) for (a, b), n in doubts.items()]
    pairs = [pair for pair in pairs if pair.doubtful >= LEAST_SHARE * pair.takes]
    return sorted(pairs, key=lambda pair: (-pair.doubtful / pair.takes, pair.labels))


def _distances(bank: Bank, lengths: Lengths, rows: Floats) -> Doubles:
    """The distance from all of `rows` to each label."""
    matches = no_matches(lengths, 1)
    match(bank, rows, 0, 1, matches)
    lines = lengths.first_line[:-1] + len(rows) - lengths.shortest
    fits = (lines >= lengths.first_line[:-1]) & (lines < lengths.first_line[1:])
    distances = np.full(len(lines), np.inf)
    distances[fits] = -matches.score[lines[fits], 0] / (NATS * len(rows))
    return distances
