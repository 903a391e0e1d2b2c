"""Samples to mel cepstra, as Sphinx computes them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdp.acoustic.sphinx.params import Params
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Doubles, inline, kernel

_LOG_FLOOR = 1e-4
_MAX_GAIN = 20.0
_NEIGHBOURS = 4


class Analyser:
    """The tables that all streams share."""

    def __init__(self, params: Params) -> None:
        self.params = params
        self._window = np.hamming(params.window)
        self._filters = mel_filters(params)
        self._cosines = _cosines(params)

    def energies(self, samples: Doubles) -> Doubles:
        """Mel energies of all whole windows. The samples, at 16-bit scale, start one early."""
        params = self.params
        emphasised = samples[1:] - params.alpha * samples[:-1]
        windows = sliding_window_view(emphasised, params.window)[:: params.hop]
        if params.remove_dc:
            windows = windows - windows.mean(axis=1, keepdims=True)
        spectra = np.fft.rfft(windows * self._window, params.fft_size)
        return (spectra.real**2 + spectra.imag**2) @ self._filters

    def cepstra(self, energies: Doubles) -> Doubles:
        return np.log(energies + _LOG_FLOOR) @ self._cosines


def mel_filters(params: Params) -> Doubles:
    """[bins, filters]"""
    low, high = 2595 * np.log10(1 + np.array([params.lowerf, params.upperf]) / 700)
    half = 2 if params.doublebw else 1
    steps = np.arange(params.nfilt)[:, None] + [1 - half, 1, 1 + half]
    edges = 700 * (10 ** ((low + steps * (high - low) / (params.nfilt + 1)) / 2595) - 1)
    bin_hertz = params.samprate / params.fft_size
    if params.round_filters:
        edges = np.floor(edges / bin_hertz + 0.5) * bin_hertz
    if not (np.diff(edges) > 0).all():
        raise ModelError(f"feat.params: -nfilt {params.nfilt} gives filters narrower than a bin")
    left, centre, right = edges.T
    hertz = np.arange(params.fft_size // 2 + 1)[:, None] * bin_hertz
    filters = np.minimum((hertz - left) / (centre - left), (right - hertz) / (right - centre))
    filters[-1] = 0
    return filters.clip(0) * (2 / (right - left) if params.unit_area else 1)


def _cosines(params: Params) -> Doubles:
    """[filters, cepstra], with the lifter."""
    order, count = np.arange(params.ncep), params.nfilt
    cosines = np.cos(np.pi / count * (np.arange(count)[:, None] + 0.5) * order)
    if params.transform == "legacy":
        cosines /= count
        cosines[0] /= 2
    else:
        cosines *= np.sqrt(2 / count)
        cosines[:, 0] /= np.sqrt(2) if params.transform == "dct" else 1
    if params.lifter:
        cosines *= 1 + params.lifter // 2 * np.sin(np.pi * order / params.lifter)
    return cosines


class NoiseRemover:
    """One stream's spectral subtraction, with the constants that Sphinx models are trained with."""

    def __init__(self) -> None:
        self._state: Doubles | None = None

    def clean(self, energies: Doubles) -> Doubles:
        if self._state is None:
            self._state = np.outer([1, 1 / _MAX_GAIN, 1 / _MAX_GAIN, 0, 0], energies[0])
        cleaned = energies.copy()
        _remove_noise(cleaned, *self._state)
        return cleaned


@inline
def _lower_envelope(envelope: float, value: float) -> float:
    memory = 0.995 if value >= envelope else 0.5
    return memory * envelope + (1 - memory) * value


@kernel
def _remove_noise(
    energies: Doubles, power: Doubles, noise: Doubles, floor: Doubles, peak: Doubles, gain: Doubles
) -> None:
    bands = len(power)
    for frame in range(len(energies)):
        for band in range(bands):
            power[band] = 0.7 * power[band] + 0.3 * energies[frame, band]
            noise[band] = _lower_envelope(noise[band], power[band])
            signal = max(power[band] - noise[band], 1.0)
            floor[band] = _lower_envelope(floor[band], signal)
            # A loud sound masks a softer one that follows it.
            fading = 0.85 * peak[band]
            peak[band] = max(fading, signal)
            signal = max(0.2 * fading if signal < 0.85 * fading else signal, floor[band])
            gain[band] = min(max(signal / power[band], 1 / _MAX_GAIN), _MAX_GAIN)
        for band in range(bands):
            low, high = max(band - _NEIGHBOURS, 0), min(band + _NEIGHBOURS + 1, bands)
            total = 0.0
            for other in range(low, high):
                total += gain[other]
            energies[frame, band] *= total / (high - low)
