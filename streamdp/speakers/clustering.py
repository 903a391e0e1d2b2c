"""Finds the speakers among phrases, by merging the two most alike until none are alike."""

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.speakers.voices import Voices, clarity

SAME = (0.45, 0.65)
"""Two voices are one person's if they are this alike, where one person is 1 and strangers are 0."""
SAME_SECONDS = (3.0, 12.0)
"""The first of those holds while the shorter has this little speech, and the second from here."""
LEAST_SECONDS = 1.5
"""Less speech than this is no proof of another speaker."""
_USUAL_STRENGTH = 0.7
"""Of the speaker's direction in a second of speech."""


def merged(voices: Voices, strictness: float, most: float = np.inf) -> np.ndarray:
    """The number of each one's group. Merging also goes on while there are more than `most`."""
    products, seconds = (voices.vectors @ voices.vectors.T).astype(float), voices.seconds.copy()
    groups, is_left = np.arange(len(seconds)), np.ones(len(seconds), bool)
    strengths = _strengths(products.diagonal(), seconds)
    needed = np.interp(seconds, SAME_SECONDS, SAME)
    likeness = products / np.outer(strengths, strengths) / np.minimum.outer(needed, needed)
    np.fill_diagonal(likeness, -np.inf)
    for count in range(len(seconds), 1, -1):
        kept, gone = divmod(int(likeness.argmax()), len(seconds))
        if likeness[kept, gone] < strictness and count <= most:
            break
        groups[groups == gone], is_left[gone] = kept, False
        products[kept] += products[gone]
        products[:, kept] += products[:, gone]
        seconds[kept] += seconds[gone]
        strengths[kept] = _strengths(products[kept, kept], seconds[kept])
        needed[kept] = np.interp(seconds[kept], SAME_SECONDS, SAME)
        row = products[kept] / (strengths * strengths[kept] * np.minimum(needed, needed[kept]))
        likeness[kept] = likeness[:, kept] = np.where(is_left, row, -np.inf)
        likeness[gone] = likeness[:, gone] = likeness[kept, kept] = -np.inf
    return np.unique(groups, return_inverse=True)[1]


def _strengths(squares: Doubles, seconds: Doubles) -> Doubles:
    """How much of a speaker's direction there is in sums with these squared lengths.

    Phrases that are merged for sounding alike are longer together than their voice explains, so
    the length that is measured counts only as much as the one that is usual.
    """
    return np.sqrt(np.sqrt(squares) * clarity(seconds) * _USUAL_STRENGTH * seconds) + 1e-9


def speakers_among(voices: Voices, most: int, strictness: float = 1.0) -> np.ndarray:
    """As `merged`, but with -1 for those that are in no group that is long enough for a speaker."""
    groups = merged(voices, strictness)
    found = voices.summed(groups)
    is_speaker = found.seconds >= min(LEAST_SECONDS, found.seconds.max())
    numbers = np.full(len(is_speaker), -1)
    numbers[is_speaker] = merged(found.rows(is_speaker), strictness, most)
    return numbers[groups]
