"""The network that hears the audio, fed exactly as sherpa-onnx feeds it."""

import numpy as np

from streamdp.acoustic.onnx.features import HOP, RATE
from streamdp.acoustic.onnx.layouts import is_transducer, read_layout, read_prompt
from streamdp.acoustic.onnx.session import Session
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats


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
        self.empty_caches: list[np.ndarray] = [
            np.zeros(shape, cache.dtype)
            for shape, cache in zip(layout.caches, declared, strict=True)
        ]
        frames, self.width = self._try_out().shape
        self.frame_seconds = layout.shift * HOP / frames / RATE

    def run(self, features: Floats, caches: list[np.ndarray]) -> tuple[Floats, list[np.ndarray]]:
        """The output [frames, width] for one window of features, and the next caches."""
        heard: list[np.ndarray] = [features[None]]
        if self._nemo:
            heard = [features.T[None].copy(), self._length]
        outputs = self._session.run(heard + caches + self._prompt)
        output = outputs[0]
        if output.ndim != 3 or len(output) != 1 or not output.size:
            raise ModelError(f"the ONNX network gave the shape {output.shape}, not (1, frames, n)")
        rows = np.ascontiguousarray(output[0].T if self._frames_last else output[0], np.float32)
        if not np.isfinite(rows.max(axis=1)).all():
            raise ModelError("the ONNX network gave scores that are NaN or infinite")
        return rows, outputs[len(heard) :]

    def _try_out(self) -> Floats:
        features = np.zeros((self.layout.window, self.layout.bands), np.float32)
        caches = self.empty_caches
        for _ in range(2):  # The second run shows that the caches it returns fit its inputs.
            rows, caches = self.run(features, caches)
        return rows
