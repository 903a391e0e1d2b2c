"""What is known of the voices in a stream, frame by frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.voice.detector import CHUNK, Detector, Weights
from streamdp.acoustic.voice.talkers import CHUNK_RECORD, LEAD_IN, OPEN, TARGET, follow, new_talk
from streamdp.kernels.compiling import Floats, Longs, Records, kernel

CEILING = TARGET + 12
"""No sound is raised past this level: a quiet talker's gain must not fall on music or a cough."""

_CHUNKS, _SPURTS = 256, 16
"""The lengths of the rings: more than any block needs."""


class Voices(NamedTuple):
    """Each array has a number for each frame."""

    probabilities: Floats
    gains: Floats
    """Factors for the samples."""
    verdicts: Floats
    """HEARD, or DOUBTFUL for a faint voice that may be in the background."""
    clear: Floats
    """1 where a voice stands out from the noise."""


class Tracker:
    def __init__(self, weights: Weights, frame_samples: int) -> None:
        self._detector, self._frame_samples = Detector(weights), frame_samples
        self._talk, self._chunks = new_talk(), np.zeros(_CHUNKS, CHUNK_RECORD)
        self._spurts = np.array([(-LEAD_IN, OPEN)] * _SPURTS, np.int64)
        self._first_spurt = self._last_spurt = 0

    def feed(self, samples: Floats, first: int, end: int) -> Voices:
        """Take the next samples, and describe the latest frames, from `first` up to `end`."""
        found, frames = self._detector.feed(samples), np.empty((4, end - first), np.float32)
        state = self._talk, self._chunks, self._spurts
        self._last_spurt = _track(*state, found, first, self._frame_samples, frames)
        return Voices(frames[0], frames[1], frames[2], frames[3])

    def spurts(self) -> Iterator[tuple[int, int | None]]:
        """The first frame and the end of each spurt that has a voice. One that has not ended yet
        is given again next time."""
        for number in range(self._first_spurt, self._last_spurt + 1):
            first, end = self._spurts[number % _SPURTS].tolist()
            self._first_spurt += end != OPEN
            yield self._frame(first), None if end == OPEN else self._frame(end)

    def _frame(self, chunk: int) -> int:
        return chunk * CHUNK // self._frame_samples


@kernel
def _track(
    talks: Records,
    chunks: Records,
    spurts: Longs,
    found: Floats,
    first: int,
    frame_samples: int,
    frames: Floats,
) -> int:
    """Frames beyond the chunks take the nearest one's gain and verdict, and have no voice."""
    talk = talks[0]
    for row in range(len(found)):
        follow(talk, chunks, spurts, found[row, 0], found[row, 1], found[row, 2])
    for frame in range(frames.shape[1]):
        exact = (first + frame) * frame_samples // CHUNK
        number = min(max(exact, 0), talk.now)
        chunk = chunks[number % _CHUNKS]
        gain = chunk.gain
        for near in range(max(number - 1, 0), min(number + 1, talk.now) + 1):
            gain = min(gain, max(CEILING - chunks[near % _CHUNKS].level, 0.0))
        frames[0, frame] = chunk.probability if exact == number else 0.0
        frames[1, frame] = 10 ** (gain / 20) if gain else 1.0
        frames[2, frame], frames[3, frame] = chunk.verdict, chunk.clear
    return talk.spurt
