"""The predictor, an LSTM, and the joiner, which scores the tokens and how long each lasts."""

from collections.abc import Sequence

import numpy as np

from streamdp.acoustic.frames import Prediction
from streamdp.kernels.activations import gate, tanh
from streamdp.kernels.compiling import Floats, kernel
from streamdp.kernels.lanes import LANES, get_from, put_at
from streamdp.kernels.panels import Dense, dense


class ParakeetTransducer:
    """As `frames.Transducer` describes it. A state is [layers, 2, width]: outputs and cells."""

    history = compiled = None

    def __init__(
        self,
        embeddings: np.ndarray,
        cells: Sequence[Dense],
        projection: Dense,
        joiner: Dense,
        durations: int,
        symbols_per_frame: int,
    ) -> None:
        self._embeddings, self._cells = embeddings, cells
        self._projection, self._joiner = projection, joiner
        self.durations, self.symbols_per_frame = durations, symbols_per_frame
        self._first: Prediction | None = None

    def start(self) -> Prediction:
        if self._first is None:
            state = np.zeros((len(self._cells), 2, self._embeddings.shape[1]), np.float32)
            blank = len(self._embeddings) - 1
            self._first = self.predict_each([Prediction(state[0, 0], state)], [blank])[0]
        return self._first

    def predict_each(self, before: Sequence[Prediction], tokens: Sequence[int]) -> list[Prediction]:
        states = np.array([each.state for each in before])
        x = self._embeddings[list(tokens)]
        for number, cell in enumerate(self._cells):
            inputs = np.concatenate((x, states[:, number, 0]), axis=1, dtype=np.float32)
            _step(dense(cell, inputs), states, number)
            x = states[:, number, 0]
        vectors = dense(self._projection, np.ascontiguousarray(x), is_fine=True)
        return list(map(Prediction, vectors, states))

    def join(self, frames: Floats, vectors: Floats) -> Floats:
        logits = dense(self._joiner, np.maximum(frames + vectors, 0))
        return logits[:, : len(self._embeddings) + self.durations]


@kernel
def _step(gates: Floats, states: Floats, layer: int) -> None:
    """The gates are in PyTorch's order: input, forget, candidate, output."""
    width = states.shape[3]
    for row in range(len(gates)):
        own, output, cell = gates[row], states[row, layer, 0], states[row, layer, 1]
        for at in range(0, width, LANES):
            kept = gate(get_from(cell, at), get_from(own, width + at))
            kept += gate(tanh(get_from(own, 2 * width + at)), get_from(own, at))
            put_at(cell, at, kept)
            put_at(output, at, gate(tanh(kept), get_from(own, 3 * width + at)))
