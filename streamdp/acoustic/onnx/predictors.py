"""A transducer's predictor, which its export calls the decoder.

Each prediction is computed alone. An int8 network scales a whole batch by one factor, so in a
batch a prediction would depend on its neighbours. NeMo's exports take no batches anyway.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from streamdp.acoustic.frames import Prediction
from streamdp.acoustic.onnx.layouts import Metadata, number
from streamdp.acoustic.onnx.session import Session
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats

_REMEMBERED = 8192
"""Predictions, of 2 kB each in the published zipformers."""


class StatelessPredictor:
    """icefall's. Its state is the last few tokens, so all streams share its results."""

    blank = 0
    symbols_per_frame = 1

    def __init__(self, session: Session) -> None:
        _check_arity(session, 1, "a zipformer")
        self.history = number(session.metadata, "context_size")
        self.token_count = number(session.metadata, "vocab_size")
        self._session = session
        self._after: Callable[[tuple[int, ...]], Prediction]
        self._after = lru_cache(_REMEMBERED)(partial(_from_context, session))
        self.first = self._after((-1,) * (self.history - 1) + (self.blank,))

    def step(self, before: Prediction, token: int) -> Prediction:
        return self._after((*before.state[1:], token))

    def vector(self, tokens: tuple[int, ...]) -> Floats:
        """The prediction after these tokens, uncached, for a caller that keeps its own."""
        return _from_context(self._session, tokens).vector


class LstmPredictor:
    """NeMo's. Its state is the LSTM's two arrays."""

    history = None
    symbols_per_frame = 10

    def __init__(self, session: Session, encoder: Metadata) -> None:
        _check_arity(session, 4, "a NeMo encoder")
        self._session, self._length = session, np.ones(1, session.inputs[1].dtype)
        self.blank = number(encoder, "vocab_size")
        self.token_count = self.blank + 1
        shape = number(encoder, "pred_rnn_layers"), 1, number(encoder, "pred_hidden")
        zeros = np.zeros(shape, np.float32)
        self.first = self.step(Prediction(zeros, (zeros, zeros)), self.blank)

    def step(self, before: Prediction, token: int) -> Prediction:
        target = np.array([[token]], self._session.inputs[0].dtype)
        vector, _, *state = self._session.run([target, self._length, *before.state])
        return Prediction(vector.ravel(), state)


def _from_context(session: Session, context: tuple[int, ...]) -> Prediction:
    (vector,) = session.run([np.array([context], session.inputs[0].dtype)])
    return Prediction(vector.ravel(), context)


def _check_arity(session: Session, count: int, partner: str) -> None:
    if (found := (len(session.inputs), len(session.output_names))) != (count, count):
        raise ModelError(
            f"it has {found[0]} input(s) and {found[1]} output(s), but the decoder of {partner} "
            f"has {count} of each"
        )
