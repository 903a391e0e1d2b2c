"""Notices audio that was recorded so loud that its peaks are cut off."""

import numpy as np

from streamdp.audio.pcm import Samples
from streamdp.events import Notice

CLIPPED = Notice(
    "clipped", "the audio is heavily clipped, which costs words; record it at a lower gain"
)
_WINDOW_SAMPLES = 1 << 15
"""Windows lie at fixed positions, so the result does not depend on the calls."""
_HEAVY_SHARE = 0.1
"""Of a window's samples, in flat tops. With much less, clipping costs few words."""
_QUIET_PEAK = 0.05
"""Below this, a flat top is more likely a step of a coarse encoding."""
_TOP, _SHOULDER = 0.97, 0.85
"""Shares of the peak. A tone spends about as long above the first as between the two."""


class ClippingWatch:
    """Goes by the shape of the peaks, since the level may have been lowered after the harm."""

    def __init__(self) -> None:
        self._window = np.empty(_WINDOW_SAMPLES, np.float32)
        self._count = 0

    def add(self, samples: Samples) -> bool:
        """Whether these complete a window that is clipped."""
        is_clipped = False
        while len(samples) >= (room := _WINDOW_SAMPLES - self._count):
            self._window[self._count :], samples = samples[:room], samples[room:]
            self._count, is_clipped = 0, is_clipped or _is_clipped(self._window)
        self._window[self._count : self._count + len(samples)] = samples
        self._count += len(samples)
        return is_clipped

    def finish(self) -> bool:
        """Whether the last window is clipped, if there is enough of it to tell."""
        return self._count > _WINDOW_SAMPLES // 8 and _is_clipped(self._window[: self._count])


def _is_clipped(samples: Samples) -> bool:
    low, high = samples.min(), samples.max()
    peak = (high - low) / 2
    if peak < _QUIET_PEAK:
        return False
    levels = np.abs(samples - (high + low) / 2)
    on_top = levels > _TOP * peak
    tops = np.count_nonzero(on_top)
    if tops < _HEAVY_SHARE * len(samples):
        return False
    shoulders = np.count_nonzero(levels > _SHOULDER * peak) - tops
    flats = np.count_nonzero(on_top[2:] & on_top[1:-1] & on_top[:-2])
    # A square wave has no shoulders at all, and a high tone no three samples in a row on top.
    return bool(len(samples) / 1000 < shoulders < tops / 1.5 and flats > tops / 10)
