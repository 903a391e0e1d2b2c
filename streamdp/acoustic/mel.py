"""Mel energies of 16 kHz audio, in the four ways that published networks were trained on."""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.acoustic.fourier import Transform, kept_rows, places, power_spectrum
from streamdp.kernels.compiling import Floats, Ints, kernel
from streamdp.kernels.lanes import LANES, get, get_from, put, scratch, spread, total_of

RATE = 16000
HOP = 160
FRAME = 400
_PADDED = 512
_FRAME_ROWS, _PADDED_ROWS, _KEPT_ROWS = FRAME // LANES, _PADDED // LANES, kept_rows(_PADDED)

Features = Literal["kaldi", "nemo", "whisper", "parakeet"]


class Filterbank(NamedTuple):
    transform: Transform
    rows: int
    """How many rows of lanes a frame fills, once it is padded for the transform."""
    taper: Floats
    emphasis: float
    centred: bool
    """Whether a frame's mean is taken from it."""
    ends: Ints
    """[bands]: where each band's part of the next two arrays ends."""
    weights: Floats
    places: Ints


@cache
def filterbank(kind: Features, bands: int) -> Filterbank:
    kaldi, whisper = kind == "kaldi", kind == "whisper"
    size = FRAME if whisper else _PADDED
    tapers = {"kaldi": np.hanning(FRAME) ** 0.85, "parakeet": np.hanning(FRAME)}
    taper = tapers.get(kind, np.hanning(FRAME + 1)[:-1])
    filters = (_kaldi_filters if kaldi else _slaney_filters)(np.fft.rfftfreq(size, 1 / RATE), bands)
    band, bins = np.nonzero(filters)
    return Filterbank(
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
def mel_energies(bank: Filterbank, samples: Floats, out: Floats) -> None:
    """Fill `out`, a row for every HOP samples. `samples` begin one before the first frame."""
    tapered, power = scratch(_PADDED_ROWS), scratch(_KEPT_ROWS)
    for row in range(_FRAME_ROWS, _PADDED_ROWS):
        put(tapered, row, spread(0))
    for frame in range(len(out)):
        first, total = 1 + frame * HOP, spread(0)
        for row in range(_FRAME_ROWS):
            total += get_from(samples, first + row * LANES)
        mean = spread(total_of(total) / FRAME if bank.centred else 0.0)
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
