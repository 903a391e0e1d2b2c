"""The network that hears the audio, fed exactly as sherpa-onnx feeds it."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from streamdp.acoustic.mel import HOP, RATE
from streamdp.acoustic.onnx.layouts import is_transducer, read_layout, read_prompt
from streamdp.acoustic.onnx.session import Session
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats

Arrays = list[np.ndarray]


class Encoder:
    """A whole CTC network, or a transducer's first part. It is tried out at once, so faults show
    early."""

    def __init__(self, session: Session, language: str | None = None) -> None:
        """A multilingual encoder is told the `language`, if it knows that."""
        self._session = session
        self.layout = layout = read_layout(session)
        self._nemo = layout.name == "nemo"
        self._frames_last = self._nemo and is_transducer(session)
        self.prompt = read_prompt(session, language)
        self._prompt = [np.array([self.prompt.index], np.int64)] if self.prompt else []
        self._length = np.array([layout.window], np.int64)
        first = 1 + self._nemo
        expected = first + len(layout.caches)
        inputs, outputs = len(session.inputs) - len(self._prompt), len(session.output_names)
        if inputs != expected or outputs != expected:
            raise ModelError(
                f"its metadata calls for {expected} inputs and outputs, but it has {inputs} and "
                f"{outputs}"
            )
        declared = session.inputs[first:expected]
        caches = zip(layout.caches, declared, strict=True)
        shape = (layout.bands, layout.window) if self._nemo else (layout.window, layout.bands)
        self._heard: Arrays = [np.zeros((1, *shape), np.float32), *[self._length] * self._nemo]
        self._caches = [np.zeros(shape, cache.dtype) for shape, cache in caches]
        self._outputs, self._keeps_shapes = self._try_out()
        self._spare: deque[EncoderStream] = deque(maxlen=2)
        trial = self.stream()
        for _ in range(2):  # The second run shows that the caches it returns fit its inputs.
            frames, self.width = trial.run(
                np.zeros((layout.window, layout.bands), np.float32)
            ).shape
        self.frame_seconds = layout.shift * HOP / frames / RATE

    def stream(self) -> "EncoderStream":
        """The state of a new stream, whose caches are empty."""
        with suppress(IndexError):
            return self._spare.pop()
        heard, outputs = map(_copies, (self._heard, self._outputs))
        caches = _copies(self._caches), _copies(self._caches)
        runs = [self._run(heard, old, outputs, new) for old, new in (caches, caches[::-1])]
        features = heard[0][0].T if self._nemo else heard[0][0]
        rows = outputs[0][0].T if self._frames_last else outputs[0][0]
        return EncoderStream(features, rows, list(zip(runs, caches, strict=True)), heard + outputs)

    def take_back(self, stream: "EncoderStream") -> None:
        """Keep an ended stream for reuse: binding new arrays takes as long as a chunk of audio."""
        if self._keeps_shapes:
            for cache in stream.turns[0][1]:
                cache.fill(0)
            self._spare.append(stream)

    def _try_out(self) -> tuple[Arrays, bool]:
        """The outputs before the caches, and whether the caches come back in the same shapes."""
        outputs = self._session.run(self._heard + self._caches + self._prompt)
        output, first = outputs[0], len(self._heard)
        if output.ndim != 3 or len(output) != 1 or not output.size:
            raise ModelError(f"the ONNX network gave the shape {output.shape}, not (1, frames, n)")
        pairs = zip(self._caches, outputs[first:], strict=True)
        return outputs[:first], all((a.shape, a.dtype) == (b.shape, b.dtype) for a, b in pairs)

    def _run(self, heard: Arrays, old: Arrays, outputs: Arrays, new: Arrays) -> Callable[[], None]:
        if self._keeps_shapes:
            return self._session.bind(heard + old + self._prompt, outputs + new)

        def run() -> None:
            results = self._session.run(heard + old + self._prompt)
            outputs[0][...], new[:] = results[0], results[len(outputs) :]

        return run


@dataclass
class EncoderStream:
    """One stream's arrays, which the network uses in place: passing a hundred caches in and out
    takes a good part of a small network's time."""

    features: Floats
    rows: np.ndarray
    turns: list[tuple[Callable[[], None], Arrays]]
    """The next run and the caches that it reads; then the other run, and those that it writes."""
    others: Arrays
    """They are held only to keep them alive."""

    def run(self, features: Floats) -> Floats:
        """The output [frames, width] for one window of features."""
        self.features[:] = features
        self.turns[0][0]()
        self.turns.reverse()
        rows = self.rows.astype(np.float32, order="C")
        if not np.isfinite(rows.max(axis=1)).all():
            raise ModelError("the ONNX network gave scores that are NaN or infinite")
        return rows


def _copies(arrays: Arrays) -> Arrays:
    return [array.copy() for array in arrays]
