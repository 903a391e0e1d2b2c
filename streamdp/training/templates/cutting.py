"""Cuts words and phones out of transcribed sentences, by aligning them with what a model hears."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from streamdp.acoustic.frames import Frames, score_whole
from streamdp.acoustic.phones.lattice import phone_lattice
from streamdp.acoustic.phones.reader import PhoneReader
from streamdp.kernels.compiling import Floats
from streamdp.language.lexicon.sounds import Sounds
from streamdp.language.text.comparing import scored_words
from streamdp.models.costs import edit_table
from streamdp.models.model import Model
from streamdp.options import PhoneSegment
from streamdp.search.alignment import Channel, align

LEAD_SECONDS, TRAIL_SECONDS = 0.06, 0.12
"""A CTC model marks a sound with a spike. A word begins and ends about so far from its spikes."""
PHONE_REACH_SECONDS = 0.06

Span = tuple[str, float, float]


class Cutter:
    """`model` has the default acoustic model."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._channel = Channel.of(model.tokens, edit_table(model.folder, model.tokens))

    def words(self, samples: Floats, text: str) -> list[Span]:
        """Each word that was heard, with its start and end in seconds."""
        words, spans = scored_words(text), dict[int, tuple[float, float]]()
        for word, _, (start, end) in self._aligned(self._spikes(samples), words):
            spans[word] = spans.get(word, (start, end))[0], end
        starts = [max(start - LEAD_SECONDS, 0.0) for start, _ in spans.values()]
        return [
            (words[word], start, min(spans[word][1] + TRAIL_SECONDS, following))
            for word, (start, following) in zip(spans, pairwise([*starts, np.inf]), strict=True)
        ]

    def phones(self, samples: Floats, text: str) -> list[Span]:
        """The phones that were heard as the dictionary has them, and the boundaries of words."""
        names, spikes = self._model.tokens.names, self._spikes(samples)
        right = {span for _, same, span in self._aligned(spikes, scored_words(text)) if same}
        times = [span for _, span in spikes]
        middles = [(a[1] + b[0]) / 2 for a, b in pairwise([(0, -np.inf), *times, (np.inf, 0)])]
        reach = PHONE_REACH_SECONDS
        return [
            (names[label], max(before, start - reach), min(after, end + reach))
            for (label, (start, end)), (before, after) in zip(
                spikes, pairwise(middles), strict=True
            )
            if (start, end) in right or label == self._model.tokens.boundary
        ]

    def _spikes(self, samples: Floats) -> list[tuple[int, tuple[float, float]]]:
        """The best string of labels, with their times."""
        assert self._model.acoustic is not None
        scorer, tokens = self._model.acoustic.scorer("accurate"), self._model.tokens
        frames = Frames.join(score_whole(scorer, samples))
        segments: list[PhoneSegment] = list(phone_lattice([frames], tokens, 1))
        return [
            (int(scores.argmax()), (start, end))
            for block in PhoneReader(tokens).feed(segments)
            for scores, (start, end) in zip(
                block.frames.scores, block.frames.times.tolist(), strict=True
            )
        ]

    def _aligned(
        self, spikes: Sequence[tuple[int, tuple[float, float]]], words: Sequence[str]
    ) -> Iterator[tuple[int, bool, tuple[float, float]]]:
        """For each phone heard in a word: the word, whether it was expected, and its times."""
        tokens = self._model.tokens
        sounds = Sounds(self._model.pronouncer, words, variants=False)
        sayable = [number for number, word in enumerate(words) if sounds.of(word)]
        heard = [spike for spike in spikes if spike[0] not in (tokens.blank, tokens.boundary)]
        if not sayable or not heard:
            return
        certain = np.where(np.eye(len(tokens.names)), 0, -np.inf).astype(np.float32)
        ways = [sounds.of(words[number]) for number in sayable]
        found = align(self._channel, ways, certain[[label for label, _ in heard]])
        steps = found.edits[:, 3] != found.null
        for (label, span), word, expected in zip(
            heard, found.words[steps].tolist(), found.edits[steps, 1].tolist(), strict=True
        ):
            if expected != found.null:
                yield sayable[word], label == expected, span
