"""One stream's results from the predictor, by context."""

from collections.abc import Iterable

from streamdp.acoustic.frames import Prediction, Transducer
from streamdp.kernels.compiling import Records

MOST_KEPT = 512
"""With more predictions, the unused are dropped. So many LSTM states take a few megabytes."""


class Predictions:
    def __init__(self, transducer: Transducer, context: int) -> None:
        """`context` is the one before any token."""
        self._transducer = transducer
        self._known = {context: transducer.start()}

    @property
    def is_full(self) -> bool:
        return len(self._known) > MOST_KEPT

    def after(self, prefixes: Records) -> list[Prediction]:
        """The prediction after each prefix. The one before its last token must be known."""
        known, rows = self._known, prefixes[["context", "before", "token"]].tolist()
        if new := [row for row in rows if row[0] not in known]:
            contexts, befores, tokens = zip(*new, strict=True)
            found = self._transducer.predict_each([known[each] for each in befores], tokens)
            known.update(zip(contexts, found, strict=True))
        return [known[row[0]] for row in rows]

    def keep_only(self, contexts: Iterable[int]) -> None:
        self._known = {
            context: self._known[context] for context in contexts if context in self._known
        }
