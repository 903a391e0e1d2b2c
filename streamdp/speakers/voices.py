"""The voices of words, and how alike two voices are.

A word's vector is its speaker's direction plus much noise, which differs from word to word. The
sum of some words therefore points ever more nearly that way, as their seconds add up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles, Floats

NOISE_SECONDS = 1.8
"""In the sum of this much speech, the speaker and the noise are equally strong."""
PAUSE_SECONDS = 0.3
"""After a pause of this length, another speaker is as likely as after a longer one."""
PHRASE_SECONDS = 1.2


class Voices(NamedTuple):
    """The voices of some words in order, or of groups of words."""

    vectors: Floats
    seconds: Doubles
    openings: Doubles
    """From 0 to 1: how natural a place the start of each is for a change of speaker."""

    @staticmethod
    def join(parts: Sequence["Voices"]) -> "Voices":
        return Voices(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, chosen: slice | np.ndarray) -> "Voices":
        return Voices(self.vectors[chosen], self.seconds[chosen], self.openings[chosen])

    def summed(self, groups: np.ndarray) -> "Voices":
        """One for each number up to the highest in `groups`. Those of -1 are left out."""
        vectors = np.zeros((groups.max() + 2, self.vectors.shape[1]), np.float32)
        for group, vector in zip(groups.tolist(), self.vectors, strict=True):
            vectors[group] += vector
        seconds = np.bincount(groups + 1, self.seconds)[1:].astype(float)
        return Voices(vectors[:-1], seconds, np.ones(len(seconds)))

    def products(self, others: "Voices") -> Doubles:
        """All the dot products. BLAS is not used, since it would leave threads spinning."""
        return np.einsum("ik,jk->ij", self.vectors, others.vectors).astype(float)

    def phrases(self) -> np.ndarray:
        """Numbers the short runs of words that most likely have one speaker each."""
        numbers, number, length = [], -1, np.inf
        for seconds, opening in zip(self.seconds.tolist(), self.openings.tolist(), strict=True):
            if length >= PHRASE_SECONDS or opening >= 0.5:
                number, length = number + 1, 0.0
            numbers.append(number)
            length += seconds
        return np.array(numbers, int)


def of_words(vectors: Floats, spans: Doubles, stops: Sequence[bool]) -> Voices:
    """For one segment. `stops` says which of its words end a sentence."""
    seconds = (spans[:, 1] - spans[:, 0]).clip(0.04, 1.0)
    pauses = ((spans[1:, 0] - spans[:-1, 1]) / PAUSE_SECONDS).clip(0, 1)
    openings = np.concatenate(([1.0], (pauses + np.array(stops[:-1])) / 2))
    return Voices(
        directions(vectors) * np.sqrt(seconds, dtype=np.float32)[:, None], seconds, openings
    )


def directions(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + np.float32(1e-9))


def clarity(seconds: Doubles) -> Doubles:
    """The cosine to expect between a sum of this much speech and its speaker's direction."""
    return np.sqrt(seconds / (seconds + NOISE_SECONDS))
