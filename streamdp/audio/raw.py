"""Audio with no header, and the signs that it is not what it was declared to be."""

import re
from collections.abc import Iterator

import numpy as np

from streamdp.audio import mp3
from streamdp.audio.pcm import BLOCK_FRAMES, Layout, Pcm
from streamdp.events import Notice

_WINDOW_BYTES = 6144
"""So much of the first sound is examined, however the bytes are cut. No audio waits for it."""
_COMPRESSED_FRAME = re.compile(rb"\xff[\xf0-\xfd]|\x0b\x77|\0\0\x01\xba|G\x40")
"""How AAC or MP2, AC-3 and MPEG's two containers start. Samples can too, so it is only a hint."""


class RawStream:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._frame_bytes = layout.frame_bytes
        self._is_mono_s16 = (layout.encoding, layout.channels) == ("s16le", 1)
        self._held = b""
        # Floats need no examining: other bytes soon make an impossible one.
        self._window = None if layout.encoding == "f32le" else b""

    def is_plain(self, data: bytes) -> bool:
        """Whether `data` is a block of mono s16le samples, with nothing to join or to examine."""
        fits = 0 < len(data) <= 2 * BLOCK_FRAMES and not len(data) % 2 and not self._held
        return fits and self._is_mono_s16 and self._window is None

    def feed(self, data: bytes) -> list[Pcm | Notice]:
        notices = [] if self._window is None else self._examine(self._window + data)
        data = self._held + data
        whole = len(data) - len(data) % self._frame_bytes
        self._held = data[whole:]
        return [*notices, self.layout.decode(data[:whole])]

    def finish(self) -> Iterator[Notice]:
        window, self._window = self._window or b"", None
        window = window[: len(window) // 4 * 4]
        if len(window) >= _WINDOW_BYTES // 8 and (cure := _diagnose(window, self.layout)):
            yield Notice("encoding", f"the audio is declared as {self.layout.encoding}, but {cure}")

    def _examine(self, window: bytes) -> list[Notice]:
        silence = (len(window) - len(window.lstrip(b"\0"))) // 4 * 4
        self._window = window[silence : silence + _WINDOW_BYTES]
        return list(self.finish()) if len(self._window) == _WINDOW_BYTES else []


def _diagnose(window: bytes, layout: Layout) -> str | None:
    if mp3.starts_with_frames(window):
        return "looks like MP3; declare it as auto"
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
