"""Gives each word one of the known speakers, by the best path through all the words."""

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.speakers.voices import Voices

CHANGE_COSTS = (0.2, 0.045, 0.03)
"""What a change of speaker costs within a phrase, after a sentence or a pause, and after both."""


def fits(words: Voices, speakers: Voices, owners: np.ndarray) -> Doubles:
    """How well each word suits each speaker. `owners` says whose sum a word is part of, or has -1.

    A word is taken out of that sum first, or it would always suit it best.
    """
    is_own = owners[:, None] == np.arange(len(speakers.seconds))
    own = is_own * np.square(words.vectors).sum(axis=1)[:, None]
    products = words.products(speakers) - own
    squares = np.square(speakers.vectors).sum(axis=1) - is_own * 2 * products - own
    return products / np.sqrt(squares.clip(0.1))


def best_path(scores: Doubles, openings: Doubles, before: int | None = None) -> np.ndarray:
    """A column of `scores` for each row. `before` is that of the word before the first."""
    costs, columns = np.interp(openings, (0, 0.5, 1), CHANGE_COSTS), np.arange(scores.shape[1])
    totals = np.zeros(len(columns)) if before is None else np.where(columns == before, 0, -np.inf)
    sources = np.empty(scores.shape, int)
    for row, cost in enumerate(costs):
        leader = totals.argmax()
        changed = totals[leader] - cost
        sources[row] = np.where(totals >= changed, columns, leader)
        totals = np.maximum(totals, changed) + scores[row]
    path, column = np.empty(len(scores), int), totals.argmax()
    for row in reversed(range(len(scores))):
        path[row], column = column, sources[row, column]
    return path
