"""Audio with no header, and the signs that it is not what it was declared to be."""

import re
from collections.abc import Iterator

import numpy as np

from streamdp.audio.pcm import Layout, Pcm
from streamdp.audio.signatures import frames_at
from streamdp.events import Notice

_WINDOW_BYTES = 6144
"""So much of the first sound is examined, however the bytes are cut. No audio waits for it."""
_COMPRESSED_FRAME = re.compile(rb"\xff[\xf0-\xfd]|\x0b\x77|\0\0\x01\xba|G\x40")
"""How AAC or MP2, AC-3 and MPEG's two containers start. Samples can too, so it is only a hint."""
_DOUBT_FRAMES = 512
"""So much sound after a flush shows whether it goes on from the half sample before that."""
_CLEARLY_ROUGHER = 1.2


class RawStream:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._frame_bytes = layout.frame_bytes
        self._held = b""
        self._half = b""
        """What was left of a sample at a flush, until the next sound shows whether it counts."""
        # Floats need no examining: other bytes soon make an impossible one.
        self._window = None if layout.encoding == "f32le" else b""

    def feed(self, data: bytes) -> list[Pcm | Notice]:
        data, self._held = self._held + data, b""
        return self._after_half(data) if self._half else self._take(data)

    def flush(self) -> list[Pcm | Notice]:
        """After it, a client may start with a new sample, or send the rest of the last."""
        results = self._settle(self._held) if self._half and self._held else []
        self._half, self._held = self._half or self._held, b""
        return results

    def finish(self) -> Iterator[Pcm | Notice]:
        yield from self.flush()
        yield from self._verdict()

    def _take(self, data: bytes) -> list[Pcm | Notice]:
        whole = len(data) - len(data) % self._frame_bytes
        data, self._held = data[:whole], data[whole:]
        notices = [] if self._window is None else self._examine(self._window + data)
        return [*notices, self.layout.decode(data)]

    def _after_half(self, data: bytes) -> list[Pcm | Notice]:
        """Silence is the same either way."""
        silence = len(data) - len(data.lstrip(b"\0"))
        silence -= silence % self._frame_bytes
        results, sound = self._take(data[:silence]), data[silence:]
        if silence:
            self._half = bytes(len(self._half))
        if len(sound) < _DOUBT_FRAMES * self._frame_bytes:
            self._held = sound
            return results
        return results + self._settle(sound)

    def _settle(self, sound: bytes) -> list[Pcm | Notice]:
        half, self._half = self._half, b""
        window = sound[: _DOUBT_FRAMES * self._frame_bytes]
        afresh, going_on = (_roughness(each + window, self.layout) for each in (b"", half))
        return self._take(half + sound if afresh > _CLEARLY_ROUGHER * going_on else sound)

    def _verdict(self) -> Iterator[Notice]:
        window, self._window = self._window or b"", None
        window = window[: len(window) // 4 * 4]
        if len(window) >= _WINDOW_BYTES // 8 and (cure := _diagnose(window, self.layout)):
            yield Notice("encoding", f"the audio is declared as {self.layout.encoding}, but {cure}")

    def _examine(self, window: bytes) -> list[Notice]:
        silence = (len(window) - len(window.lstrip(b"\0"))) // 4 * 4
        self._window = window[silence : silence + _WINDOW_BYTES]
        return list(self._verdict()) if len(self._window) == _WINDOW_BYTES else []


def _roughness(data: bytes, layout: Layout) -> float:
    """Samples that are read from the wrong byte on are far rougher than any sound.

    The exception is coarse samples, whose empty low byte becomes the high one. So a reading in
    which all are tiny, and none is negative, counts for nothing.
    """
    samples = layout.decode(data[: len(data) - len(data) % layout.frame_bytes]).samples
    is_float = samples.dtype.kind == "f"
    with np.errstate(invalid="ignore"):
        values = samples[1:].astype(np.float64)
        if len(values) < 2 or (values.min() >= 0 and values.max() < (1e-30 if is_float else 256)):
            return np.nan
        return float(np.nan_to_num(np.abs(np.diff(values, axis=0)).mean(), nan=1e300, posinf=1e300))


def _diagnose(window: bytes, layout: Layout) -> str | None:
    if name := frames_at(window):
        return f"looks like {name}; declare it as auto"
    if _could_be_floats(window):
        return "looks like 32-bit floats; declare it as f32le"
    declared = layout._replace(channels=1).decode(window).samples
    if declared.std() > 3000 and _smoothness(declared, layout.channels) < 0.3:  # Loud noise.
        if _smoothness(np.frombuffer(window, "<i2"), layout.channels) > 0.7:
            return "looks like 16-bit integers; declare it as s16le"
        if _smoothness(np.frombuffer(window, ">i2"), layout.channels) > 0.7:
            return "looks big-endian; swap its bytes"
        if _COMPRESSED_FRAME.match(window):
            return "looks compressed; leave out the `rate` and `encoding` of such a file"
    return None


def _could_be_floats(window: bytes) -> bool:
    """Floats of audio have few exponents. Any other sound, read as floats, has them all.

    So have integers that hover at an offset, but those keep their sign and change slowly.
    """
    words = np.frombuffer(window, "<u4")
    exponents = (words >> 23 & 255)[words << 1 != 0]
    if len(set(words.tolist())) <= 8 or not ((exponents > 80) & (exponents < 144)).all():
        return False
    low_halves = np.frombuffer(window, "<i2")[::2].astype(np.int32)
    is_jumpy = np.abs(np.diff(low_halves)).mean() > 4000
    return bool(is_jumpy or np.count_nonzero(np.diff(words >> 31)) > 8)


def _smoothness(samples: np.ndarray, channels: int) -> float:
    """The correlation of neighbours: near 1 for sound, and near 0 for misread bytes."""
    centred = samples - samples.mean()
    return float(centred[channels:] @ centred[:-channels] / (centred @ centred + 1))
