"""Some of a stream's audio as the encoder heard it, with long pauses left out."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps
from streamdp.revision.interface import RATE, Speech

SPEECH_SECONDS = (0.08, 0.24)
"""A frame counts as speech if a phone begins between these two delays after its start."""
SILENT_DECIBELS = 20.0
"""Audio is quiet if it is this far below the speech's mean level."""
MARGIN_SECONDS = (0.16, 0.2)
"""This much silence is kept before each sound, and after it."""
SHORTEST_TRIMMED_SECONDS = 3.0
"""A word or two alone are heard better with all their silence."""
_LEVEL_SAMPLES = RATE // 50


class Encoder(Protocol):
    """An *encoding* has `frames`, a vector for every `frame_samples`, and a `memory`.

    An encoder may *collapse* on some speech, so that its frames give only blanks. If it
    `can_nudge`, it has a second way to encode that speech.
    """

    @property
    def frame_samples(self) -> int: ...

    @property
    def can_nudge(self) -> bool: ...

    @property
    def tells_speakers(self) -> bool: ...

    def voices(self, encoding: Any) -> Floats:
        """For each frame, a vector whose direction depends on the speaker."""

    def encode(self, samples: Floats, past: Any = None, kept: int = 0) -> Steps[Any]:
        """`past` is an earlier window's memory. The new one ends after `kept` frames."""

    def steadied(self, encoding: Any, samples: Floats) -> Steps[Any]:
        """For very short speech, the mean of this encoding and one with silence around it."""

    def nudged(self, encoding: Any) -> Steps[Floats]:
        """Other frames for the same window, which are likelier to hold words."""


class Span(NamedTuple):
    start: float
    samples: Floats


class Window(NamedTuple):
    spans: Sequence[Span]
    encoding: Any
    times: Doubles
    """Each frame's start and end, on the stream's clock."""
    phones: Doubles
    """When the first pass heard a phone begin."""

    def frames(
        self, start: float = -math.inf, end: float = math.inf, vectors: Floats | None = None
    ) -> Frames:
        """The frames that lie mostly after `start` and begin before `end`, but at least one.
        `vectors` may take the place of the encoding's."""
        vectors = self.encoding.frames if vectors is None else vectors
        first = min(int(self.times.mean(axis=1).searchsorted(start)), len(vectors) - 1)
        rows = slice(first, max(int(self.times[:, 0].searchsorted(end)), first + 1))
        before, after = (
            self.phones.searchsorted(self.times[rows, 0] + at) for at in SPEECH_SECONDS
        )
        return Frames(vectors[rows], self.times[rows], after > before)

    def audio(self, start: float, end: float) -> list[Span]:
        """The window's audio between two times."""
        found = []
        for span in self.spans:
            first, last = (max(round((at - span.start) * RATE), 0) for at in (start, end))
            if len(samples := span.samples[first:last]):
                found.append(Span(span.start + first / RATE, samples))
        return found


def encode_window(
    encoder: Encoder,
    spans: Sequence[Span],
    phones: Doubles,
    past: Any = None,
    kept_samples: int = 0,
) -> Steps[Window]:
    samples, step = np.concatenate([span.samples for span in spans]), encoder.frame_samples
    encoding = yield from encoder.encode(samples, past, max(kept_samples, 0) // step)
    firsts = np.cumsum([0, *(len(span.samples) for span in spans[:-1])])
    shifts = np.array([span.start for span in spans]) - firsts / RATE
    numbers = np.arange(len(encoding.frames)) * step
    starts = numbers / RATE + shifts[firsts.searchsorted(numbers, "right") - 1]
    return Window(spans, encoding, np.column_stack((starts, starts + step / RATE)), phones)


def without_silence(speech: Speech) -> list[Span]:
    """Its samples, with each silence shortened. That saves the encoder's time, and long silences
    are what makes it collapse. Only what is both quiet and no speech to the first pass goes."""
    samples, frames = speech.samples, speech.frames
    count = len(samples) // _LEVEL_SAMPLES
    if len(samples) < SHORTEST_TRIMMED_SECONDS * RATE or not len(frames):
        return [Span(speech.start, samples)]
    blocks = samples[: count * _LEVEL_SAMPLES].reshape(count, -1)
    power, step = np.einsum("ij,ij->i", blocks, blocks), _LEVEL_SAMPLES / RATE
    rows = frames.times[:, 1].searchsorted(speech.start + (np.arange(count) + 0.5) * step)
    is_speech = frames.speech[rows.clip(max=len(frames) - 1)]
    if not is_speech.any():
        return [Span(speech.start, samples)]
    is_sound = is_speech | (power > power[is_speech].mean() * 10 ** (-SILENT_DECIBELS / 10))
    before, after = (round(seconds / step) for seconds in MARGIN_SECONDS)
    is_kept = np.convolve(is_sound, np.ones(before + 1 + after))[before:][:count] > 0
    edges = np.flatnonzero(np.diff(is_kept, prepend=False, append=False)) * _LEVEL_SAMPLES
    edges[edges == count * _LEVEL_SAMPLES] = len(samples)
    return [Span(speech.start + a / RATE, samples[a:b]) for a, b in edges.reshape(-1, 2).tolist()]
