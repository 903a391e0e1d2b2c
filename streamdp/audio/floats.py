"""Floats as audio: stray ones are clipped, and a whole input at the scale of int16 is divided."""

import numpy as np

from streamdp.audio.pcm import Samples

_LOUDEST = 4.0
"""Floats may overshoot 1 a little. One that is past this is judged by those that follow it."""
_WINDOW_FRAMES, _MANY_FRAMES = 2048, 512
"""After a loud frame, a window is examined. Fewer loud ones than "many" are only a click."""
_FAR = 16.0
"""Too much gain does not keep speech above this. At the scale of int16, even hiss is there."""
_INT16_SCALE = 32768.0


class FloatCheck:
    """Brings floats into [-1, 1]. The result does not depend on how they are cut into calls."""

    def __init__(self) -> None:
        self.is_scaled = False
        self.fault: float | None = None
        """A value that cannot be audio. Only the frames before it have been given out."""
        self._held: Samples | None = None

    @property
    def is_holding(self) -> bool:
        return self._held is not None

    def add(self, frames: np.ndarray) -> Samples:
        with np.errstate(invalid="ignore", over="ignore"):
            samples = frames.astype(np.float32, order="C")
        if self._held is not None:
            samples, self._held = np.concatenate((self._held, samples)), None
        elif not self.is_scaled and samples.max() <= 1 and samples.min() >= -1:
            return samples
        return self._checked(samples, is_last=False)

    def drain(self) -> Samples:
        samples, self._held = self._held, None
        assert samples is not None
        return self._checked(samples, is_last=True)

    def _checked(self, samples: Samples, is_last: bool) -> Samples:
        peaks = np.abs(samples).reshape(len(samples), -1).max(axis=1)
        end = _leading(np.isfinite(peaks))
        if end < len(peaks):
            self.fault, is_last = float(peaks[end]), True
        at = 0
        while not self.is_scaled and (at := at + _leading(peaks[at:end] <= _LOUDEST)) < end:
            window = peaks[at : min(end, at + _WINDOW_FRAMES)]
            if len(window) < _WINDOW_FRAMES and not is_last:
                self._held, end = samples[at:].copy(), at
            elif np.count_nonzero(window > _LOUDEST * _INT16_SCALE) >= _MANY_FRAMES:
                self.fault, end = float(window[0]), at
            elif _is_at_int16_scale(window):
                self.is_scaled = True
            else:
                at += len(window)
        samples[at:end] /= _INT16_SCALE
        return samples[:end].clip(-1, 1)


def _is_at_int16_scale(peaks: Samples) -> bool:
    """A very quiet start shows it too, if its values are whole numbers."""
    least = 1 if (peaks == peaks.round()).all() else _FAR
    is_far = (peaks > least) & (peaks <= _LOUDEST * _INT16_SCALE)
    return int(np.count_nonzero(is_far)) >= _MANY_FRAMES


def _leading(flags: np.ndarray) -> int:
    return len(flags) if flags.all() else int(flags.argmin())
