"""Streaming CTC networks."""

import numpy as np
from numpy.typing import NDArray

from streamdp.acoustic.mel import RATE
from streamdp.acoustic.onnx.encoder import Encoder
from streamdp.acoustic.onnx.layouts import is_transducer
from streamdp.acoustic.onnx.scorer import OnnxScorer
from streamdp.acoustic.onnx.session import Session
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats


class CtcModel:
    rate = RATE

    def __init__(self, network: Session, pauses: list[int]) -> None:
        """`pauses` are the labels that are not speech."""
        if is_transducer(network):
            raise ModelError(
                "it is the encoder of a transducer, with no CTC output: give the folder that also "
                "holds its decoder and its joiner"
            )
        self.encoder = Encoder(network)
        self.frame_seconds = self.encoder.frame_seconds
        self._is_speech = ~np.isin(np.arange(self.encoder.width), pauses)

    def scorer(self, latency: str) -> OnnxScorer:
        """A scorer for a new stream. The export fixed its chunk size, so every preset is alike."""
        return OnnxScorer(self.encoder, self._read)

    def _read(self, output: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Log-probabilities, whether the network gave those or logits."""
        scores = output - output.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        return scores, self._is_speech[scores.argmax(axis=1)]
