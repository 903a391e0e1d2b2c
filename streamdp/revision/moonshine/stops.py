"""Guesses whether a pause ends a sentence, before the words after it are known.

The second pass writes a full stop almost wherever its audio ends, so its odds against going on
are weighed together with the language model's belief that a sentence can end with those words.
"""

from collections.abc import Sequence

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.revision.moonshine.inference import Decoder
from streamdp.revision.moonshine.pieces import START, Pieces
from streamdp.writing.marks import has_stop

WEIGHTS = (-0.097, 0.377, 0.905)
"""The weight of each of `features`, fitted by `python -m streamdp.training.revision`."""
_STOPS = ".?!"


def features(
    decoder: Decoder, text: Sequence[int], pieces: Pieces, ending_log_prob: float
) -> Doubles:
    """1, the network's odds of a stop against another word, and the language model's belief."""
    words = list(text)
    while words and not pieces.texts[words[-1]][-1:].isalnum() and pieces.texts[words[-1]] != "%":
        words.pop()
    marks = [pieces.numbers[mark] for mark in _STOPS]
    scores = decoder.score(decoder.slot_of([START, *words]), 1, marks)
    logits = scores.logits[0, : len(pieces.texts)]
    odds = np.exp(logits - logits.max())
    stop = odds[marks].sum()
    return np.array(
        (1.0, np.log((stop + 1e-9) / (odds @ pieces.starts_word + 1e-9)), ending_log_prob)
    )


def guess(mark: str, evidence: Doubles, bias: float) -> str:
    """The punctuation after the last word heard, where the second pass wrote `mark`.

    `bias` is added to the log odds of a stop.
    """
    if evidence @ WEIGHTS + bias < 0:
        return "" if has_stop(mark) else mark
    return mark if has_stop(mark) else "."
