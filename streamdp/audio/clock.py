"""Keeps decoded audio on its container's clock, by putting silence where there is no sound."""

from collections.abc import Iterator

import numpy as np

from streamdp.audio.pcm import BLOCK_FRAMES, Pcm
from streamdp.events import Notice

MAX_GAP_SECONDS = 3600.0
_GAP_PER_SECOND_OF_SOUND = 100.0
"""Gaps use up the limit and sound restores it, so that a few bytes cannot ask for endless work."""
_LATE_START_SECONDS = 0.03
_JITTER_SECONDS = 0.1
"""A recorder stamps packets as they come, so a smaller gap is none."""
_RESET_SECONDS = 1.0
"""A clock that goes back by this much has been set anew."""


class Silence(Pcm):
    """Fills a gap."""


class Clock:
    def __init__(self) -> None:
        self._spare_seconds = MAX_GAP_SECONDS
        self.start(0.0)

    def start(self, origin: float) -> None:
        """A recording begins, at this reading of its container's clock."""
        self._due = origin
        self._tolerance = _LATE_START_SECONDS

    def place(self, pcm: Pcm, time: float | None) -> Iterator[Pcm | Notice]:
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
        if not -_RESET_SECONDS <= gap <= self._tolerance:
            self._due += gap
        seconds = len(pcm.samples) / pcm.rate
        self._due, self._tolerance = self._due + seconds, _JITTER_SECONDS
        earned = seconds * _GAP_PER_SECOND_OF_SOUND
        self._spare_seconds = min(self._spare_seconds + earned, MAX_GAP_SECONDS)
        yield pcm
