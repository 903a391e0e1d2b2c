"""The conformer as it hears one spurt of voice at a time, at the level that it is given."""

from functools import partial

import numpy as np

from streamdp.acoustic.conformer.features import FRAME_SAMPLES, span
from streamdp.acoustic.conformer.layers import WIDTH
from streamdp.acoustic.conformer.network import new_memory, run
from streamdp.acoustic.conformer.scorer import CONTEXT, NO_TAP, PADDING, PRESETS, Conformer
from streamdp.acoustic.voice.detector import Weights
from streamdp.acoustic.voice.scorer import PhoneNetwork, VoicedModel
from streamdp.kernels.compiling import Floats
from streamdp.kernels.lanes import LANES

_NOT_TAPPED = np.zeros((0, WIDTH), np.float32)


class SpeechModel(VoicedModel):
    """The conformer behind the voice detector."""

    def __init__(self, conformer: Conformer, detector: Weights) -> None:
        self.conformer = conformer
        shape = conformer.label_count, conformer.rate, FRAME_SAMPLES, span(0), PADDING
        super().__init__(PhoneNetwork(*shape, PRESETS, partial(_Hearing, conformer)), detector)


class _Hearing:
    """The network's way through one spurt, which begins at frame `start`."""

    def __init__(self, model: Conformer, latency: str, start: int) -> None:
        self._model, self.start, preset = model, start, PRESETS[latency]
        self.origin = max(0, start - start % LANES) - PADDING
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
