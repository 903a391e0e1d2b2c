"""The conformer encoder, for one window of speech at a time.

A window may follow an earlier one. It then sees that one's keys, values and convolution inputs,
which costs almost nothing, where hearing its audio again would double the work.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.parakeet.attention import REACH, Positions, Remembered, attention
from streamdp.acoustic.parakeet.subsampling import (
    FRAME_SAMPLES,
    STAGES,
    Statistics,
    Subsampler,
    log_mel,
    subsample,
)
from streamdp.kernels.activations import gate
from streamdp.kernels.compiling import Floats, kernel
from streamdp.kernels.lanes import LANES, get_from, put_at, reused
from streamdp.kernels.panels import ADDED, PLAIN, SILU, Dense, dense
from streamdp.kernels.products import PANEL
from streamdp.kernels.rows import normalise
from streamdp.kernels.steps import Steps

REMEMBERED_FRAMES = 125
"""Ten seconds, which take 7 MB."""
NUDGED_LAYERS = 5
"""On some speech the last layers collapse, and their output holds no words. A constant vector,
the *nudge*, added to their input mends that. It costs accuracy elsewhere, so it is a second try."""
_SILENT_FRAMES = 3
VOICE_LAYER = 4
"""The output of this layer, counted from 0, says most about who is speaking."""


class Layer(NamedTuple):
    """The offset of each norm but the last is part of the bias of the layer that follows it."""

    gains: Floats
    """[6, width]: of the five norms in turn, and then the last one's offset."""
    first_up: Dense
    first_down: Dense
    projections: Dense
    """Queries, keys and values."""
    positions: Positions
    attended: Dense
    gated: Dense
    filters: Floats
    """[taps + 1, width], with the bias last and the batch norm folded in."""
    convolved: Dense
    second_up: Dense
    second_down: Dense


class LayerMemory(NamedTuple):
    remembered: Remembered
    gated: Floats
    """The convolution's last inputs."""


class Memory(NamedTuple):
    """What a window leaves for the next."""

    statistics: Statistics
    layers: Sequence[LayerMemory]


class Encoding(NamedTuple):
    frames: Floats
    """A vector for the joiner every FRAME_SECONDS."""
    memory: Memory | None
    middle: Floats
    """The input of the last NUDGED_LAYERS, from which they can be run again."""
    past: Sequence[LayerMemory | None]
    """What the last NUDGED_LAYERS saw of earlier windows."""
    voices: Floats
    """The output of VOICE_LAYER."""


class Encoder(NamedTuple):
    subsampler: Subsampler
    layers: Sequence[Layer]
    projection: Dense
    nudge: Floats | None
    whitening: tuple[Floats, Dense] | None = None
    """The mean of VOICE_LAYER's output, and a matrix that evens out how one voice varies."""

    @property
    def frame_samples(self) -> int:
        return FRAME_SAMPLES

    @property
    def can_nudge(self) -> bool:
        return self.nudge is not None

    @property
    def tells_speakers(self) -> bool:
        return self.whitening is not None

    def voices(self, encoding: Encoding) -> Floats:
        """A vector for each frame. One speaker's point the same way on average."""
        assert self.whitening is not None
        mean, matrix = self.whitening
        return dense(matrix, encoding.voices - mean, is_fine=True)

    def encode(self, samples: Floats, past: Memory | None = None, kept: int = 0) -> Steps[Encoding]:
        """The result's memory ends after `kept` frames, where the next window will begin."""
        features, statistics = log_mel(samples, self.subsampler.bands, past and past.statistics)
        x = yield from subsample(self.subsampler, features)
        has_room = past and len(x) + REMEMBERED_FRAMES <= REACH
        pasts = past.layers if past and has_room else [None] * len(self.layers)
        upper, middle, memories = max(len(self.layers) - NUDGED_LAYERS, 0), x, []
        voices = x
        for number, (layer, before) in enumerate(zip(self.layers, pasts, strict=True)):
            middle = x.copy() if number == upper else middle
            memories.append((yield from _run(layer, x, before, min(kept, len(x)))))
            voices = x.copy() if number == VOICE_LAYER else voices
        statistics = statistics._replace(frames=min(statistics.frames, REMEMBERED_FRAMES << STAGES))
        memory = Memory(statistics, memories) if kept else None
        frames = dense(self.projection, x, is_fine=True)
        return Encoding(frames, memory, middle, pasts[upper:], voices)

    def steadied(self, encoding: Encoding, samples: Floats) -> Steps[Encoding]:
        """For `nudged`: the mean of an encoding and of one with silence around the same samples.

        A lone word is too short to normalise well, and the two go wrong in different ways.
        """
        padded = yield from self.encode(np.pad(samples, _SILENT_FRAMES * FRAME_SAMPLES))
        same = padded.middle[_SILENT_FRAMES:][: len(encoding.middle)]
        return encoding._replace(middle=(encoding.middle + same) * np.float32(0.5))

    def nudged(self, encoding: Encoding) -> Steps[Floats]:
        """An encoding's frames, with the last layers run again after the nudge."""
        assert self.nudge is not None
        x = encoding.middle + self.nudge
        for layer, before in zip(self.layers[-NUDGED_LAYERS:], encoding.past, strict=True):
            yield from _run(layer, x, before, 0)
        return dense(self.projection, x, is_fine=True)


