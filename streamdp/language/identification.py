"""Tells which language some words are in, by the naive Bayes model of `py3langid`.

That package takes half a second and 100 MB to load. So the part of its model for our languages is
stored with a model's arrays, where processes share it and read only the few pages that they need.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles
from streamdp.language.text.languages import ENGLISH

STAYING = 5.0
"""Nats in favour of the language of the words before, since a word or two say little."""
ENGLISH_FIRST = 1.0
SURE = 3.0
"""The lead over every other language, in nats, from which the language is known."""


def identifier_arrays(languages: Sequence[str]) -> dict[str, np.ndarray]:
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    model = LanguageIdentifier.from_model_file(MODEL_FILE)
    columns = [model.nb_classes.index(code) for code in languages]
    return {
        "codes": np.array(languages),
        "log_probs": np.ascontiguousarray(model.nb_ptc[:, columns]),
        "moves": np.array(model.tk_nextmove, np.int32).reshape(-1, 256),
        "move_rows": np.array(model.tk_row, np.int32),
        "features": np.array(model.tk_output, np.int32),
    }


class Identifier:
    """An automaton over the bytes of a text finds its features, which are sequences of bytes."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.codes: list[str] = arrays["codes"].tolist()
        self._log_probs = arrays["log_probs"]
        self._automaton = [arrays[name].data for name in ("moves", "move_rows", "features")]

    def evidence(self, words: Sequence[str]) -> Doubles:
        """Log odds for each of `codes`."""
        (moves, rows, features), state, counts = self._automaton, 0, Counter[int]()
        text = f" {' '.join(words)} ".encode(errors="ignore")
        for byte in text:
            state = moves[rows[state], byte]
            counts[features[state]] += 1
        del counts[-1]
        weights = np.log1p(list(counts.values()))[:, None]
        return (weights * self._log_probs[list(counts)]).sum(axis=0) / math.sqrt(len(text))


class Tracker(NamedTuple):
    """What a stream's words so far say of its language. It follows a change."""

    identifier: Identifier
    given: str | None
    """If the language is given, the words do not matter."""
    odds: Doubles | None = None

    @property
    def language(self) -> str | None:
        return self.given if self.odds is None else self.identifier.codes[self.odds.argmax()]

    @property
    def is_sure(self) -> bool:
        """Whether it is known that the language is English, or that it is not."""
        if self.odds is None:
            return self.given is not None
        english = self.identifier.codes.index(ENGLISH)
        return bool(abs(self.odds[english] - np.delete(self.odds, english).max()) >= SURE)

    def after(self, words: Sequence[str]) -> "Tracker":
        if self.given or not words:
            return self
        before = ENGLISH_FIRST * (np.array(self.identifier.codes) == ENGLISH)
        if self.odds is not None:
            before = np.maximum(self.odds - self.odds.max(), -STAYING)
        return self._replace(odds=before + self.identifier.evidence(words))
