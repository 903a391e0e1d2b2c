"""The power spectrum of one short window, as a step of a kernel.

The transform is our own, because a call to NumPy's costs more than a live step's few spectra do.
It is one Cooley-Tukey step: a window's samples are rows of 16 lanes, which are transformed down
the columns, turned by twiddle factors, and transformed along the rows.
"""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Ints, inline
from streamdp.kernels.lanes import LANES, get, get_spread, put, scratch, spread

_MOST_ROWS = 17


def _roots(rows: int, columns: int, period: int) -> tuple[Floats, Floats]:
    angles = 2 * np.pi / period * np.outer(np.arange(rows), np.arange(columns))
    return np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)


_ALONG_COS, _ALONG_SIN = _roots(LANES, LANES, LANES)


class Transform(NamedTuple):
    down_cos: Floats
    down_sin: Floats
    twiddle_cos: Floats
    twiddle_sin: Floats

    @classmethod
    def of(cls, size: int) -> "Transform":
        """For windows of `size` samples, a multiple of LANES."""
        rows, kept = size // LANES, kept_rows(size)
        assert kept <= _MOST_ROWS
        return cls(*_roots(kept, rows, rows), *_roots(kept, LANES, size))


def kept_rows(size: int) -> int:
    """The rows of a power spectrum. Samples are real, so the other rows would mirror these."""
    return size // LANES // 2 + 1


def places(bins: np.ndarray, size: int) -> Ints:
    """Where frequency bins lie in the flat data of a power spectrum."""
    rows = size // LANES
    lane, row = np.divmod(np.where(bins % rows < kept_rows(size), bins, size - bins), rows)
    return (row * LANES + lane).astype(np.int32)


@inline
def power_spectrum(transform: Transform, samples: Floats, power: Floats) -> None:
    """Frequency `row + len(samples) * lane` goes to `power[row, lane]`."""
    reals, imaginaries = scratch(_MOST_ROWS), scratch(_MOST_ROWS)
    for row in range(len(power)):
        real = imaginary = spread(0)
        for index in range(len(samples)):
            place = row * len(samples) + index
            real += get_spread(transform.down_cos, place) * get(samples, index)
            imaginary += get_spread(transform.down_sin, place) * get(samples, index)
        cos, sin = get(transform.twiddle_cos, row), get(transform.twiddle_sin, row)
        put(reals, row, real * cos - imaginary * sin)
        put(imaginaries, row, real * sin + imaginary * cos)
    for row in range(len(power)):
        real = imaginary = spread(0)
        for lane in range(LANES):
            a, b = reals[row, lane], imaginaries[row, lane]
            cos, sin = get(_ALONG_COS, lane), get(_ALONG_SIN, lane)
            real, imaginary = real + a * cos - b * sin, imaginary + a * sin + b * cos
        put(power, row, real * real + imaginary * imaginary)
