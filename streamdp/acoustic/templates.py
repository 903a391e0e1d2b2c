"""The features in which templates are compared.

Most of a frame is the conformer's third block, projected so that the same word by other speakers,
in other rooms and among other words looks alike. The rest is the shape of the spectrum, which
counts for more in a sound that the network does not take for speech, such as a hum or a whistle.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.conformer import Conformer
from streamdp.acoustic.conformer.features import FRAME_SAMPLES, span
from streamdp.acoustic.conformer.scorer import PADDING
from streamdp.acoustic.sphinx.activity import Activity
from streamdp.frames import Block, Frames
from streamdp.kernel import Flags, Floats

PROJECTION = Path(__file__).parent / "data" / "projection.npz"
BLOCK = 2

SPECTRUM_SHARE = 0.1
ODD_SOUND_SHARE = 0.6
"""That of the spectrum in a loud frame which the network hears as silence."""
ODD_FROM = 0.5
"""The likeness to silence from which the share grows."""
LEAST_QUIET = 0.45
"""A frame without sound is at least so similar to silence."""
SOUND_PENALTY = 0.1
"""A frame with sound is so much less similar to it."""

_BANDS, _ORDERS = 80, np.arange(1, 17)
_CEPSTRUM = np.cos(np.pi / _BANDS * np.outer(np.arange(_BANDS) + 0.5, _ORDERS)) * _ORDERS**0.7


class Projection(NamedTuple):
    mean: Floats
    matrix: Floats
    silences: Floats
    """Typical frames of a pause, projected."""

    @classmethod
    def packaged(cls) -> "Projection":
        with np.load(PROJECTION, allow_pickle=False) as arrays:
            return cls(*(arrays[name].astype(np.float32) for name in cls._fields))

    def apply(self, hidden: Floats) -> Floats:
        return unit((hidden - self.mean) @ self.matrix)

    def silence_likeness(self, rows: Floats) -> Floats:
        """Of rows that begin with what `apply` gives."""
        return (rows[:, : self.silences.shape[1]] @ self.silences.T).max(axis=1)


def unit(rows: Floats) -> Floats:
    return rows / np.sqrt((rows * rows).sum(axis=1, keepdims=True)).clip(min=1e-6)


class Features:
    """An acoustic model whose scores are unit vectors, each followed by its likeness to silence."""

    rate, frame_seconds = Conformer.rate, Conformer.frame_seconds

    def __init__(self, weights: Mapping[str, np.ndarray], projection: Projection) -> None:
        self.weights, self.projection = weights, projection
        self.conformer = Conformer(weights)

    def scorer(self, latency: str) -> "FeatureScorer":
        return FeatureScorer(self, latency)

    def of(self, samples: Floats) -> Frames:
        """A whole recording, with the padding around it."""
        scorer = self.scorer("accurate")
        blocks = [*scorer.feed(samples), *scorer.finish()]
        return Frames.join([block.frames[: block.committed] for block in blocks])


class FeatureScorer:
    def __init__(self, model: Features, latency: str) -> None:
        self._network = model.conformer.scorer(latency, block=BLOCK)
        self._filterbank, self._projection = model.conformer.filterbank, model.projection
        self._activity = Activity()
        self._samples = np.zeros(span(PADDING), np.float32)  # From the frame `_analysed` on.
        self._analysed = self._heard = 0
        self._cepstra = np.zeros((0, len(_ORDERS)), np.float32)  # Of the uncommitted frames.
        self._last_spectra = np.zeros((1, 2 * _BANDS), np.float32)

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        self._heard += len(samples)
        return map(self._describe, self._network.feed(samples))

    def finish(self) -> Iterator[Block]:
        self._samples = np.pad(self._samples, (0, span(PADDING + 1)))
        return map(self._describe, self._network.finish())

    def _describe(self, block: Block) -> Block:
        self._analyse(len(block.frames) - len(self._cepstra))
        times = block.frames.times
        real = (times[:, 0] > -1e-6) & (times[:, 0] < self._heard / Features.rate)
        loud, near = (flags[::2] & real for flags in self._activity.judge())
        frames = _combine(self._projection, block.frames, self._cepstra, loud, near)
        self._activity.pass_frames(2 * block.committed)
        self._cepstra = self._cepstra[block.committed :]
        return Block(frames, block.committed)

    def _analyse(self, count: int) -> None:
        position = self._analysed * FRAME_SAMPLES
        spectra = self._filterbank.features(self._samples, position, count)[:, _BANDS:]
        cepstra = unit(spectra.reshape(count, 2, _BANDS).sum(axis=1) @ _CEPSTRUM)
        self._cepstra = np.concatenate((self._cepstra, cepstra), dtype=np.float32)
        # Any hiss would be loud against the padding, so that repeats the nearest real frame.
        numbers = self._analysed - PADDING + np.arange(count)
        real = np.flatnonzero((numbers > 0) & (numbers < self._heard // FRAME_SAMPLES))
        if len(real):
            spectra = spectra[np.arange(count).clip(real[0], real[-1])]
            self._last_spectra = spectra[-1:]
        else:
            spectra = self._last_spectra.repeat(count, axis=0)
        self._activity.add(np.exp(spectra.reshape(-1, _BANDS), dtype=np.float64))
        self._samples = self._samples[count * FRAME_SAMPLES :]
        self._analysed += count


def _combine(
    projection: Projection, hidden: Frames, cepstra: Floats, loud: Flags, near: Flags
) -> Frames:
    """`loud` frames rise above the background, and `near` ones may be the faint part of a word."""
    speech = projection.apply(hidden.scores)
    likeness = projection.silence_likeness(speech)
    odd = loud * ((likeness - ODD_FROM) / 0.3).clip(0, 1)
    share = SPECTRUM_SHARE + odd * (ODD_SOUND_SHARE - SPECTRUM_SHARE)
    sound = loud | hidden.speech | (near & (likeness < ODD_FROM))
    likeness *= np.sqrt(1 - share)
    silence = np.where(sound, likeness - SOUND_PENALTY, likeness.clip(LEAST_QUIET))
    parts = speech * np.sqrt(1 - share)[:, None], cepstra * np.sqrt(share)[:, None]
    scores = np.concatenate((*parts, silence[:, None]), axis=1, dtype=np.float32)
    return Frames(scores, hidden.times, sound)
