"""Streaming CTC networks."""

from collections.abc import Iterator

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
        """`pauses` are the labels that are not speech, the blank first."""
        if is_transducer(network):
            raise ModelError(
                "it is the encoder of a transducer, with no CTC output: give the folder that also "
                "holds its decoder and its joiner"
            )
        self.encoder = Encoder(network)
        self.frame_seconds = self.encoder.frame_seconds
        self.blanks = pauses[:1]
        self._is_speech = ~np.isin(np.arange(self.encoder.width), pauses)

    def scorer(self, latency: str) -> OnnxScorer:
        """A scorer for a new stream. The export fixed its chunk size, so every preset is alike."""
        return OnnxScorer(self.encoder, self._read)

    def greedy(self, frames: Floats) -> list[tuple[int, int]]:
        """The likeliest tokens, each with the frame in which it starts."""
        best = frames.argmax(axis=1)
        starts = np.flatnonzero((np.diff(best, prepend=-1) != 0) & (best != self.blanks[0]))
        return [(int(best[frame]), int(frame)) for frame in starts]

    def follow(self, frames: Floats, labels: list[list[int]]) -> Iterator[tuple[Floats, list[int]]]:
        """Each step's scores, and the labels that fit there if the frames emit these `labels`.

        A token may go on until the first blank, which must come before it is emitted again.
        """
        running = blank = self.blanks[0]
        for row, emitted, following in zip(frames, labels, [*labels[1:], []], strict=True):
            if emitted:
                running = emitted[0]
            elif row[blank] > row[running] or running in following:
                running = blank
            yield row, [running]

    def _read(self, output: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Log-probabilities, whether the network gave those or logits."""
        scores = output - output.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        return scores, self._is_speech[scores.argmax(axis=1)]
