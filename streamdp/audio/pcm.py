"""Uncompressed samples: their layouts in bytes and in arrays, as floats in [-1, 1]."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.errors import InputError, LimitError
from streamdp.options import MAX_CHANNELS, MAX_RATE, MIN_RATE

Samples = NDArray[np.float32]
BLOCK_FRAMES = 1 << 15
"""Long input is worked through in pieces of this length, so memory stays flat."""

_DTYPES = {"u8": "u1", "s16le": "<i2", "s32le": "<i4", "f32le": "<f4", "f64le": "<f8"}
_DTYPES |= {"s24le": "V3", "mulaw": "u1", "alaw": "u1"}
"""How one sample of each encoding is stored."""
_UNITS = {width: np.array(2.0 ** (1 - 8 * width), np.float32) for width in (1, 2, 4, 8)}


class Pcm(NamedTuple):
    """Decoded audio, before it is mixed and resampled."""

    samples: np.ndarray
    """[frames] or [frames, channels]. Integers span their type; floats are yet to be checked."""
    rate: int


class Layout(NamedTuple):
    encoding: str
    rate: int
    channels: int

    def __str__(self) -> str:
        return f"{self.encoding} at {self.rate} Hz in {self.channels} channel(s)"

    @property
    def frame_bytes(self) -> int:
        return np.dtype(_DTYPES[self.encoding]).itemsize * self.channels

    def decode(self, data: bytes) -> Pcm:
        """`data` holds whole frames."""
        samples = np.frombuffer(data, _DTYPES[self.encoding])
        if self.encoding == "s24le":
            padded = np.zeros((len(samples), 4), np.uint8)
            padded[:, 1:] = samples.view(np.uint8).reshape(-1, 3)
            samples = padded.view("<i4").ravel()
        elif self.encoding in _G711:
            samples = _G711[self.encoding][samples]
        return Pcm(samples if self.channels == 1 else samples.reshape(-1, self.channels), self.rate)


def check_limits(rate: int, channels: int) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"the audio's rate is {rate} Hz; it must be from {MIN_RATE} to {MAX_RATE}")
    if channels > MAX_CHANNELS:
        raise LimitError(f"the audio has {channels} channels; the limit is {MAX_CHANNELS}")
    if channels < 1:
        raise InputError("the audio has no channels")


def integers_to_floats(samples: np.ndarray) -> Samples:
    floats = samples.astype(np.float32)
    if samples.dtype.kind == "u":
        floats -= 128
    floats *= _UNITS[samples.itemsize]
    return floats


def as_frames(array: np.ndarray, channels: int) -> np.ndarray:
    """A user's array as [frames] or [frames, channels]. A flat one is interleaved."""
    if array.dtype.kind != "f" and array.dtype.str[1:] not in ("i2", "i4"):
        raise InputError(f"samples must be int16, int32, float32 or float64, not {array.dtype}")
    if array.ndim == 1 and len(array) % channels == 0:
        return array if channels == 1 else array.reshape(-1, channels)
    if array.ndim == 2 and min(array.shape) <= MAX_CHANNELS:
        # PyTorch and librosa put the channels first.
        return array.T if array.shape[1] > MAX_CHANNELS else array
    raise InputError(
        f"an array of shape {array.shape} is not audio in {channels} channel(s); "
        "its shape must be [samples] or [samples, channels]"
    )


def _expand_g711() -> dict[str, NDArray[np.int16]]:
    """Both telephone codes are a sign, a 3-bit exponent and a 4-bit mantissa, partly inverted."""
    code = np.arange(256) ^ 0xFF
    mulaw = ((((code & 15) << 3) + 132) << (code >> 4 & 7)) - 132
    mulaw = np.where(code & 128, -mulaw, mulaw)
    code = np.arange(256) ^ 0x55
    exponent, alaw = code >> 4 & 7, ((code & 15) << 4) + 8
    alaw = np.where(exponent, (alaw + 256) << exponent >> 1, alaw)
    alaw = np.where(code & 128, alaw, -alaw)
    return {"mulaw": mulaw.astype(np.int16), "alaw": alaw.astype(np.int16)}


_G711 = _expand_g711()
