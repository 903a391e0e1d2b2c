"""The voice detector and the gain, in front of a network that scores phones.

A *spurt* is a run of voice, which ends after two seconds without any. The network hears only
spurts, brought to an even level by a *gain*, and each is a new stream to it. So the music or noise
before one costs no time, and is not in attention's memory, where it would spoil the next ten
seconds. A second pass takes its speech and its gains from these frames too.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from streamdp.acoustic.frames import Block, EagerScorer, Frames, regular_times
from streamdp.acoustic.voice.detector import Weights
from streamdp.acoustic.voice.gate import BLANK, BOUNDARY, NEVER, SILENCED, gate
from streamdp.acoustic.voice.tracker import Tracker, Voices
from streamdp.kernels.compiling import Floats
from streamdp.kernels.lanes import LANES

BOUNDARY_IN_PAUSE = 0.01
"""The probability of a word boundary in a frame that the network did not hear."""

_LOOK_FRAMES = 4
"""A block that is asked for early goes this far past its time, since its last frames are unsure."""
_QUIET_FRAMES, _NO_VOICE = 16, 0.5
"""An early block is left out if its last frames may have a voice, and so perhaps a word."""
_ONSET_FRAMES = 2
"""How often the detector is asked while a voice is awaited."""


class Hearing(Protocol):
    """A network's way through one spurt."""

    start: int
    """The spurt's first frame."""
    origin: int
    """The network's first frame. It hears silence from there to the start."""

    def score(self, samples: Floats, first: int, gains: Floats) -> Floats:
        """The probabilities of a frame for each of `gains`. `samples` start at frame `first`."""


class PhoneNetwork(NamedTuple):
    """Its labels are the blank, the word boundary and phones. It commits 16 frames at a time."""

    label_count: int
    rate: int
    frame_samples: int
    overhang: int
    """The samples that a frame reads beyond its own."""
    padding: int
    """The frames of silence that it wants on each side of a spurt."""
    presets: Mapping[str, tuple[int, int]]
    """For each latency, the new frames in a block and the frames of look-ahead."""
    hearing: Callable[[str, int], Hearing]
    """Begins to hear a spurt, given the latency and its first frame."""


class VoicedModel:
    """The two networks, which all streams share."""

    def __init__(
        self, network: PhoneNetwork, detector: Weights, trusts_voice: bool = False
    ) -> None:
        self.network, self.detector, self.trusts_voice = network, detector, trusts_voice
        self.rate, self.frame_seconds = network.rate, network.frame_samples / network.rate
        self.pause = np.full((1, network.label_count), SILENCED, np.float32)
        self.pause[0, [BLANK, BOUNDARY]] = 1 - BOUNDARY_IN_PAUSE, BOUNDARY_IN_PAUSE

    def trusting_voice(self) -> "VoicedModel":
        """For a second pass that hears speech to which this network is deaf, as it is to some in
        other languages. A lasting, sure voice then counts as speech without any phones."""
        return VoicedModel(self.network, self.detector, trusts_voice=True)

    def scorer(self, latency: str) -> "VoiceScorer":
        return VoiceScorer(self, latency)


class VoiceScorer(EagerScorer):
    """Frames are numbered from the stream's first sample, so those of its padding are negative."""

    def __init__(self, model: VoicedModel, latency: str) -> None:
        self._model, self._network, self._latency = model, model.network, latency
        self._step, self._lookahead = model.network.presets[latency]
        self._frame_samples, self._padding = model.network.frame_samples, model.network.padding
        self._tracker = Tracker(model.detector, self._frame_samples)
        self._open = -self._padding  # The first frame that is not committed.
        self._end = 0
        self._next_end = self._step
        self._samples = np.zeros(self._span(self._end - self._base), np.float32)
        self._tracked = len(self._samples)  # So many of them have been through the tracker.
        self._hearing: Hearing | None = None
        self._last_sure = NEVER
        self._awaits_voice = False
        self._provisional = model.pause[:0]
        """The last block's provisional rows. They stand if their spurt has ended since."""
        self._may_hurry = self._step <= LANES
        """Whether blocks may come early. At the latency `accurate`, nobody waits for them."""

    @property
    def wanted(self) -> int:
        return self._span(self._next_end - self._base) - len(self._samples)

    @property
    def _base(self) -> int:
        """Where the samples start: a spurt that begins at `_open` has its padding before it."""
        return self._open - self._padding

    def look_at(self, seconds: float) -> None:
        step, end = self._step, round(seconds / self._model.frame_seconds) + _LOOK_FRAMES
        # There is only one such block between two usual ones.
        if self._may_hurry and self._end % step == 0 and self._end < end < self._next_end - 1:
            self._next_end = end

    def await_voice(self) -> None:
        self._awaits_voice = self._may_hurry
        if self._awaits_voice:
            self._next_end = min(self._next_end, self._end + _ONSET_FRAMES)

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        while self.wanted <= 0:
            self._end, step = self._next_end, self._step
            self._next_end += step - self._end % step
            voices, whole = self._track(), self._end - self._end % LANES
            has_voice = voices.probabilities[-_QUIET_FRAMES:].max() >= _NO_VOICE
            # An early block is worth scoring only if what it was asked for, voice or pause, came.
            if self._end % step == 0 or has_voice == self._awaits_voice:
                self._awaits_voice = False
                yield self._score(voices, max(0, whole - self._lookahead - self._open))
            elif self._awaits_voice:
                self.await_voice()

    def finish(self) -> Iterator[Block]:
        yield from self.feed(np.zeros(0, np.float32))
        self._samples = np.pad(self._samples, (0, (self._padding + 1) * self._frame_samples - 1))
        self._end = self._base + (len(self._samples) - self._span(0)) // self._frame_samples
        yield self._score(self._track(), self._end - self._open)

    def _span(self, frames: int) -> int:
        """The samples that so many frames read."""
        return frames * self._frame_samples + self._network.overhang

    def _track(self) -> Voices:
        first, self._tracked = self._tracked, self._span(self._end - self._base)
        return self._tracker.feed(self._samples[first : self._tracked], self._base, self._end)

    def _score(self, voices: Voices, committed: int) -> Block:
        count = self._end - self._open
        probabilities = self._model.pause.repeat(count, axis=0)
        probabilities[: len(self._provisional)] = self._provisional
        for start, end in self._tracker.spurts():
            self._hear(start, end, voices.gains, probabilities)
        self._provisional = probabilities[committed:].copy()
        speech = np.zeros(count, np.bool_)
        self._last_sure = gate(
            probabilities, voices, self._last_sure, committed, self._model.trusts_voice, speech
        )
        times = regular_times(self._open, count, self._model.frame_seconds)
        self._open += committed
        self._samples = self._samples[committed * self._frame_samples :]
        self._tracked -= committed * self._frame_samples
        return Block(
            Frames(np.log(probabilities), times, speech, voices.gains[self._padding :]), committed
        )

    def _hear(self, start: int, end: int | None, gains: Floats, probabilities: Floats) -> None:
        """Score the part of a spurt that lies in this block."""
        if self._hearing is None:
            self._hearing = self._network.hearing(self._latency, max(start, self._open))
            first = self._hearing.origin
        else:
            first = max(self._open, self._hearing.origin)
        last = self._end if end is None else min(end, self._end)
        samples = self._samples[(first - self._base) * self._frame_samples :]
        found = self._hearing.score(samples, first, gains[first - self._base : last - self._base])
        kept = max(self._hearing.start, self._open)
        probabilities[kept - self._open : last - self._open] = found[kept - first :]
        if end is not None:
            self._hearing = None
