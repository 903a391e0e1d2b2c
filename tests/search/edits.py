"""Random phone lattices and edit costs, and the slow way to align with them."""

import functools
import itertools
import math

import numpy as np

from streamdp.language.confusions import Confusions, unit_table
from streamdp.language.tokens import Tokens
from streamdp.lattice.paths import best_path

NULL, MARK, A, B, C, GARBAGE = range(6)
TOKENS = Tokens(["<blank>", "<wb>", "A", "B", "C"], NULL, MARK, "phones")
UNIT = unit_table(5, NULL)


def random_table(rng, context):
    edits = np.unique(rng.choice([NULL, A, B, C], (200, 4)), axis=0)
    edits[rng.random(len(edits)) < 0.1, 3] = MARK
    counts = rng.integers(1, 30, len(edits))
    return Confusions(5, NULL, context, edits, counts, 3, 1).table(0.05)


def random_lattice(rng, length):
    scores = np.full((length, 5), -np.inf, np.float32)
    for row in scores:
        candidates = rng.choice(5, rng.integers(1, 4), replace=False)
        row[candidates] = -2 * rng.random(len(candidates))
    return scores


def string(*labels):
    return np.where(np.eye(5)[list(labels)], 0, -np.inf)


class Twin:
    """The model of edits, one step at a time, in plain recursion."""

    def __init__(self, table, scores, weight):
        self.table, self.scores, self.weight = table, scores, weight
        marks = [t for t, row in enumerate(scores) if row.argmax() == MARK]
        self.first_mark = marks[0] if marks else math.inf

    def edit(self, left, expected, right, heard):
        return self.weight * float(
            self.table.log_prob[self.table.rows(left, expected, right), heard]
        )

    def steps(self, labels, done, time, due):
        """(gain, phones done, time, whether a mark is due) after each step that is possible."""
        left, phone, right = (NULL, *labels, NULL, NULL)[done : done + 3]

        def missing(frame):
            return self.weight * self.table.unmarked_log_prob * (due and frame >= self.first_mark)

        if phone != NULL:
            yield self.edit(left, phone, right, NULL) + missing(time - 1), done + 1, time, False
        for heard, score in enumerate(
            self.scores[time].tolist() if time < len(self.scores) else []
        ):
            if score == -math.inf:
                continue
            if heard == NULL or (heard == MARK and done == 0):
                yield score, done, time + 1, due and heard == NULL
                continue
            score += missing(time)
            yield score + self.edit(left, NULL, phone, heard), done, time + 1, False
            if phone != NULL:
                yield score + self.edit(left, phone, right, heard), done + 1, time + 1, False

    def sentence(self, words, stray=True):
        """The best alignment with the whole input. `stray` phones may follow the last word."""

        @functools.cache
        def rest(word, done, time, due):
            labels = words[word] if word < len(words) else ()
            scores = [g + rest(word, *state) for g, *state in self.steps(labels, done, time, due)]
            if word == len(words) and not stray:
                return self.scores[time:, [NULL, MARK]].max(axis=1).sum()
            if word == len(words):
                return max(scores, default=0.0)
            return max([*scores, rest(word + 1, 0, time, True)] if done == len(labels) else scores)

        return rest(0, 0, 0, False)

    def template(self, labels, starts, due):
        """One template's trellis: from the best score at each start to that at each end."""
        cells = {(0, time, due): score for time, score in enumerate(starts)}
        for key in itertools.product(range(len(labels) + 1), range(len(starts)), (True, False)):
            for gain, *state in self.steps(labels, *key) if key in cells else ():
                cells[*state] = max(cells.get(tuple(state), -math.inf), cells[key] + gain)
        ends = [
            [cells.get((len(labels), t, d), -math.inf) for d in (0, 1)] for t in range(len(starts))
        ]
        return np.max(ends, axis=1)


def best_of(lattice):
    arcs = lattice.arcs[best_path(lattice)]
    return tuple(lattice.spell(arcs)), arcs["score"].sum()
