"""The conformer as a scorer of streams: chunks, look-ahead and padding."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamdp.acoustic.conformer.features import FRAME_SAMPLES, Filterbank, span
from streamdp.acoustic.conformer.lanes import LANES, aligned_zeros
from streamdp.acoustic.conformer.layers import WIDTH
from streamdp.acoustic.conformer.network import BLOCKS, new_memory, run
from streamdp.acoustic.conformer.packing import pack
from streamdp.acoustic.conformer.silence import SilenceWatch
from streamdp.errors import ModelError
from streamdp.frames import Block, Frames, regular_times
from streamdp.kernel import Floats


class Preset(NamedTuple):
    step: int
    """New frames in each block of scores."""
    lags: tuple[int, ...]
    """For each block of the network: panels of look-ahead that a panel gets before it settles."""
    slots: int
    """The latest frames that attention sees, look-ahead included. A multiple of 6."""


PRESETS = {
    "low": Preset(8, (1, 1, 1, 1), 288),
    "balanced": Preset(16, (2, 2, 2, 2), 288),
    "accurate": Preset(192, (3, 3, 3, 3), 480),
}

PADDING = 16
"""Frames of silence added at each end of a stream: the model misses words that have none."""

_FIRST_PHONE = 2
"""The columns before it are the blank and the word boundary."""


class Conformer:
    """The packed weights, which all streams share."""

    rate = 16000
    frame_seconds = FRAME_SAMPLES / rate

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.filterbank = Filterbank(arrays)
        self.network = pack(arrays)
        self.label_count = len(arrays["labels"])

    def scorer(self, latency: str, *, block: int | None = None) -> "ConformerScorer":
        """A scorer for a new stream. With `block` (0 to 3), its scores are that block's output."""
        if block is not None and block not in range(BLOCKS):
            raise ModelError(f"the conformer has blocks 0 to {BLOCKS - 1}, and no block {block}")
        return ConformerScorer(self, PRESETS[latency], block)


def load(arrays: Mapping[str, np.ndarray], config: Mapping[str, Any], folder: Path) -> Conformer:
    try:
        return Conformer(arrays)
    except KeyError as missing:
        raise ModelError(f"the model in {folder} lacks the acoustic array {missing}") from None


class ConformerScorer:
    """Frame numbers here are the network's: they count padding and leave out skipped silence."""

    def __init__(self, model: Conformer, preset: Preset, tap: int | None) -> None:
        self._model, self._preset, self._tap = model, preset, tap
        # The longest step is the last: look-ahead, a panel held back in silence, and all the rest.
        panels = preset.lags[-1] + 1 + -(-(preset.step + PADDING) // LANES)
        self._memory = new_memory(panels, preset.slots)
        self._tapped = aligned_zeros((0 if tap is None else panels, WIDTH, LANES))
        self._lags = np.array([0, *preset.lags], np.int64)
        self._starts = np.zeros(BLOCKS + 1, np.int64)
        self._samples = np.zeros(span(PADDING), np.float32)  # From the panel `_starts[0]` on.
        self._end = PADDING
        self._skipped = 0
        self._silence = SilenceWatch()
        self._pause = np.zeros(0, np.float32)  # The scores that stand in for skipped frames.

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        step = self._preset.step
        while len(self._samples) >= span(self._end + step - self._first_new):
            self._end += step
            features = self._features()
            if self._silence.holds(features):
                yield self._skip()
            else:
                block = self._score(features)
                self._silence.observe(features, step, bool(block.frames.speech.any()))
                yield block

    def finish(self) -> Iterator[Block]:
        yield from self.feed(np.zeros(0, np.float32))
        self._samples = np.pad(self._samples, (0, (PADDING + 1) * FRAME_SAMPLES - 1))
        self._end = self._first_new + (len(self._samples) - span(0)) // FRAME_SAMPLES
        frames = self._score(self._features()).frames
        yield Block(frames, len(frames))

    @property
    def _first_new(self) -> int:
        """The first frame whose features the network still needs."""
        return int(self._starts[0]) * LANES

    @property
    def _first_open(self) -> int:
        """The first frame that is not committed."""
        return int(self._starts[-1]) * LANES

    def _features(self) -> Floats:
        position = (self._first_new + self._skipped) * FRAME_SAMPLES
        return self._model.filterbank.features(self._samples, position, self._end - self._first_new)

    def _times(self) -> np.ndarray:
        first, count = self._first_open + self._skipped - PADDING, self._end - self._first_open
        return regular_times(first, count, Conformer.frame_seconds)

    def _score(self, features: Floats) -> Block:
        first, times = self._first_open, self._times()
        probabilities = np.zeros((len(times), self._model.label_count), np.float32)
        tap = -1 if self._tap is None else self._tap
        network, memory = self._model.network, self._memory
        run(network, memory, features, self._starts, self._end, tap, self._tapped, probabilities)
        if self._tap is None:
            scores = np.log(probabilities)
        else:
            panels, lanes = np.divmod(np.arange(first, self._end), LANES)
            scores = self._tapped[panels % len(self._tapped), :, lanes]
        self._pause = scores[probabilities[:, 0].argmax()].copy()
        self._samples = self._samples[
            (self._end // LANES * LANES - self._first_new) * FRAME_SAMPLES :
        ]
        self._starts = np.maximum(self._end // LANES - self._lags, 0)
        speech = probabilities.argmax(axis=1) >= _FIRST_PHONE
        return Block(Frames(scores, times, speech), self._first_open - first)

    def _skip(self) -> Block:
        """Drop silence unscored, but for its last panel, where a faint onset may already lie."""
        times = self._times()
        dropped = max(0, (self._end - self._first_new) // LANES - 1) * LANES
        self._samples = self._samples[dropped * FRAME_SAMPLES :]
        self._end -= dropped
        self._skipped += dropped
        scores = np.tile(self._pause, (len(times), 1))
        return Block(Frames(scores, times, np.zeros(len(times), np.bool_)), dropped)
