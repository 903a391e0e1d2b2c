"""Samples to log-mel spectra, three to a frame."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.fourier import Transform, kept_rows, places, power_spectrum
from streamdp.kernels.compiling import Floats, Ints, kernel
from streamdp.kernels.lanes import LANES, get, put, scratch

FRAME_SAMPLES = 320
_HOP = FRAME_SAMPLES // 2
_WINDOW = 400
_ROWS = _WINDOW // LANES
_KEPT_ROWS = kept_rows(_WINDOW)
_TRANSFORM = Transform.of(_WINDOW)

DITHER = 3e-4
"""Deviation of the added noise. It fills the empty band of telephone audio, and digital silence."""
NOISE_PERIOD = 65537
# The legacy generator's sequence is frozen, so results repeat across NumPy versions.
NOISE = np.resize(
    np.random.RandomState(0).normal(0, DITHER, NOISE_PERIOD), NOISE_PERIOD + _WINDOW
).astype(np.float32)


class Filterbank(NamedTuple):
    window: Floats
    first_weight: Ints
    """[bands + 1]: where each band's part of the next two arrays starts."""
    weights: Floats
    places: Ints
    """Where each weight's frequency lies in the flat data of a power spectrum."""

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Filterbank":
        mel = arrays["mel"].T.astype(np.float32)
        bands, bins = np.nonzero(mel)
        return cls(
            arrays["window"].astype(np.float32),
            bands.searchsorted(np.arange(len(mel) + 1)).astype(np.int32),
            mel[bands, bins],
            places(bins, _WINDOW),
        )

    def features(self, samples: Floats, position: int, gains: Floats) -> Floats:
        """A frame for each of `gains`, from samples that start at `position` in their stream.

        Neighbouring frames share a spectrum, so they take `span(len(gains))` samples.
        """
        energies = np.empty((len(gains), 3 * (len(self.first_weight) - 1)), np.float32)
        _mel_energies(self, samples, gains, NOISE, position, energies)
        return np.log(energies, out=energies)


def span(count: int) -> int:
    """The samples that `count` frames cover."""
    return count * FRAME_SAMPLES + _WINDOW


@kernel
def _mel_energies(
    bank: Filterbank, samples: Floats, gains: Floats, noise: Floats, position: int, out: Floats
) -> None:
    bounds, bands = bank.first_weight, len(bank.first_weight) - 1
    windowed, power = scratch(_ROWS), scratch(_KEPT_ROWS)
    for spectrum in range(2 * len(out) + 1):
        sound, hiss = (
            samples[spectrum * _HOP :],
            noise[(position + spectrum * _HOP) % NOISE_PERIOD :],
        )
        gain = gains[min(spectrum // 2, len(gains) - 1)]
        for row in range(_ROWS):
            put(windowed, row, (get(sound, row) * gain + get(hiss, row)) * get(bank.window, row))
        power_spectrum(_TRANSFORM, windowed, power)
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
