"""One stream's results from the predictor, by context."""

from collections.abc import Iterable

import numpy as np

from streamdp.acoustic.frames import Transducer
from streamdp.kernels.compiling import Floats
from streamdp.search.transducer.prefixes import START_CONTEXT

MOST_KEPT = 512
"""A few megabytes, with an LSTM's states."""


class Predictions:
    def __init__(self, transducer: Transducer) -> None:
        self._transducer = transducer
        self._known = {START_CONTEXT: transducer.start()}
        self._asked: list[list[int]] = []
        self._vectors: Floats = np.zeros((0, 0), np.float32)

    @property
    def is_full(self) -> bool:
        return len(self._known) > MOST_KEPT

    def vectors(self, requests: list[list[int]]) -> Floats:
        """A row for each of `Rows.requests`. In most frames they are those of the frame before."""
        if requests != self._asked:
            known = self._known
            if new := [request for request in requests if request[0] not in known]:
                contexts, before, tokens = zip(*new, strict=True)
                found = self._transducer.predict([known[context] for context in before], tokens)
                known.update(zip(contexts, found, strict=True))
            self._asked = requests
            self._vectors = np.array([known[request[0]].vector for request in requests])
        return self._vectors

    def keep_only(self, contexts: Iterable[int]) -> None:
        self._known = {
            context: self._known[context] for context in contexts if context in self._known
        }
        self._asked = []
