"""Labels a whole recording at once, so that its first words gain from its last."""

import numpy as np

from streamdp.options import MAX_SPEAKERS
from streamdp.speakers.assignment import best_path, fits
from streamdp.speakers.clustering import SAME, speakers_among
from streamdp.speakers.voices import Voices

_BLOCK_WORDS = 1000
"""So many are clustered at a time, which keeps the work in proportion to the length."""
_ROUNDS = 3
_LIKENESSES = (SAME, 0.7, 0.8)
"""These are tried in turn, while fewer people are found than there are said to be.
Any higher would split one voice in two."""


def label_whole(words: Voices, people: int | None) -> np.ndarray:
    """Each word's speaker, in order of appearance."""
    most = people or MAX_SPEAKERS
    for same in _LIKENESSES:
        labels = _clustered(words, most, same)
        for _ in range(_ROUNDS):
            labels = best_path(fits(words, words.summed(labels), labels), words.openings)
            labels = np.unique(labels, return_inverse=True)[1]
            labels = speakers_among(words.summed(labels), most, same)[labels]
        labels = best_path(fits(words, words.summed(labels), labels), words.openings)
        _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
        if len(firsts) >= (people or 1):
            break
    return firsts.argsort().argsort()[labels]


def _clustered(words: Voices, most: int, same: float) -> np.ndarray:
    found: list[Voices] = []
    labels, count = np.empty(len(words.seconds), int), 0
    for first in range(0, len(labels), _BLOCK_WORDS):
        rows = slice(first, first + _BLOCK_WORDS)
        block = words.rows(rows)
        phrases = block.phrases()
        groups = speakers_among(block.summed(phrases), MAX_SPEAKERS, same)[phrases]
        labels[rows] = np.where(groups < 0, -1, count + groups)
        found.append(block.summed(groups))
        count += groups.max() + 1
    return np.append(speakers_among(Voices.join(found), most, same), -1)[labels]
