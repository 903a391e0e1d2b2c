"""Listens for a wake phrase in the first pass's scores, and hides all other speech from the search.

A phrase's *misfit* is what its best alignment loses against the best label of each frame. It may
begin in any frame, so no language model and no other words are needed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import NO_FRAMES, Frames
from streamdp.errors import RequestError
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.language.lexicon.sounds import Ways
from streamdp.language.tokens import Tokens
from streamdp.models.model import Model
from streamdp.search.forced import frame_fits
from streamdp.vocabulary.entries import pronounce, words_of

NATS_A_LABEL, FREE_LABELS = 3.5, 5.0
"""A phrase is heard if its misfit is at most this much for each label after the first few. Both
were fitted on training speech by `tests/benchmarks/wake.py`."""
FEWEST_LABELS = 6
"""Anything shorter lies inside too many other words."""
_SECONDS_A_LABEL, _PAUSE_SECONDS = 0.15, 1.0
"""The longest that a phrase may take, and a pause inside it."""
_BETWEEN = -1
_SILENCED = -30.0


class WakePhrase(NamedTuple):
    text: str
    words: Sequence[Ways]

    @property
    def labels(self) -> int:
        return sum(min(len(way.labels) for way in ways) for ways in self.words)

    @property
    def allowance(self) -> float:
        return NATS_A_LABEL * (self.labels - FREE_LABELS)

    def misfits(self, fits: Floats) -> Doubles:
        """For each frame of `frame_fits`, if the phrase's last label ends there."""
        sums = np.vstack((np.zeros(fits.shape[1]), fits.cumsum(axis=0, dtype=np.float64)))

        def stay(entered: Doubles, label: int) -> Doubles:
            """The best score before each frame, after one frame of `label` or more."""
            best = np.maximum.accumulate(entered - sums[:, label])[:-1] + sums[1:, label]
            return np.concatenate(([-np.inf], best))

        ready = ended = np.zeros(len(sums))
        for ways in self.words:
            endings = []
            for way in ways:
                score = stay(ready, way.labels[0])
                for label in way.labels[1:]:
                    score = stay(np.maximum(score, stay(score, _BETWEEN)), label)
                endings.append(score)
            ended = np.max(endings, axis=0)
            ready = np.maximum(ended, stay(ended, _BETWEEN))
        return -ended[1:]


def wake_phrases(model: Model, texts: str | Sequence[str], kind: str) -> list[WakePhrase]:
    if kind == "phones" or not model.traits.has_ctc_scores:
        raise RequestError(
            "`wake` needs audio or scores, and a CTC model such as the built-in one or `large`"
        )
    phrases = []
    for text in [texts] if isinstance(texts, str) else texts:
        words = words_of(model, text)
        ways, _ = pronounce(model, words)
        if not (words and all(ways[word] for word in words)):
            raise RequestError(
                f"`wake`: the model cannot pronounce {text!r}; spell it as it sounds"
            )
        phrases.append(WakePhrase(text, [ways[word] for word in words]))
        if phrases[-1].labels < FEWEST_LABELS:
            raise RequestError(
                f"`wake`: {text!r} is too short to tell from other speech; "
                "use three syllables or more, such as 'hey computer'"
            )
    return phrases


class Spotter:
    def __init__(self, phrases: Sequence[WakePhrase], tokens: Tokens) -> None:
        self._phrases, self._tokens = phrases, tokens
        self._seconds = _PAUSE_SECONDS + _SECONDS_A_LABEL * max(each.labels for each in phrases)
        self._recent = NO_FRAMES

    def find(self, frames: Frames, committed: int) -> tuple[str, int] | None:
        """A phrase that ends in the committed frames, and how many of them it takes.

        The provisional ones can show that a better end is still to come.
        """
        window, earlier = self._recent + frames, len(self._recent)
        self._recent = window[: earlier + committed]
        if not committed:
            return None
        oldest = window.times[earlier + committed - 1, 1] - self._seconds
        self._recent = self._recent[int(self._recent.times[:, 0].searchsorted(oldest)) :]
        if not window.speech.any():
            return None
        fits, found = frame_fits(window.scores, self._tokens), []
        for phrase in self._phrases:
            excess = phrase.misfits(fits)[earlier:] - phrase.allowance
            if len(near := (excess[:committed] <= 0).nonzero()[0]):
                times = frames.times[:, 0]
                excess = excess[: times.searchsorted(times[near[0]] + 2 * _SECONDS_A_LABEL)]
                end = len(excess) - int(excess[::-1].argmin())
                found += [(end, phrase.text)] * (end <= committed)
        if not found:
            return None
        self._recent = NO_FRAMES
        return min(found)[::-1]

    def hushed(self, frames: Frames) -> Frames:
        """The same frames as a pause."""
        scores = np.full_like(frames.scores, _SILENCED)
        if len(frames):
            scores[:, self._tokens.blank] = 0.0
        return Frames(scores, frames.times, np.zeros_like(frames.speech), frames.gains)
