"""Gives the words of one stream's finals their speakers."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from streamdp.events import Final, Word
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.options import StreamOptions
from streamdp.speakers.live import Tracker
from streamdp.speakers.turns import turns_of
from streamdp.speakers.voices import PAUSE_SECONDS, Voices, of_words
from streamdp.speakers.whole import label_whole
from streamdp.writing.marks import ends_sentence


class Labeller:
    def __init__(self, options: StreamOptions) -> None:
        self._people = None if options.speakers is True else options.speakers
        self._offset, self._tracker = options.offset, Tracker(self._people)
        self._kept: list[tuple[Voices, Doubles]] | None = [] if options.relabel else None
        """For `relabel`: each final's voices, and their times."""

    def labelled(self, final: Final, frames: Sequence[tuple[Doubles, Floats]]) -> Final:
        """`frames` are the segment's, in parts: times, and vectors whose direction is the voice."""
        if final.words and frames:
            times, vectors = map(np.concatenate, zip(*frames, strict=True))
            units, spans, stops = _units(final.words)
            voices = of_words(_means(vectors, times + self._offset, spans), spans, stops)
            labels = self._tracker.label(voices)[units].tolist()
            pairs = zip(final.words, labels, strict=True)
            final = replace(final, words=[replace(word, speaker=each) for word, each in pairs])
            if self._kept is not None:
                self._kept.append((voices, spans))
        if self._kept and final.reason in ("end", "error"):
            labels = label_whole(
                Voices.join([each for each, _ in self._kept]), self._people
            ).tolist()
            rows = zip(
                np.concatenate([each for _, each in self._kept]).tolist(), labels, strict=True
            )
            words = (Word("", start, end, speaker=label) for (start, end), label in rows)
            final = replace(final, turns=turns_of(words))
        return final


def _units(words: Sequence[Word]) -> tuple[list[int], Doubles, list[bool]]:
    """Words that are written as one, like "2022", have one speaker. This gives each word's unit,
    and each unit's times and whether it ends a sentence."""
    units: list[int] = []
    spans: list[list[float]] = []
    stops: list[bool] = []
    for word in words:
        if word.written == "" and spans and word.start - spans[-1][1] < PAUSE_SECONDS:
            spans[-1][1] = word.end
        else:
            spans.append([word.start, word.end])
            stops.append(ends_sentence(word.written or ""))
        units.append(len(spans) - 1)
    return units, np.array(spans), stops


def _means(vectors: Floats, times: Doubles, spans: Doubles) -> Floats:
    """The mean vector of the frames within each span, or else the next frame's vector."""
    firsts = times.searchsorted(spans[:, 0]).clip(max=len(times) - 1)
    ends = np.maximum(times.searchsorted(spans[:, 1]), firsts + 1)
    return np.array([vectors[a:b].mean(axis=0) for a, b in zip(firsts, ends, strict=True)])
