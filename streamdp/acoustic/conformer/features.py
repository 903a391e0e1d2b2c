"""Samples to log-mel spectra, three to a frame.

The Fourier transform is our own, because a call to NumPy's costs more than a live step's few
spectra do. It is one Cooley-Tukey step: a window's 400 samples are 25 rows of 16 lanes, which are
transformed down the columns, turned by twiddle factors, and transformed along the rows.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, inline, kernel
from streamdp.kernels.lanes import LANES, get, get_spread, put, scratch, spread

FRAME_SAMPLES = 320
_HOP = FRAME_SAMPLES // 2
_WINDOW = 400
_ROWS = _WINDOW // LANES
_KEPT_ROWS = _ROWS // 2 + 1
"""Samples are real, so the other rows of a spectrum mirror these."""

DITHER = 3e-4
"""Deviation of the added noise. It fills the empty band of telephone audio, and digital silence."""
NOISE_PERIOD = 65537
# The legacy generator's sequence is frozen, so results repeat across NumPy versions.
NOISE = np.resize(
    np.random.RandomState(0).normal(0, DITHER, NOISE_PERIOD), NOISE_PERIOD + _WINDOW
).astype(np.float32)


def _roots(rows: int, columns: int, period: int) -> tuple[Floats, Floats]:
    angles = 2 * np.pi / period * np.outer(np.arange(rows), np.arange(columns))
    return np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)


_DOWN_COS, _DOWN_SIN = _roots(_KEPT_ROWS, _ROWS, _ROWS)
_TWIDDLE_COS, _TWIDDLE_SIN = _roots(_KEPT_ROWS, LANES, _WINDOW)
_ALONG_COS, _ALONG_SIN = _roots(LANES, LANES, LANES)


class Filterbank(NamedTuple):
    window: Floats
    first_weight: Ints
    """[bands + 1]: where each band's part of the next two arrays starts."""
    weights: Floats
    places: Ints
    """Of each weight's frequency, in the flat data of a power spectrum."""

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Filterbank":
        mel = arrays["mel"].T.astype(np.float32)
        bands, bins = np.nonzero(mel)
        lanes, rows = np.divmod(np.where(bins % _ROWS < _KEPT_ROWS, bins, _WINDOW - bins), _ROWS)
        return cls(
            arrays["window"].astype(np.float32),
            bands.searchsorted(np.arange(len(mel) + 1)).astype(np.int32),
            mel[bands, bins],
            (rows * LANES + lanes).astype(np.int32),
        )

    def features(self, samples: Floats, position: int, count: int) -> Floats:
        """`count` frames from samples that start at `position` in their stream.

        Neighbouring frames share a spectrum, so they take `span(count)` samples.
        """
        energies = np.empty((count, 3 * (len(self.first_weight) - 1)), np.float32)
        _mel_energies(self, samples, NOISE, position, energies)
        return np.log(energies, out=energies)


def span(count: int) -> int:
    """The samples that `count` frames cover."""
    return count * FRAME_SAMPLES + _WINDOW


@kernel
def _mel_energies(
    bank: Filterbank, samples: Floats, noise: Floats, position: int, out: Floats
) -> None:
    bounds, bands = bank.first_weight, len(bank.first_weight) - 1
    windowed, power = scratch(_ROWS), scratch(_KEPT_ROWS)
    for spectrum in range(2 * len(out) + 1):
        sound, hiss = (
            samples[spectrum * _HOP :],
            noise[(position + spectrum * _HOP) % NOISE_PERIOD :],
        )
        for row in range(_ROWS):
            put(windowed, row, (get(sound, row) + get(hiss, row)) * get(bank.window, row))
        _power_spectrum(windowed, power)
        frame, is_middle = spectrum // 2, spectrum % 2
        for band in range(bands):
            energy = np.float32(0)
            for index in range(np.uint64(bounds[band]), np.uint64(bounds[band + 1])):
                energy += bank.weights[index] * power.flat[np.uint32(bank.places[index])]
            energy = max(energy, np.float32(1e-10))
            if frame < len(out):
                out[frame, is_middle * bands + band] = energy
            if frame and not is_middle:
                out[frame - 1, 2 * bands + band] = energy


@inline
def _power_spectrum(samples: Floats, power: Floats) -> None:
    """Frequency `row + 25 * lane` goes to `power[row, lane]`."""
    reals, imaginaries = scratch(_KEPT_ROWS), scratch(_KEPT_ROWS)
    for row in range(_KEPT_ROWS):
        real = imaginary = spread(0)
        for index in range(_ROWS):
            real += get_spread(_DOWN_COS, row * _ROWS + index) * get(samples, index)
            imaginary += get_spread(_DOWN_SIN, row * _ROWS + index) * get(samples, index)
        cos, sin = get(_TWIDDLE_COS, row), get(_TWIDDLE_SIN, row)
        put(reals, row, real * cos - imaginary * sin)
        put(imaginaries, row, real * sin + imaginary * cos)
    for row in range(_KEPT_ROWS):
        real = imaginary = spread(0)
        for lane in range(LANES):
            a, b = reals[row, lane], imaginaries[row, lane]
            cos, sin = get(_ALONG_COS, lane), get(_ALONG_SIN, lane)
            real, imaginary = real + a * cos - b * sin, imaginary + a * sin + b * cos
        put(power, row, real * real + imaginary * imaginary)
