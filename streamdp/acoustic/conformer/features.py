"""Samples to log-mel spectra, three to a frame."""

from collections.abc import Mapping

import numpy as np

from streamdp.kernel import Floats, Longs, kernel

FRAME_SAMPLES = 320
_HOP = FRAME_SAMPLES // 2
_WINDOW = 400

DITHER = 3e-4
"""Deviation of the added noise. It fills the empty band of telephone audio, and digital silence."""
NOISE_PERIOD = 65537
# The legacy generator's sequence is frozen, so results repeat across NumPy versions.
NOISE = np.resize(
    np.random.RandomState(0).normal(0, DITHER, NOISE_PERIOD), NOISE_PERIOD + _WINDOW
).astype(np.float32)


class Filterbank:
    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._window = arrays["window"].astype(np.float32)
        self._mel = arrays["mel"].T.astype(np.float32, order="C")
        self._spans = np.array([np.flatnonzero(band)[[0, -1]] for band in self._mel], np.int64)

    def features(self, samples: Floats, position: int, count: int) -> Floats:
        """`count` frames from samples that start at `position` in their stream.

        Neighbouring frames share a spectrum, so they take `span(count)` samples.
        """
        windows = np.empty((2 * count + 1, _WINDOW), np.float32)
        _cut_windows(samples, NOISE, position, self._window, windows)
        energies = np.empty((len(windows), len(self._mel)), np.float32)
        _sum_bands(np.fft.rfft(windows), self._mel, self._spans, energies)
        spectra = np.log(energies)
        return np.concatenate((spectra[:-2:2], spectra[1:-1:2], spectra[2::2]), axis=1)


def span(count: int) -> int:
    """The samples that `count` frames cover."""
    return count * FRAME_SAMPLES + _WINDOW


@kernel
def _cut_windows(
    samples: Floats, noise: Floats, position: int, window: Floats, out: Floats
) -> None:
    for row in range(len(out)):
        source = samples[row * _HOP :]
        hiss = noise[(position + row * _HOP) % NOISE_PERIOD :]
        for index in range(_WINDOW):
            out[row, index] = (source[index] + hiss[index]) * window[index]


@kernel
def _sum_bands(spectra: np.ndarray, mel: Floats, spans: Longs, out: Floats) -> None:
    for row in range(len(out)):
        for band in range(len(mel)):
            energy = np.float32(0)
            for bin in range(np.uint64(spans[band, 0]), np.uint64(spans[band, 1] + 1)):
                value = spectra[row, bin]
                energy += mel[band, bin] * (value.real * value.real + value.imag * value.imag)
            out[row, band] = max(energy, np.float32(1e-10))
