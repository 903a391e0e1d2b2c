"""Words' confidences as OpenAI's log-probabilities of tokens."""

import math
from collections.abc import Sequence
from typing import Any

from streamdp.events import Word
from streamdp.server.protocols.written import following, shares

_LEAST_CONFIDENCE = 1e-4
"""JSON has no minus infinity."""


def log_prob(word: Word) -> float:
    confidence = 1.0 if word.confidence is None else word.confidence
    return round(math.log(max(confidence, _LEAST_CONFIDENCE)), 4)


def tokens(words: Sequence[Word]) -> list[dict[str, Any]]:
    """A token is a written word, with any space before it."""
    entries: list[dict[str, Any]] = []
    for word in words:
        if share := shares([word]):
            token = following(entries[-1]["token"] if entries else "", share[0])
            entries.append({"token": token, "bytes": list(token.encode()), "logprob": 0.0})
        if entries:
            entries[-1]["logprob"] += log_prob(word)
    return entries
