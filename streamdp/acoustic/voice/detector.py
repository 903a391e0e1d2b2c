"""Silero VAD 6.2, a small network that gives the probability of a voice in each 32 ms of sound.

Four spectra of a chunk pass through four convolutions and an LSTM. The network misses quiet speech,
so quiet sound is raised for it. But loud steady noise can leave it deaf to whole sentences, so the
gain never makes the noise floor loud, and the LSTM starts afresh when music or noise stops.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.fourier import Transform, kept_rows, places, power_spectrum
from streamdp.kernels.activations import gate, tanh
from streamdp.kernels.compiling import Floats, Records, inline, kernel, typed_once
from streamdp.kernels.lanes import (
    LANES,
    get,
    get_from,
    get_spread,
    maximum,
    put,
    scratch,
    spread,
    sqrt,
)

CHUNK = 512
"""Samples."""
VOICED = 0.3
"""The probability from which a chunk may hold a voice."""
TILE = 4 * LANES
"""The outputs of a layer that are summed at once."""

PEAK, FLOOR = -20.0, -50.0
"""In dBFS. The gain raises neither the loudest nor the quietest recent chunk past these."""
PEAK_FALL, FLOOR_RISE = 1.0, 0.1
"""Decibels by which those two chunks are forgotten with each later one."""
DIGITAL_SILENCE = -110.0
"""A chunk below this level says nothing about the noise floor."""
DROP, VOICELESS = 5.0, 30
"""A sound has stopped if the floor falls by so many decibels, after so many chunks of no voice."""
CERTAIN, LOUD, MOST_SKIPPED = 0.98, 20.0, 3
"""After a chunk of such a probability, the network skips a few that are within so many decibels of
the peak. They are surely the same voice, and that halves its time."""
PRIMING = 10
"""Chunks of silence before a stream: from a state of zeros the network misses a first word."""

_OVERLAP, _WINDOW, _HOP, _SPECTRA = 64, 256, 128, 4
_BINS, _HIDDEN = _WINDOW // 2 + 1, 128
_ROWS, _KEPT_ROWS, _STATE_ROWS = _WINDOW // LANES, kept_rows(_WINDOW), _HIDDEN // LANES
_SPECTRA_ROWS = -(-_SPECTRA * _BINS // LANES)
_TRANSFORM, _PLACES = Transform.of(_WINDOW), places(np.arange(_BINS), _WINDOW)
_HANN = np.hanning(_WINDOW + 1)[:-1].astype(np.float32)
_LOWEST_BIN, _HIGHEST_BIN = 3, 60
"""A level is measured from 190 to 3,750 Hz, which leaves out hum and suits telephones too."""
_TO_MEAN_SQUARE = 2 / (_SPECTRA * _WINDOW * float(_HANN @ _HANN))
_HISTORY = np.dtype(
    [("peak", "f8"), ("floor", "f8"), ("probability", "f8"), ("voiceless", "i8"), ("skips", "i8")]
)


@typed_once
class Weights(NamedTuple):
    """Each layer is [tiles, inputs + 1, TILE], with the bias as its last input."""

    first: Floats
    """Its tiles are LANES wide, and a frequency's three inputs are neighbours."""
    second: Floats
    third: Floats
    fourth: Floats
    gates: Floats
    output: Floats
    """A weight for each hidden unit, and a bias."""


