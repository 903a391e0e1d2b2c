"""The three kinds of mel features that ONNX networks take, from `kaldi-native-fbank`."""

import importlib
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats

RATE = 16000
HOP = 160

Features = Literal["kaldi", "nemo", "whisper"]


class FeatureWindows:
    """One stream's features, in windows [length, bands] that start every `shift` frames."""

    def __init__(self, kind: Features, bands: int, length: int, shift: int) -> None:
        self._kind, self._length, self._shift = kind, length, shift
        self._filterbank = _open_filterbank(kind, bands)
        self._start = 0

    def feed(self, samples: Floats) -> Iterator[Floats]:
        for first in range(0, len(samples), RATE):  # A second at a time keeps memory flat.
            self._filterbank.accept_waveform(RATE, samples[first : first + RATE].tolist())
            while self._filterbank.num_frames_ready >= (end := self._start + self._length):
                window = np.array([self._filterbank.get_frame(n) for n in range(self._start, end)])
                self._filterbank.pop(self._shift)
                self._start += self._shift
                yield _compressed(self._kind, window)


def extra(name: str) -> Any:
    """A package of the `onnx` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ModelError(
            f"ONNX models need the package {name}: install streamdp with its `onnx` extra, "
            'as in `pip install ".[onnx]"`'
        ) from None


def _open_filterbank(kind: Features, bands: int) -> Any:
    fbank = extra("kaldi_native_fbank")
    if kind == "whisper":
        options = fbank.WhisperFeatureOptions()
        options.dim = bands
        return fbank.OnlineWhisperFbank(options)
    options = fbank.FbankOptions()
    frame, mel = options.frame_opts, options.mel_opts
    frame.dither, frame.snip_edges, mel.num_bins = 0, False, bands
    if kind == "nemo":
        frame.window_type, frame.remove_dc_offset = "hann", False
        mel.low_freq, mel.high_freq, mel.is_librosa = 0, 8000, True
        options.use_log_fbank = False
    else:
        mel.low_freq, mel.high_freq = 20, 7600
    return fbank.OnlineFbank(options)


def _compressed(kind: Features, window: Floats) -> Floats:
    if kind == "nemo":
        return np.log(window + 2**-24)
    if kind == "whisper":
        levels = np.log10(np.maximum(window, 1e-10))
        return (np.maximum(levels, levels.max() - 8) + 4) / 4
    return window
