"""Finds the speakers among phrases, by merging the two most alike until none are alike."""

import numpy as np

from streamdp.speakers.voices import Voices, clarity

SAME = 0.6
"""Two voices are one person's if their cosine, allowing for the noise in each, is above this.
One person's is then about 1, and that of two people in one room up to about 0.5."""
LEAST_SECONDS = 1.0
"""Less speech than this is no proof of another speaker."""


def speakers_among(voices: Voices, most: int, same: float = SAME) -> np.ndarray:
    """The number of each one's speaker, or -1 if it is like too little other speech."""
    groups = _merged(voices, same, len(voices.seconds))
    found = voices.summed(groups)
    is_speaker = found.seconds >= min(LEAST_SECONDS, found.seconds.max())
    numbers = np.full(len(is_speaker), -1)
    numbers[is_speaker] = _merged(found.rows(is_speaker), same, most)
    return numbers[groups]


def _merged(voices: Voices, same: float, most: int) -> np.ndarray:
    """The number of each one's group. Merging also goes on while there are more than `most`."""
    products, seconds = voices.products(voices), voices.seconds.copy()
    groups, is_left = np.arange(len(seconds)), np.ones(len(seconds), bool)
    strengths = np.sqrt(products.diagonal()) * clarity(seconds) + 1e-9
    likeness = products / np.outer(strengths, strengths)
    np.fill_diagonal(likeness, -np.inf)
    for count in range(len(seconds), 1, -1):
        kept, gone = divmod(int(likeness.argmax()), len(seconds))
        if likeness[kept, gone] < same:
            if count <= most:
                break
            # A stray second of speech must give way before two people who are somewhat alike.
            losses = (1 - likeness.clip(max=1)) * np.minimum.outer(seconds, seconds)
            kept, gone = divmod(int(losses.argmin()), len(seconds))
        groups[groups == gone], is_left[gone] = kept, False
        products[kept] += products[gone]
        products[:, kept] += products[:, gone]
        seconds[kept] += seconds[gone]
        strengths[kept] = np.sqrt(products[kept, kept]) * clarity(seconds[kept]) + 1e-9
        row = products[kept] / (strengths * strengths[kept])
        likeness[kept] = likeness[:, kept] = np.where(is_left, row, -np.inf)
        likeness[gone] = likeness[:, gone] = likeness[kept, kept] = -np.inf
    return np.unique(groups, return_inverse=True)[1]
