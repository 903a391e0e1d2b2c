"""The conformer's presets, and a scorer that runs it without the voice detector.

That scorer only gives templates their features. All other audio reaches the network through
`speech.py`.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.conformer.features import FRAME_SAMPLES, Filterbank, span
from streamdp.acoustic.conformer.hum import without_hum
from streamdp.acoustic.conformer.layers import WIDTH
from streamdp.acoustic.conformer.network import BLOCKS, new_memory, run
from streamdp.acoustic.conformer.packing import pack
from streamdp.acoustic.conformer.silence import SilenceWatch
from streamdp.acoustic.frames import Block, Frames, regular_times
from streamdp.acoustic.voice.gate import FIRST_PHONE
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats
from streamdp.kernels.lanes import LANES


class Preset(NamedTuple):
    step: int
    """New frames in each block of scores."""
    lookahead: int
    """Frames that follow a batch before it is committed: a multiple of LANES."""


PRESETS = {"low": Preset(8, 16), "balanced": Preset(16, 32), "accurate": Preset(192, 48)}

CONTEXT = 480
"""The latest frames, which attention sees. 288 make half a point more errors; 768 gain little."""
PADDING = 16
"""Frames of silence added at each end of a stream: the model misses words that have none."""

NO_TAP = -1


class Conformer:
    """The packed weights, which all streams share."""

    rate = 16000
    frame_seconds = FRAME_SAMPLES / rate

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.filterbank = Filterbank.of(arrays)
        self.network = pack(without_hum(arrays))
        self.label_count = len(arrays["labels"])

    def scorer(self, latency: str, *, block: int | None = None) -> "ConformerScorer":
        """A scorer for a new stream. With `block`, it gives that conformer block's output."""
        if block is not None and block not in range(BLOCKS):
            raise ModelError(f"the conformer has blocks 0 to {BLOCKS - 1}, and no block {block}")
        return ConformerScorer(self, PRESETS[latency], NO_TAP if block is None else block)


def load(arrays: Mapping[str, np.ndarray], folder: Path) -> Conformer:
    try:
        return Conformer(arrays)
    except KeyError as missing:
        raise ModelError(f"the model in {folder} lacks the acoustic array {missing}") from None


class ConformerScorer:
    """Frame numbers here are the network's: they count padding and leave out skipped silence."""

    def __init__(self, model: Conformer, preset: Preset, tap: int) -> None:
        self._model, self._preset, self._tap = model, preset, tap
        # The longest step is the last, with a batch held back in silence and the padding.
        longest = preset.lookahead + LANES + preset.step + PADDING
        self._memory = new_memory(-(-longest // LANES), CONTEXT)
        self._open = 0  # The first frame that is not committed.
        self._new = 0  # The first frame whose features are still needed: `_samples` starts there.
        self._end = PADDING
        self._samples = np.zeros(span(PADDING), np.float32)
        self._skipped = 0
        self._silence = SilenceWatch()
        self._pause = np.zeros(0, np.float32)  # The scores that stand in for skipped frames.
        self.spectra = np.zeros((0, 0), np.float32)
        """The network's input for the last frames of the latest block, at least its new ones."""

    @property
    def wanted(self) -> int:
        return span(self._end + self._preset.step - self._new) - len(self._samples)

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        while self.wanted <= 0:
            self._end += self._preset.step
            features = self._features()
            yield self._skip() if self._silence.holds(features) else self._listen(features)

    def finish(self) -> Iterator[Block]:
        yield from self.feed(np.zeros(0, np.float32))
        self._samples = np.pad(self._samples, (0, (PADDING + 1) * FRAME_SAMPLES - 1))
        self._end = self._new + (len(self._samples) - span(0)) // FRAME_SAMPLES
        frames = self._score(self._features()).frames
        yield Block(frames, len(frames))

    def _features(self) -> Floats:
        position = (self._new + self._skipped) * FRAME_SAMPLES
        count = self._end - self._new
        self.spectra = self._model.filterbank.features(
            self._samples, position, np.ones(count, np.float32)
        )
        return self.spectra

    def _times(self) -> np.ndarray:
        first, count = self._open + self._skipped - PADDING, self._end - self._open
        return regular_times(first, count, Conformer.frame_seconds)

    def _listen(self, features: Floats) -> Block:
        block = self._score(features)
        speech = bool(np.count_nonzero(block.frames.speech))
        self._silence.observe(features, self._preset.step, speech)
        return block

    def _score(self, features: Floats) -> Block:
        first, times = self._open, self._times()
        probabilities = np.zeros((len(times), self._model.label_count), np.float32)
        tapped = np.empty((len(times), 0 if self._tap == NO_TAP else WIDTH), np.float32)
        place = self._new // LANES, first // LANES, self._end
        run(self._model.network, self._memory, features, *place, probabilities, self._tap, tapped)
        scores = np.log(probabilities) if self._tap == NO_TAP else tapped
        speech = probabilities.argmax(axis=1) >= FIRST_PHONE
        if not np.count_nonzero(speech):
            self._pause = scores[probabilities[:, 0].argmax()].copy()
        whole = self._end - self._end % LANES
        self._samples = self._samples[(whole - self._new) * FRAME_SAMPLES :]
        self._new, self._open = whole, max(0, whole - self._preset.lookahead)
        return Block(Frames(scores, times, speech), self._open - first)

    def _skip(self) -> Block:
        """Drop silence unscored, but for its last batch, where a faint onset may already lie."""
        times = self._times()
        dropped = max(0, (self._end - self._new) // LANES - 1) * LANES
        self._samples = self._samples[dropped * FRAME_SAMPLES :]
        self._end -= dropped
        self._skipped += dropped
        scores = np.tile(self._pause, (len(times), 1))
        return Block(Frames(scores, times, np.zeros(len(times), np.bool_)), dropped)
