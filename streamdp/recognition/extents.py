"""From the times of a word's labels to those of its sound.

The conformer marks each phone with a spike, late in the phone. These figures are medians against a
forced alignment of training speech.
"""

from collections.abc import Sequence

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.lattice.result import Spoken
from streamdp.lattice.timing import in_order

LEAD_SECONDS = LAG_SECONDS = 0.09
"""Beside a pause, a word begins this long before its labels, and ends this long after them."""
SHORTEST_SECONDS = 0.05
_GAPS, _LEADS = (0.0, 0.06, 0.11, 0.15, 0.22), (0.05, 0.08, 0.11, 0.13, 0.13)
"""Two words touch if the gap between their labels is within this table. It then gives how long
before the second word's first label they meet."""


def label_times(words: Sequence[Spoken]) -> Doubles:
    """Each word's start and end, as a row."""
    return np.array([(word.start, word.end) for word in words], np.float64).reshape(-1, 2)


def extents(labels: Doubles, begin: float, end: float) -> Doubles:
    """The starts and ends of words in a row, which all lie between `begin` and `end`."""
    spans = labels + np.array((-LEAD_SECONDS, LAG_SECONDS))
    gaps = labels[1:, 0] - labels[:-1, 1]
    touching = np.flatnonzero(gaps <= _GAPS[-1])
    boundaries = labels[touching + 1, 0] - np.interp(gaps[touching], _GAPS, _LEADS)
    spans[touching, 1] = spans[touching + 1, 0] = boundaries
    return in_order(spans, begin, end, SHORTEST_SECONDS)
