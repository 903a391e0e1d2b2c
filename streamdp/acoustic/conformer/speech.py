"""The conformer as a scorer of speech: it hears only stretches with a voice, at an even level.

Each stretch is a new stream to the network. So the music or noise before it costs no time, and is
not in attention's memory, where it would spoil the next ten seconds.
"""

from collections.abc import Iterator

import numpy as np

from streamdp.acoustic.conformer.features import FRAME_SAMPLES, span
from streamdp.acoustic.conformer.layers import WIDTH
from streamdp.acoustic.conformer.network import new_memory, run
from streamdp.acoustic.conformer.scorer import CONTEXT, NO_TAP, PADDING, PRESETS, Conformer, Preset
from streamdp.acoustic.frames import Block, Frames, PromptScorer, regular_times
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
"""It is left out if its last frames may have a voice, in which the network could find a word."""
_NOT_TAPPED = np.zeros((0, WIDTH), np.float32)


class SpeechModel:
    """The two networks, which all streams share."""

    rate, frame_seconds = Conformer.rate, Conformer.frame_seconds

    def __init__(self, conformer: Conformer, detector: Weights) -> None:
        self.conformer, self.detector = conformer, detector
        self.pause = np.full((1, conformer.label_count), SILENCED, np.float32)
        self.pause[0, [BLANK, BOUNDARY]] = 1 - BOUNDARY_IN_PAUSE, BOUNDARY_IN_PAUSE

    def scorer(self, latency: str) -> "SpeechScorer":
        return SpeechScorer(self, PRESETS[latency])


class SpeechScorer(PromptScorer):
    """Frames are numbered from the stream's first sample, so those of its padding are negative."""

    def __init__(self, model: SpeechModel, preset: Preset) -> None:
        self._model, self._preset = model, preset
        self._tracker = Tracker(model.detector, FRAME_SAMPLES)
        self._open = -PADDING  # The first frame that is not committed.
        self._end = 0
        self._next_end = preset.step
        self._samples = np.zeros(span(self._end - self._base), np.float32)
        self._tracked = len(self._samples)  # So many of them have been through the tracker.
        self._hearing: _Hearing | None = None
        self._last_sure = NEVER
        self._provisional = model.pause[:0]  # The last block's, for a stretch that ended in it.

    @property
    def wanted(self) -> int:
        return span(self._next_end - self._base) - len(self._samples)

    @property
    def _base(self) -> int:
        """Where the samples start: a stretch that begins at `_open` has its padding before it."""
        return self._open - PADDING

    def look_at(self, seconds: float) -> None:
        step, end = self._preset.step, round(seconds / Conformer.frame_seconds) + _LOOK_FRAMES
        # Only once between two usual blocks, and not at `accurate`, where nobody waits.
        if step <= LANES and self._end % step == 0 and self._end < end < self._next_end - 1:
            self._next_end = end

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        while self.wanted <= 0:
            self._end, step = self._next_end, self._preset.step
            self._next_end += step - self._end % step
            voices, whole = self._track(), self._end - self._end % LANES
            if self._end % step == 0 or voices.probabilities[-_QUIET_FRAMES:].max() < _NO_VOICE:
                yield self._score(voices, max(0, whole - self._preset.lookahead - self._open))

    def finish(self) -> Iterator[Block]:
        yield from self.feed(np.zeros(0, np.float32))
        self._samples = np.pad(self._samples, (0, (PADDING + 1) * FRAME_SAMPLES - 1))
        self._end = self._base + (len(self._samples) - span(0)) // FRAME_SAMPLES
        yield self._score(self._track(), self._end - self._open)

    def _track(self) -> Voices:
        first, self._tracked = self._tracked, span(self._end - self._base)
        return self._tracker.feed(self._samples[first : self._tracked], self._base, self._end)

    def _score(self, voices: Voices, committed: int) -> Block:
        count = self._end - self._open
        probabilities = self._model.pause.repeat(count, axis=0)
        probabilities[: len(self._provisional)] = self._provisional
        for start, end in self._tracker.stretches():
            self._hear(start, end, voices.gains, probabilities)
        self._provisional = probabilities[committed:].copy()
        speech = np.zeros(count, np.bool_)
        self._last_sure = gate(probabilities, voices, self._last_sure, committed, speech)
        times = regular_times(self._open, count, Conformer.frame_seconds)
        self._open += committed
        self._samples = self._samples[committed * FRAME_SAMPLES :]
        self._tracked -= committed * FRAME_SAMPLES
        return Block(
            Frames(np.log(probabilities), times, speech, voices.gains[PADDING:]), committed
        )

    def _hear(self, start: int, end: int | None, gains: Floats, probabilities: Floats) -> None:
        """Score the part of a stretch that lies in this block."""
        if self._hearing is None:
            self._hearing = _Hearing(self._model.conformer, self._preset, max(start, self._open))
            first = self._hearing.origin
        else:
            first = max(self._open, self._hearing.origin)
        last = self._end if end is None else min(end, self._end)
        samples = self._samples[(first - self._base) * FRAME_SAMPLES :]
        found = self._hearing.score(samples, first, gains[first - self._base : last - self._base])
        kept = max(self._hearing.start, self._open)
        probabilities[kept - self._open : last - self._open] = found[kept - first :]
        if end is not None:
            self._hearing = None


class _Hearing:
    """The network's way through one stretch, which begins at frame `start`."""

    def __init__(self, model: Conformer, preset: Preset, start: int) -> None:
        self._model, self.start = model, start
        self.origin = max(0, start - start % LANES) - PADDING
        """The network's frame 0. It hears silence from there to the start."""
        # The longest step is both the first and the last, and has both paddings.
        longest = preset.lookahead + LANES + preset.step + 2 * PADDING
        self._memory = new_memory(-(-longest // LANES), CONTEXT)
        self._step_start, self._gains = 0, np.zeros(0, np.float32)  # Of the last step.

    def score(self, samples: Floats, first: int, gains: Floats) -> Floats:
        """The probabilities of a frame for each of `gains`. `samples` start at frame `first`."""
        start = first - self.origin
        if first < self.start:
            gains = gains.copy()
            gains[: self.start - first] = 0
        # The network keeps what it made of whole batches' features, unless their gain has changed.
        earlier = self._gains[start - self._step_start :]
        changed = (earlier != gains[: len(earlier)]).nonzero()[0]
        known = int(changed[0] if len(changed) else len(earlier)) // LANES * LANES
        self._step_start, self._gains = start, gains
        features = self._model.filterbank.features(
            samples[known * FRAME_SAMPLES :], (start + known) * FRAME_SAMPLES, gains[known:]
        )
        probabilities = np.zeros((len(gains), self._model.label_count), np.float32)
        place = (start + known) // LANES, start // LANES, start + len(gains)
        run(self._model.network, self._memory, features, *place, probabilities, NO_TAP, _NOT_TAPPED)
        return probabilities
