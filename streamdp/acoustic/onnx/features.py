"""The three kinds of mel features that ONNX networks take.

They are those of `kaldi-native-fbank`, which sherpa-onnx uses, but for rounding. That library
takes a frame at a time, which costs more than a small network does.
"""

from collections.abc import Iterator
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats

RATE = 16000
HOP = 160
_FRAME = 400
_LEAD = (_FRAME - HOP) // 2
"""The first frame starts this many samples before the stream does. They mirror its start."""
_EMPHASIS = np.float32(0.97)

Features = Literal["kaldi", "nemo", "whisper"]


class FeatureWindows:
    """One stream's features, in windows [length, bands] that start every `shift` frames."""

    def __init__(self, kind: Features, bands: int, length: int, shift: int) -> None:
        self._kind, self._length, self._shift = kind, length, shift
        self._filterbank = _filterbank(kind, bands)
        self._samples = np.zeros(_LEAD, np.float32)
        self._energies = np.zeros((0, bands), np.float32)
        self._started = False

    @property
    def wanted(self) -> int:
        """The samples that the next window still lacks."""
        return (self._length - len(self._energies) - 1) * HOP + _FRAME - len(self._samples)

    def feed(self, samples: Floats) -> Iterator[Floats]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        while self.wanted <= 0:
            if not self._started:
                self._samples[:_LEAD] = self._samples[2 * _LEAD - 1 : _LEAD - 1 : -1]
                self._started = True
            count = self._length - len(self._energies)
            window = np.concatenate((self._energies, self._filterbank.of(self._samples, count)))
            self._samples, self._energies = self._samples[count * HOP :], window[self._shift :]
            yield _compressed(self._kind, window)


class _Filterbank:
    def __init__(self, kind: Features, bands: int) -> None:
        self._kind = kind
        self._size = _FRAME if kind == "whisper" else 512
        if kind == "kaldi":  # Povey's window.
            self._taper = (np.hanning(_FRAME) ** 0.85).astype(np.float32)
        else:
            self._taper = np.hanning(_FRAME + 1)[:-1].astype(np.float32)
        hertz = np.fft.rfftfreq(self._size, 1 / RATE)
        filters = _kaldi_filters(hertz, bands) if kind == "kaldi" else _slaney_filters(hertz, bands)
        # Nearly all weights are zero. Each band keeps at least one, as `reduceat` needs that.
        used = filters > 0
        used[:, 0] |= ~used.any(axis=1)
        band, self._bins = np.nonzero(used)
        self._weights = filters[used].astype(np.float32)
        self._firsts = band.searchsorted(np.arange(bands))

    def of(self, samples: Floats, count: int) -> Floats:
        """The energies [count, bands] of the first frames."""
        frames = np.ndarray((count, _FRAME), np.float32, samples, strides=(4 * HOP, 4))
        if self._kind == "kaldi":
            frames = frames - frames.mean(axis=1, keepdims=True)
        if self._kind != "whisper":
            frames = frames - _EMPHASIS * np.concatenate((frames[:, :1], frames[:, :-1]), axis=1)
        padded = np.zeros((count, self._size))
        padded[:, :_FRAME] = frames * self._taper
        spectra = np.fft.rfft(padded).astype(np.complex64)
        power = np.square(spectra.real) + np.square(spectra.imag)
        return np.add.reduceat(power.take(self._bins, 1) * self._weights, self._firsts, axis=1)


_filterbank = cache(_Filterbank)


def _kaldi_filters(hertz: NDArray[np.floating], bands: int) -> np.ndarray:
    low, high = np.log1p(np.array([20, 7600]) / 700)
    return _triangles(np.log1p(hertz / 700), np.linspace(low, high, bands + 2))


def _slaney_filters(hertz: NDArray[np.floating], bands: int) -> np.ndarray:
    """librosa's: of equal area, on a scale that is linear up to 1 kHz, which is 15 mels."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2000) / step, bands + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp((mels - 15) * step))
    return _triangles(hertz, edges) * 2 / (edges[2:] - edges[:-2])[:, None]


def _triangles(places: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[bands, places]"""
    return np.array([np.interp(places, edges[n : n + 3], (0, 1, 0)) for n in range(len(edges) - 2)])


def whisper_levels(energies: Floats) -> Floats:
    """For one window, whose loudest band sets the floor."""
    levels = np.log10(np.maximum(energies, 1e-10))
    return (np.maximum(levels, levels.max() - 8) + 4) / 4


def _compressed(kind: Features, window: Floats) -> Floats:
    if kind == "whisper":
        return whisper_levels(window)
    return np.log(window + 2**-24 if kind == "nemo" else np.maximum(window, 2**-23))
