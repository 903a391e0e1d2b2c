"""One stream's results from the predictor, by context."""

from collections.abc import Iterable

import numpy as np

from streamdp.acoustic.frames import Transducer
from streamdp.kernels.compiling import Floats, Records

MOST_KEPT = 512
"""A few megabytes, with an LSTM's states."""


class Predictions:
    def __init__(self, transducer: Transducer, context: int) -> None:
        """`context` is the one before any token."""
        self._transducer = transducer
        self._known = {context: transducer.start()}

    @property
    def is_full(self) -> bool:
        return len(self._known) > MOST_KEPT

    def vectors(self, prefixes: Records) -> Floats:
        """A row for each. The context before a prefix's last token must be known."""
        known, vectors = self._known, []
        for context, before, token in prefixes[["state", "before", "token"]].tolist():
            if context not in known:
                known[context] = self._transducer.predict(known[before], token)
            vectors.append(known[context].vector)
        return np.array(vectors)

    def keep_only(self, contexts: Iterable[int]) -> None:
        self._known = {
            context: self._known[context] for context in contexts if context in self._known
        }