class Detector:
    """One stream's state."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._samples = np.zeros(_OVERLAP, np.float32)
        self._state = np.zeros((2, _STATE_ROWS, LANES), np.float32)
        self._history = np.array([(DIGITAL_SILENCE, 0.0, 0.0, 0, 0)], _HISTORY)
        self.feed(np.zeros(PRIMING * CHUNK, np.float32))

    def feed(self, samples: Floats) -> Floats:
        """A row for each chunk that is now whole: the probability of a voice, its level and the
        noise floor."""
        samples = np.concatenate((self._samples, samples))
        found = np.empty(((len(samples) - _OVERLAP) // CHUNK, 3), np.float32)
        _detect(self._weights, self._state, self._history, MOST_SKIPPED, samples, found)
        self._samples = samples[len(found) * CHUNK :]
        return found


@kernel
def _detect(
    weights: Weights,
    state: Floats,
    history: Records,
    most_skipped: int,
    samples: Floats,
    out: Floats,
) -> None:
    spectra, past = scratch(_SPECTRA_ROWS), history[0]
    for chunk in range(len(out)):
        level = _magnitudes(samples[chunk * CHUNK :], spectra)
        past.peak = max(level, past.peak - PEAK_FALL)
        if level > DIGITAL_SILENCE:
            if level < past.floor - DROP and past.voiceless >= VOICELESS:
                state[:], past.voiceless = 0, 0
            past.floor = min(level, past.floor + FLOOR_RISE)
        if past.skips and level > past.peak - LOUD:
            past.skips -= 1
        else:
            gain = 10 ** (max(0.0, min(PEAK - past.peak, FLOOR - past.floor)) / 20)
            for row in range(_SPECTRA_ROWS):
                put(spectra, row, get(spectra, row) * gain)
            past.probability = _probability(weights, spectra, state[0], state[1])
            past.skips = most_skipped if past.probability >= CERTAIN else 0
        past.voiceless = past.voiceless + 1 if past.probability < VOICED else 0
        out[chunk, 0], out[chunk, 1], out[chunk, 2] = past.probability, level, past.floor


@inline
def _probability(weights: Weights, spectra: Floats, hidden: Floats, cell: Floats) -> float:
    wide, narrow, joined = scratch(32), scratch(8), scratch(16)
    _convolve_spectra(weights.first, spectra, wide)
    _convolve(weights.second, wide, 4, 2, narrow)
    _convolve(weights.third, narrow, 2, 2, wide)
    _convolve(weights.fourth, wide, 1, 1, joined)
    _remember(weights.gates, joined, hidden, cell)
    odds = weights.output[_HIDDEN]
    for unit in range(_HIDDEN):
        odds += weights.output[unit] * max(hidden.flat[unit], np.float32(0))
    return 1 / (1 + math.exp(-odds))


@inline
def _magnitudes(samples: Floats, out: Floats) -> float:
    """Put a chunk's spectra one after the other into the flat `out`, and return its level."""
    put(out, len(out) - 1, spread(0))
    padded, windowed, power = scratch(40), scratch(_ROWS), scratch(_KEPT_ROWS)
    length, total, energy = _OVERLAP + CHUNK, spread(0), 1e-12
    for row in range(length // LANES):
        put(padded, row, get(samples, row))
        total += get(samples, row)
    for index in range(_OVERLAP):
        padded.flat[length + index] = samples[length - 2 - index]
    # An offset would be raised with the sound, far past anything that the network has met.
    put(windowed, 0, total)
    offset = windowed[0].sum() / length
    for spectrum in range(_SPECTRA):
        for row in range(_ROWS):
            sound = get_from(padded, spectrum * _HOP + row * LANES) - offset
            put(windowed, row, sound * get(_HANN, row))
        power_spectrum(_TRANSFORM, windowed, power)
        for index in range(_LOWEST_BIN, _HIGHEST_BIN + 1):
            energy += power.flat[_PLACES[index]]
        for row in range(_KEPT_ROWS):
            put(power, row, sqrt(get(power, row)))
        for index in range(_BINS):
            out.flat[spectrum * _BINS + index] = power.flat[_PLACES[index]]
    return 10 * math.log10(energy * _TO_MEAN_SQUARE)


@kernel
def _dense(layer: Floats, first: int, end: int, x: Floats, shift: int, out: Floats) -> None:
    """Apply a layer whose inputs `first` up to `end` lie `shift` further on in the flat `x`."""
    # After a ReLU most inputs are zero, and their weights need not be fetched.
    used, count = scratch(24), 0
    for index in range(first, end):
        used.flat[count] = index
        count += x.flat[index + shift] != 0
    for number in range(len(layer)):
        tile, row = layer[number], 4 * (layer.shape[1] - 1)
        a, b, c, d = get(tile, row), get(tile, row + 1), get(tile, row + 2), get(tile, row + 3)
        for place in range(count):
            index = int(used.flat[place])
            value, row = get_spread(x, index + shift), 4 * index
            a += value * get(tile, row)
            b += value * get(tile, row + 1)
            c += value * get(tile, row + 2)
            d += value * get(tile, row + 3)
        put(out, 4 * number, a)
        put(out, 4 * number + 1, b)
        put(out, 4 * number + 2, c)
        put(out, 4 * number + 3, d)


@inline
def _convolve(layer: Floats, x: Floats, frames: int, stride: int, out: Floats) -> None:
    """Three frames wide with zeros beyond the ends, and then a ReLU."""
    width, rows = layer.shape[1] // 3, 4 * len(layer)
    for frame in range(frames // stride):
        shift, result = (frame * stride - 1) * width, out[frame * rows :]
        _dense(layer, max(0, -shift), min(3 * width, frames * width - shift), x, shift, result)
        for row in range(rows):
            put(result, row, maximum(get(result, row), 0))


@inline
def _convolve_spectra(layer: Floats, x: Floats, out: Floats) -> None:
    """As `_convolve` of four frames, but it reads each of this largest layer's weights once."""
    for row in range(_STATE_ROWS):
        tile = layer[row]
        a = b = c = d = get(tile, 3 * _BINS)
        for index in range(_BINS):
            before, here = get(tile, 3 * index), get(tile, 3 * index + 1)
            after = get(tile, 3 * index + 2)
            first, second = get_spread(x, index), get_spread(x, _BINS + index)
            third, fourth = get_spread(x, 2 * _BINS + index), get_spread(x, 3 * _BINS + index)
            a += first * here + second * after
            b += first * before + second * here + third * after
            c += second * before + third * here + fourth * after
            d += third * before + fourth * here
        put(out, row, maximum(a, 0))
        put(out, _STATE_ROWS + row, maximum(b, 0))
        put(out, 2 * _STATE_ROWS + row, maximum(c, 0))
        put(out, 3 * _STATE_ROWS + row, maximum(d, 0))


@inline
def _remember(layer: Floats, joined: Floats, hidden: Floats, cell: Floats) -> None:
    """A step of the LSTM, whose input is the first half of `joined`."""
    gates = scratch(32)
    for row in range(_STATE_ROWS):
        put(joined, _STATE_ROWS + row, get(hidden, row))
    _dense(layer, 0, 2 * _HIDDEN, joined, 0, gates)
    for row in range(_STATE_ROWS):
        added = gate(tanh(get(gates, 2 * _STATE_ROWS + row)), get(gates, row))
        put(cell, row, gate(get(cell, row), get(gates, _STATE_ROWS + row)) + added)
        put(hidden, row, gate(tanh(get(cell, row)), get(gates, 3 * _STATE_ROWS + row)))
