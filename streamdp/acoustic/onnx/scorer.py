"""One stream's way through an ONNX encoder."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamdp.acoustic.frames import Block, Frames, regular_times
from streamdp.acoustic.mel import HOP, RATE
from streamdp.acoustic.onnx.encoder import Encoder
from streamdp.acoustic.onnx.features import FeatureWindows
from streamdp.kernels.compiling import Floats

TAIL_SECONDS = 0.66
"""Silence scored after a stream's end, as in sherpa-onnx's examples: these networks emit late."""

Reading = Callable[[Floats], tuple[Floats, NDArray[np.bool_]]]
"""Gives `Frames.scores` and `Frames.speech` for the encoder's next output."""


class OnnxScorer:
    """The network's look-ahead is inside its window, so every frame is committed at once."""

    def __init__(self, encoder: Encoder, read: Reading) -> None:
        self._encoder, self._read, layout = encoder, read, encoder.layout
        self._windows = FeatureWindows(layout.features, layout.bands, layout.window, layout.shift)
        self._network = encoder.stream()
        self._context_seconds = layout.history * HOP / RATE
        self._samples = 0
        self._frames = 0

    @property
    def wanted(self) -> int:
        return max(self._windows.wanted, 0)

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._samples += len(samples)
        for features in self._windows.feed(samples):
            scores, speech = self._read(self._network.run(features))
            times = regular_times(self._frames, len(scores), self._encoder.frame_seconds)
            self._frames += len(scores)
            yield Block(Frames(scores, times + self._context_seconds, speech), len(scores))

    def finish(self) -> Iterator[Block]:
        end = self._samples / RATE + TAIL_SECONDS - self._context_seconds
        while self._frames * self._encoder.frame_seconds < end:
            yield from self.feed(np.zeros(self._encoder.layout.shift * HOP, np.float32))
        self._encoder.take_back(self._network)