def _run(layer: Layer, x: Floats, past: LayerMemory | None, kept: int) -> Steps[LayerMemory]:
    """Apply a layer to `x` in place. No `reused` array is needed across a step's end."""
    (count, width), side = x.shape, len(layer.filters) // 2 - 1
    dense(layer.first_down, _widened(layer.first_up, x, layer.gains[0], SILU), ADDED, x)
    yield
    projected = _widened(layer.projections, x, layer.gains[1])
    found, seen = attention(layer.positions, projected, past and past.remembered)
    dense(layer.attended, found, ADDED, x)
    gated = reused("gated", count + 2 * side, width)
    gated[:side], gated[side + count :] = past.gated if past else 0, 0
    _convolve(layer.filters, _widened(layer.gated, x, layer.gains[2]), gated, found)
    dense(layer.convolved, found, ADDED, x)
    end = len(seen.levels) - count + kept
    last = slice(max(end - REMEMBERED_FRAMES, 0) if kept else end, end)
    remembered = Remembered(seen.levels[last].copy(), seen.units[last].copy())
    memory = LayerMemory(remembered, gated[kept : kept + side].copy())
    yield
    dense(layer.second_down, _widened(layer.second_up, x, layer.gains[3], SILU), ADDED, x)
    normalise(x, 0, count, layer.gains[4], x)
    x += layer.gains[5]
    yield
    return memory


def _widened(layer: Dense, x: Floats, gain: Floats, ending: int = PLAIN) -> Floats:
    """A norm, and then a layer with more outputs than inputs."""
    normal = reused("found", *x.shape)
    normalise(x, 0, len(x), gain, normal)
    return dense(layer, normal, ending, reused("wide", len(x), PANEL * len(layer.levels)))


@kernel
def _convolve(filters: Floats, pairs: Floats, gated: Floats, out: Floats) -> None:
    """Gate `pairs` into the middle of `gated`, whose first and last rows are given, and filter."""
    (count, width), taps = out.shape, len(filters) - 1
    for row in range(count):
        for at in range(0, width, LANES):
            first = 2 * row * width + at
            value = gate(get_from(pairs, first), get_from(pairs, first + width))
            put_at(gated, (row + taps // 2) * width + at, value)
    for row in range(count):
        for at in range(0, width, LANES):
            total = get_from(filters, taps * width + at)
            for tap in range(taps):
                weight = get_from(filters, tap * width + at)
                total += weight * get_from(gated, (row + tap) * width + at)
            put_at(out, row * width + at, gate(total, total))
