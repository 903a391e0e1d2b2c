"""The three kinds of mel features that ONNX networks take.

They are those of `kaldi-native-fbank`, which sherpa-onnx uses, but for rounding. That library
takes a frame at a time, which costs more than a small network does.
"""

from collections.abc import Iterator
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.acoustic.fourier import Transform, kept_rows, places, power_spectrum
from streamdp.kernels.compiling import Floats, Ints, kernel
from streamdp.kernels.lanes import LANES, get, get_from, put, scratch, spread, total_of

RATE = 16000
HOP = 160
_FRAME = 400
_PADDED = 512
_FRAME_ROWS, _PADDED_ROWS, _KEPT_ROWS = _FRAME // LANES, _PADDED // LANES, kept_rows(_PADDED)
_LEAD = 1 + (_FRAME - HOP) // 2
"""A frame is read from one sample before it, for pre-emphasis. So the first is read from this
many samples before the stream, which mirror its start."""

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
        return (self._length - len(self._energies) - 1) * HOP + _FRAME + 1 - len(self._samples)

    def feed(self, samples: Floats) -> Iterator[Floats]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        while self.wanted <= 0:
            if not self._started:
                self._samples[:_LEAD] = self._samples[2 * _LEAD - 1 : _LEAD - 1 : -1]
                self._started = True
            known = len(self._energies)
            window = np.empty((self._length, self._energies.shape[1]), np.float32)
            window[:known] = self._energies
            _mel_energies(self._filterbank, self._samples, window[known:])
            self._samples = self._samples[(self._length - known) * HOP :]
            self._energies = window[self._shift :]
            yield _compressed(self._kind, window)


class _Filterbank(NamedTuple):
    transform: Transform
    rows: int
    """Of a frame that is padded for the transform."""
    taper: Floats
    emphasis: float
    centred: bool
    """Whether a frame's mean is taken from it."""
    ends: Ints
    """[bands]: where each band's part of the next two arrays ends."""
    weights: Floats
    places: Ints


@cache
def _filterbank(kind: Features, bands: int) -> _Filterbank:
    kaldi, whisper = kind == "kaldi", kind == "whisper"
    size = _FRAME if whisper else _PADDED
    taper = np.hanning(_FRAME) ** 0.85 if kaldi else np.hanning(_FRAME + 1)[:-1]
    filters = (_kaldi_filters if kaldi else _slaney_filters)(np.fft.rfftfreq(size, 1 / RATE), bands)
    band, bins = np.nonzero(filters)
    return _Filterbank(
        Transform.of(size),
        size // LANES,
        taper.astype(np.float32),
        0.0 if whisper else 0.97,
        kaldi,
        band.searchsorted(np.arange(bands), "right").astype(np.int32),
        filters[band, bins].astype(np.float32),
        places(bins, size),
    )


@kernel
def _mel_energies(bank: _Filterbank, samples: Floats, out: Floats) -> None:
    tapered, power = scratch(_PADDED_ROWS), scratch(_KEPT_ROWS)
    for row in range(_FRAME_ROWS, _PADDED_ROWS):
        put(tapered, row, spread(0))
    for frame in range(len(out)):
        first, total = 1 + frame * HOP, spread(0)
        for row in range(_FRAME_ROWS):
            total += get_from(samples, first + row * LANES)
        mean = spread(total_of(total) / _FRAME if bank.centred else 0.0)
        # Kaldi emphasises a frame's first sample differently, but every taper is zero there.
        for row in range(_FRAME_ROWS):
            now = get_from(samples, first + row * LANES) - mean
            before = get_from(samples, first + row * LANES - 1) - mean
            put(tapered, row, (now - before * spread(bank.emphasis)) * get(bank.taper, row))
        power_spectrum(bank.transform, tapered[: bank.rows], power[: bank.rows // 2 + 1])
        start = 0
        for band, end in enumerate(bank.ends):
            energy = np.float32(0)
            for index in range(np.uint64(start), np.uint64(end)):
                energy += bank.weights[index] * power.flat[np.uint32(bank.places[index])]
            out[frame, band], start = energy, end


def _kaldi_filters(hertz: NDArray[np.floating], bands: int) -> np.ndarray:
    low, high = np.log1p(np.array([20, 7600]) / 700)
    return _triangles(np.log1p(hertz / 700), np.linspace(low, high, bands + 2))


def _slaney_filters(hertz: NDArray[np.floating], bands: int) -> np.ndarray:
    """librosa's: of equal area, on a scale that is linear up to 1 kHz, which is 15 mels."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2000) / step, bands + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp((mels - 15) * step))
    return _triangles(hertz, edges) * 2 / (edges[2:] - edges[:-2])[:, None]


def _triangles(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[bands, points]"""
    return np.array([np.interp(points, edges[n : n + 3], (0, 1, 0)) for n in range(len(edges) - 2)])


def whisper_levels(energies: Floats) -> Floats:
    """For one window, whose loudest band sets the floor."""
    levels = np.log10(np.maximum(energies, 1e-10))
    return (np.maximum(levels, levels.max() - 8) + 4) / 4


def _compressed(kind: Features, window: Floats) -> Floats:
    if kind == "whisper":
        return whisper_levels(window)
    return np.log(window + 2**-24 if kind == "nemo" else np.maximum(window, 2**-23))
