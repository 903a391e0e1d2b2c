"""Guesses whether a pause ends a sentence, before the words after it are known.

The second pass writes a full stop wherever its audio ends, so its doubt about that stop is weighed
together with the language model's belief that a sentence can end with those words.
"""

from collections.abc import Sequence

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.language.text.writing import has_stop
from streamdp.revision.pieces import Pieces
from streamdp.revision.search import Sentence

WEIGHTS = (0.5, 0.032, 0.392, 0.33)
"""Of each of `features`, fitted by `python -m streamdp.training.revision`."""
_DOUBT = 1e-3


def features(sentences: Sequence[Sentence], pieces: Pieces, ending_log_prob: float) -> Doubles:
    """1, the odds of a stop among the sentences, the best one's doubt, and the language model's."""
    odds = np.exp([sentence.score - sentences[0].score for sentence in sentences])
    stops = [has_stop(pieces.text(sentence.pieces[-1:])) for sentence in sentences]
    share = odds[stops].sum() / odds.sum()
    belief = min(sentences[0].log_probs[-1], 0.0) if stops[0] else -5.0
    log_odds = np.log((share + _DOUBT) / (1 - share + _DOUBT))
    return np.array((1.0, log_odds, -np.log(0.01 - belief), ending_log_prob))


def is_stop(evidence: Doubles) -> bool:
    return bool(evidence @ WEIGHTS > 0)
