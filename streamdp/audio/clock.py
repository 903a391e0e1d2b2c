"""Keeps decoded audio on its container's clock, by putting silence where there is no sound."""

from collections.abc import Iterator

import numpy as np

from streamdp.audio.incoming import Result
from streamdp.audio.losses import DAMAGED
from streamdp.audio.pcm import BLOCK_FRAMES, Pcm
from streamdp.events import Notice

MAX_GAP_SECONDS = 3600.0
_GAP_PER_SECOND_OF_SOUND = 100.0
"""Gaps use up the limit and sound restores it, so that a few bytes cannot ask for endless work."""
_LATE_START_SECONDS = 0.03
_JITTER_SECONDS = 0.1
"""A recorder stamps packets as they come, so a smaller gap is none."""
_DAMAGE_SECONDS, _DAMAGE_SHOWS_SECONDS = 0.005, 1.5
"""After damage, even so short a gap is real. Ogg stamps only pages, so it may show this late."""
_RESET_SECONDS = 1.0
"""A clock that goes back by this much has been set anew, or else is damaged."""


class Silence(Pcm):
    """Fills a gap."""


class Clock:
    def __init__(self) -> None:
        self._spare_seconds = MAX_GAP_SECONDS
        self.start(0.0)

    def start(self, origin: float, may_reset: bool = False) -> None:
        """A recording begins, at this reading of its container's clock."""
        self._due, self._may_reset, self._is_behind = origin, may_reset, False
        self._tolerance, self._wary_until = _LATE_START_SECONDS, origin

    def expect_gap(self) -> None:
        """Audio has been lost to damage."""
        self._tolerance, self._wary_until = _DAMAGE_SECONDS, self._due + _DAMAGE_SHOWS_SECONDS

    def place(self, pcm: Pcm, time: float | None) -> Iterator[Result]:
        """The audio that is stamped with `time`, after any silence that belongs before it."""
        gap = 0.0 if time is None else time - self._due
        if gap > self._spare_seconds:
            message = f"the audio's clock jumps ahead by {gap:,.0f} s, which is more silence than "
            yield Notice("clock", message + "is filled in; later times leave that gap out")
        elif gap > self._tolerance:
            self._spare_seconds -= gap
            frames = round(gap * pcm.rate)
            zeros = np.zeros((min(frames, BLOCK_FRAMES), *pcm.samples.shape[1:]), np.int16)
            for start in range(0, frames, BLOCK_FRAMES):
                yield Silence(zeros[: frames - start], pcm.rate)
        if gap > self._tolerance or (gap < -_RESET_SECONDS and self._may_reset):
            self._due = self._wary_until = self._due + gap
        elif gap < -_RESET_SECONDS and not self._is_behind:
            self._is_behind = True
            yield DAMAGED
        seconds = len(pcm.samples) / pcm.rate
        self._due += seconds
        if self._due > self._wary_until:
            self._tolerance = _JITTER_SECONDS
        earned = seconds * _GAP_PER_SECOND_OF_SOUND
        self._spare_seconds = min(self._spare_seconds + earned, MAX_GAP_SECONDS)
        yield pcm
