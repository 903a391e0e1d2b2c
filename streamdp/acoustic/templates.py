"""The features in which templates are compared.

Most of a frame is a block of the conformer, projected so that the same sound by other speakers,
in other rooms and among other words looks alike. The rest is the shape of the spectrum, which
counts for more in a sound that the network does not take for speech, such as a hum or a whistle.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from streamdp.acoustic.activity import Activity
from streamdp.acoustic.conformer import Conformer
from streamdp.acoustic.frames import Block, Frames, score_whole
from streamdp.kernels.compiling import Doubles, Flags, Floats

PROJECTIONS = Path(__file__).parent / "data"

SPECTRUM_SHARE = 0.1
ODD_SOUND_SHARE = 0.6
"""The spectrum's share in a loud frame which the network hears as silence."""
ODD_FROM = 0.5
"""The likeness to silence from which the share grows."""
LEAST_QUIET = 0.45
"""A frame without sound is at least so similar to silence."""
SOUND_PENALTY = 0.1
"""A frame with sound is so much less similar to it."""

_BANDS, _ORDERS = 80, np.arange(1, 17)
_COSINES = np.cos(np.pi / _BANDS * np.outer(np.arange(_BANDS) + 0.5, _ORDERS))
_CEPSTRUM = np.tile(_COSINES * _ORDERS**0.7, (2, 1)).astype(np.float32)
"""This matrix turns a frame's two log spectra into the liftered cepstrum of their sum."""
_SLACK = 1e-6


class Projection(NamedTuple):
    block: np.ndarray
    """One number: the block of the conformer whose output is projected."""
    mean: Floats
    matrix: Floats
    silences: Floats
    """Typical frames of a pause, projected."""

    @classmethod
    def packaged(cls, kind: Literal["words", "phones"]) -> "Projection":
        with np.load(PROJECTIONS / f"{kind}.npz", allow_pickle=False) as arrays:
            return cls(*(arrays[name].astype(np.float32) for name in cls._fields))

    def apply(self, hidden: Floats) -> Floats:
        return unit((hidden - self.mean) @ self.matrix)

    def silence_likeness(self, rows: Floats) -> Floats:
        """How like silence each row is. The rows begin with what `apply` gives."""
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
        return Frames.join(score_whole(scorer, samples))


class FeatureScorer:
    def __init__(self, model: Features, latency: str) -> None:
        self._network = model.conformer.scorer(latency, block=int(model.projection.block[0]))
        self._projection, self._activity = model.projection, Activity()
        self._heard = 0
        self._cepstra = np.zeros((0, len(_ORDERS)), np.float32)  # For uncommitted frames.
        self._last_spectra = np.zeros((1, 2 * _BANDS), np.float32)

    @property
    def wanted(self) -> int:
        return self._network.wanted

    @property
    def _seconds(self) -> float:
        return self._heard / Features.rate

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._heard += len(samples)
        return map(self._describe, self._network.feed(samples))

    def finish(self) -> Iterator[Block]:
        return map(self._describe, self._network.finish())

    def _describe(self, block: Block) -> Block:
        times = block.frames.times
        self._analyse(times[len(self._cepstra) :])
        real = (times[:, 0] > -_SLACK) & (times[:, 0] < self._seconds - _SLACK)
        loud, near = (flags[::2] & real for flags in self._activity.judge())
        frames = _combine(self._projection, block.frames, self._cepstra, loud, near)
        self._activity.pass_frames(2 * block.committed)
        self._cepstra = self._cepstra[block.committed :]
        return Block(frames, block.committed)

    def _analyse(self, times: Doubles) -> None:
        """Take in the spectra of the new frames, two to a frame."""
        spectra = self._network.spectra[-len(times) :, _BANDS:]
        self._cepstra = np.concatenate((self._cepstra, unit(spectra @ _CEPSTRUM)))
        # Any hiss would be loud against the padding, so that repeats the nearest real frame.
        real = np.flatnonzero((times[:, 0] > _SLACK) & (times[:, 1] < self._seconds + _SLACK))
        if not len(real):
            spectra = self._last_spectra.repeat(len(times), axis=0)
        elif len(real) < len(times):
            spectra = spectra[np.arange(len(times)).clip(real[0], real[-1])]
        self._last_spectra = spectra[-1:]
        self._activity.add(np.exp(spectra.reshape(-1, _BANDS), dtype=np.float64))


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
