"""Finds speech to which a second pass has given no words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.revision.interface import WrittenWord

LEAST_PHONES = 7
"""Fewer phones between two words are a hesitation, a breath or the edge of either word."""
LEAD_SECONDS, TRAIL_SECONDS = 0.08, 0.2
"""A word accounts for the phones from this long before its start until this long after its end."""


class Omission(NamedTuple):
    start: float
    end: float
    """It lasts from the word before to the word after, or to the edge of all that was heard."""
    phones: Doubles
    """When each phone in it begins."""


def omissions(
    words: Sequence[WrittenWord], phones: Doubles, start: float, end: float
) -> list[Omission]:
    """The omissions between two times. Where there is no word at all, a single phone is enough."""
    found = []
    befores, afters = [-np.inf, *(w.end for w in words)], [*(w.start for w in words), np.inf]
    for before, after in zip(befores, afters, strict=True):
        low, high = max(before + TRAIL_SECONDS, start), min(after - LEAD_SECONDS, end)
        unheard = phones[phones.searchsorted(low) : phones.searchsorted(high)]
        if len(unheard) >= (LEAST_PHONES if words else 1):
            found.append(Omission(max(before, start), min(after, end), unheard))
    return found
