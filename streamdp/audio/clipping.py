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
"""The share of a window's samples that must lie in flat tops. Much less costs few words."""
_QUIET_PEAK = 0.05
"""Below this, a flat top is more likely a step of a coarse encoding."""
_TOP, _SHOULDER = 0.97, 0.85
"""Shares of the peak. A tone spends about as long above the first as between the two."""
_FULL_SCALE = 0.9
_HIGH, _TONE_HIGH_SHARE = 0.75, 0.55
"""A tone is above this share of its peak for less than this share of the time."""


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
    levels = np.abs(samples - (high + low) / 2) / peak
    return _has_flat_tops(levels) or (peak > _FULL_SCALE and _has_rippled_tops(levels))


def _has_flat_tops(levels: Samples) -> bool:
    """A square wave has no shoulders at all, and a high tone no three samples in a row on top."""
    tops = _share(on_top := levels > _TOP)
    if tops < _HEAVY_SHARE:
        return False
    return 0.001 < _share(levels > _SHOULDER) - tops < tops / 1.5 and _in_a_row(on_top) > tops / 10


def _has_rippled_tops(levels: Samples) -> bool:
    """A lossy codec makes flat tops ripple, but they stay high for longer than a tone does."""
    highs = _share(is_high := levels > _HIGH)
    return _TONE_HIGH_SHARE < highs < 0.98 and _in_a_row(is_high) > highs / 2


def _share(flags: np.ndarray) -> float:
    return int(np.count_nonzero(flags)) / len(flags)


def _in_a_row(flags: np.ndarray) -> float:
    """The share of those that are set, and whose two neighbours are too."""
    return _share(flags[2:] & flags[1:-1] & flags[:-2])
