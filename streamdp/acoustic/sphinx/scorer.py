"""A Sphinx model as a scorer of streams.

A row of its frames holds one-byte costs: of each senone, and then of each phone's onset. No frame
is provisional: the look-ahead is short, and searching a frame twice is dear.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdp.acoustic.activity import Activity
from streamdp.acoustic.frames import Block, Frames, regular_times
from streamdp.acoustic.sphinx.cepstra import Analyser, NoiseRemover
from streamdp.acoustic.sphinx.dynamics import REACH
from streamdp.acoustic.sphinx.mean import LiveMean, Sketch
from streamdp.acoustic.sphinx.mixtures import NATS_PER_COST, Costs, Mixtures, senone_costs
from streamdp.acoustic.sphinx.onsets import AHEAD, onset_costs
from streamdp.acoustic.sphinx.params import Params
from streamdp.kernels.compiling import Doubles, Flags, Floats, Ints, Longs


class Preset(NamedTuple):
    step: int
    """New frames in each block."""
    lag: int
    """Frames that are heard before one is scored."""
    first_lag: int
    """The same for a stream's first sound, from which the mean is first fitted."""


PRESETS = {
    "low": Preset(8, 6, 40),
    "balanced": Preset(16, 8, 80),
    "accurate": Preset(100, 100, 300),
}

DITHER = 0.5
"""Deviation of the added noise, in steps of 16-bit audio. No model has heard digital silence."""
BACKGROUND_NATS = 12.0
"""What every senone but those of silence costs in a steady background, which is not scored."""
SPEECH_NATS = 4.0
"""A sound is speech if silence and all noises fit its next frames this much worse than a phone."""
PADDING = 6
"""Frames of background after the end, in which a word that was cut short can finish."""

# The legacy generator's sequence is frozen, so results repeat across NumPy versions.
_NOISE = np.random.RandomState(0).normal(0, DITHER, 65537)


class Sphinx:
    """What all streams share. `fillers` are the phones that are not speech, silence first."""

    def __init__(
        self,
        params: Params,
        projection: Doubles,
        mixtures: Mixtures,
        sketch: Sketch,
        phone_senones: Longs,
        fillers: Ints,
    ) -> None:
        self.params, self.projection, self.mixtures = params, projection, mixtures
        self.sketch, self.phone_senones, self.fillers = sketch, phone_senones, fillers
        self.rate, self.frame_seconds = int(params.samprate), params.hop / params.samprate
        self.analyser = Analyser(params)
        self.background = np.full(mixtures.weights.shape[2], BACKGROUND_NATS / NATS_PER_COST, "u1")
        self.background[phone_senones[fillers[0]]] = 0

    def scorer(self, latency: str) -> "SphinxScorer":
        return SphinxScorer(self, PRESETS[latency])


class SphinxScorer:
    wanted = 0

    def __init__(self, model: Sphinx, preset: Preset) -> None:
        self._model, self._preset, params = model, preset, model.params
        self._noise = NoiseRemover() if params.remove_noise else None
        shift = model.projection.reshape(2 * REACH + 1, params.ncep, -1).sum(axis=0)
        self._mean = None if params.cmn == "none" else LiveMean(model.sketch, shift)
        self._activity = Activity()
        self._samples, self._taken = np.zeros(1), 0  # From just before the next window.
        self._cepstra = np.zeros((0, params.ncep))  # From REACH before the next frame to score.
        self._costs = np.zeros((0, len(model.background)), np.uint8)  # These wait for their onsets.
        self._loud = np.zeros(0, np.bool_)
        self._given = 0

    def feed(self, samples: Floats) -> Iterator[Block]:
        params, step = self._model.params, self._preset.step
        noise = _NOISE[np.arange(self._taken, self._taken + len(samples)) % len(_NOISE)]
        self._samples = np.concatenate((self._samples, samples * 32768.0 + noise))
        self._taken += len(samples)
        while len(self._samples) > (step - 1) * params.hop + params.window:
            self._analyse(step)
            loud, near = self._activity.judge()
            count = len(near) - self._preset.lag
            if self._mean and not self._mean.known and near.any():
                onset = int(near.argmax())
                count = count if len(near) - onset >= self._preset.first_lag else min(count, onset)
            if count > 0:
                self._score(loud[:count], near)
                yield from self._blocks()

    def finish(self) -> Iterator[Block]:
        yield from self.feed(np.zeros(0, np.float32))
        params = self._model.params
        if len(self._samples) > params.window:
            self._analyse((len(self._samples) - 1 - params.window) // params.hop + 1)
        if len(self._cepstra):
            self._score(*self._activity.judge())
        padding = np.tile(self._model.background, (PADDING + AHEAD, 1))
        self._hold(padding, np.zeros(len(padding), np.bool_))
        yield from self._blocks()

    def _analyse(self, count: int) -> None:
        params, analyser = self._model.params, self._model.analyser
        energies = analyser.energies(self._samples[: (count - 1) * params.hop + params.window + 1])
        self._samples = self._samples[count * params.hop :]
        self._activity.add(energies)
        cepstra = analyser.cepstra(self._noise.clean(energies) if self._noise else energies)
        before = self._cepstra if len(self._cepstra) else cepstra[[0] * REACH]
        self._cepstra = np.concatenate((before, cepstra))

    def _score(self, loud: Flags, near: Flags) -> None:
        """The next `len(loud)` frames. `near` goes on through all that have been analysed."""
        model, count = self._model, len(loud)
        costs = np.tile(model.background, (count, 1))
        if wanted := int(near[:count].sum()):
            features = self._features()[near]
            if self._mean:
                features -= self._mean.fit(features, wanted)
            costs[near[:count]] = senone_costs(model.mixtures, features[:wanted].astype(np.float32))
        self._cepstra = self._cepstra[count:]
        self._activity.pass_frames(count)
        self._hold(costs, loud)

    def _features(self) -> Doubles:
        cepstra = np.concatenate((self._cepstra, self._cepstra[[-1] * REACH]))
        windows = sliding_window_view(cepstra, (2 * REACH + 1, cepstra.shape[1]))
        return windows.reshape(len(windows), -1) @ self._model.projection

    def _hold(self, costs: Costs, loud: Flags) -> None:
        self._costs = np.concatenate((self._costs, costs))
        self._loud = np.concatenate((self._loud, loud))

    def _blocks(self) -> Iterator[Block]:
        model, count = self._model, len(self._costs) - AHEAD
        if count <= 0:
            return
        onsets = onset_costs(self._costs[:, model.phone_senones])
        speech = onsets[:, model.fillers].min(axis=1) >= SPEECH_NATS / NATS_PER_COST
        # A frame is the middle of its window.
        times = regular_times(self._given, count, model.frame_seconds)
        times += (model.params.window - model.params.hop) / 2 / model.rate
        frames = Frames(
            np.hstack((self._costs[:count], onsets)), times, speech & self._loud[:count]
        )
        self._costs, self._loud = self._costs[count:].copy(), self._loud[count:]
        self._given += count
        yield Block(frames, count)
