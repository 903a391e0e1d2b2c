"""Streaming CTC networks in ONNX files, fed exactly as sherpa-onnx feeds them."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamdp.acoustic.frames import Block, Frames, regular_times
from streamdp.acoustic.onnx.features import HOP, RATE, FeatureWindows, extra
from streamdp.acoustic.onnx.layouts import read_layout
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats

TAIL_SECONDS = 0.66
"""Silence scored after a stream's end, as in sherpa-onnx's examples: these networks emit late."""

_USUAL_BANDS = 80


class OnnxModel:
    """One session, which all streams share. It is tried out at once, so faults show early."""

    rate = RATE

    def __init__(self, network: bytes, pauses: list[int]) -> None:
        """`pauses` are the labels that are not speech."""
        self.pauses = pauses
        self._session = _open_session(network)
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        metadata = self._session.get_modelmeta().custom_metadata_map
        self.layout = layout = read_layout(metadata, outputs[0].name)
        expected = 1 + layout.nemo + len(layout.caches)
        if len(inputs) != expected or len(outputs) != expected or len(inputs[0].shape) != 3:
            raise ModelError(
                f"its metadata calls for {expected} inputs and outputs, the first with 3 axes, but "
                f"it has {len(inputs)} and {len(outputs)}, the first of shape {inputs[0].shape}"
            )
        self._names = [value.name for value in inputs]
        bands = inputs[0].shape[1 if layout.nemo else 2]
        self.bands = bands if isinstance(bands, int) else _USUAL_BANDS
        frames, self.label_count = self._try_out().shape
        self.frame_seconds = layout.shift * HOP / frames / RATE

    def scorer(self, latency: str) -> "OnnxScorer":
        """A scorer for a new stream. The export fixed its chunk size, so every preset is alike."""
        return OnnxScorer(self)

    def run(self, features: Floats, caches: list[np.ndarray]) -> tuple[Floats, list[np.ndarray]]:
        """The log-probabilities for one window of features, and the next caches."""
        inputs: list[np.ndarray] = [features[None]]
        if self.layout.nemo:
            inputs = [features.T[None].copy(), np.array([len(features)], np.int64)]
        try:
            outputs = self._session.run(None, dict(zip(self._names, inputs + caches, strict=True)))
        except Exception as error:  # ONNX Runtime's errors have no base class of their own.
            raise ModelError(f"the ONNX network does not run: {error}") from None
        return _normalised(outputs[0]), outputs[len(inputs) :]

    def _try_out(self) -> Floats:
        features, caches = (
            np.zeros((self.layout.window, self.bands), np.float32),
            self.layout.caches,
        )
        for _ in range(2):  # The second run shows that the caches it returns fit its inputs.
            scores, caches = self.run(features, caches)
        return scores


class OnnxScorer:
    """The network's look-ahead is inside its window, so every frame is committed at once."""

    wanted = 0

    def __init__(self, model: OnnxModel) -> None:
        self._model, layout = model, model.layout
        self._windows = FeatureWindows(layout.features, model.bands, layout.window, layout.shift)
        self._caches = layout.caches
        self._context_seconds = layout.history * HOP / RATE
        self._samples = 0
        self._frames = 0

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._samples += len(samples)
        for features in self._windows.feed(samples):
            scores, self._caches = self._model.run(features, self._caches)
            times = regular_times(self._frames, len(scores), self._model.frame_seconds)
            self._frames += len(scores)
            speech = ~np.isin(scores.argmax(axis=1), self._model.pauses)
            yield Block(Frames(scores, times + self._context_seconds, speech), len(scores))

    def finish(self) -> Iterator[Block]:
        end = self._samples / RATE + TAIL_SECONDS - self._context_seconds
        while self._frames * self._model.frame_seconds < end:
            yield from self.feed(np.zeros(self._model.layout.shift * HOP, np.float32))


def _normalised(output: np.ndarray) -> Floats:
    """Log-probabilities [frames, labels], whether the network gave those or logits."""
    if output.ndim != 3 or len(output) != 1 or not output.size:
        raise ModelError(f"the ONNX network gave the shape {output.shape}, not (1, frames, tokens)")
    top = output[0].max(axis=1, keepdims=True)
    if not np.isfinite(top).all():
        raise ModelError("the ONNX network gave scores that are NaN or infinite")
    scores = (output[0] - top).astype(np.float32)
    return scores - np.log(np.exp(scores).sum(axis=1, keepdims=True))


def _open_session(network: bytes) -> Any:
    runtime = extra("onnxruntime")
    extra("kaldi_native_fbank")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # One process to a core.
    options.log_severity_level = 4  # Its errors reach us as exceptions too.
    # The model folder holds only these bytes, so weights must not be found in the current folder.
    options.add_session_config_entry(
        "session.model_external_initializers_file_folder_path", os.devnull
    )
    try:
        return runtime.InferenceSession(network, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        if os.devnull in str(error) or "external data" in str(error).lower():
            raise ModelError(
                "its weights are in other files: join them with `onnx.save(onnx.load(old), new)`"
            ) from None
        raise ModelError(f"ONNX Runtime cannot read it: {error}") from None
