"""One stream's way through a transducer that hears one window of speech at a time.

Each group of stretches is encoded as one *window*. Speech that goes on past a window's end is heard
a little further, and the search of the next window goes on from the last word that was kept.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamdp.acoustic.frames import NO_FRAMES, Frames, Prediction, Transducer
from streamdp.events import Reason
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps, completed
from streamdp.language.alphabets import penalties
from streamdp.language.identification import Identifier, Tracker
from streamdp.language.text.languages import is_english
from streamdp.language.tokens import Tokens
from streamdp.lattice.result import simple
from streamdp.options import AudioInput, StreamOptions
from streamdp.revision.interface import RATE, Draft, Ending, Group, Part, Plan, Verdict, Wording
from streamdp.revision.omissions import omissions
from streamdp.revision.transducer.ending import WEIGHTS, last_words
from streamdp.revision.transducer.mending import Mender, phone_times
from streamdp.revision.transducer.passage import Heard, Passage, Steered, search_frames
from streamdp.revision.transducer.seam import Seam
from streamdp.revision.transducer.spoken import as_spoken
from streamdp.revision.transducer.timing import retimed
from streamdp.revision.transducer.window import (
    Encoder,
    Span,
    Window,
    encode_window,
    without_silence,
)
from streamdp.writing.marks import ends_sentence

ACCURATE = Plan(
    shortest=12.0,
    longest=18.0,
    group=12.0,
    largest_group=24.0,
    before=0.5,
    after=0.4,
    context=2.0,
    lookahead=1.3,
    glance=2.4,
    keeps_digits=True,
    is_heavy=True,
)
"""Long windows stand alone, so that two cores can share a file."""
LIVE = ACCURATE._replace(shortest=5.0, longest=7.3, group=0.0, context=1.0, is_chained=True)
"""Short windows remember those before them, and so need to hear little again."""
QUICK_GLANCE_SECONDS = 1.2
"""At the latency `low`, glances come this often."""
_LONE_WORD_SECONDS = 1.0
PHRASE_WIDTH = 1.5
"""A factor on the beam with phrases, since a rare word's first token is often far behind."""
_NOTED_PHONES = 20
"""A voice that is left without words for this many phones, some two seconds, is reported."""
_REOPENED_SECONDS = 0.4
"""After a cut the search goes on from the last word, but from no further back than this."""


@dataclass(frozen=True)
class TransducerPass:
    encoder: Encoder
    transducer: Transducer
    tokens: Tokens
    identifier: Identifier

    @property
    def tells_speakers(self) -> bool:
        return self.encoder.tells_speakers

    def listener(self, options: StreamOptions) -> "TransducerListener":
        return TransducerListener(self, options)

    def warm_up(self, vocabulary: Wording, seconds: float = 0.1) -> None:
        buzz = np.sin(np.arange(round(seconds * RATE), dtype=np.float32) ** 2)
        listener = self.listener(StreamOptions(input=AudioInput(rate=RATE)))
        completed(listener.glance(buzz, 0.0, NO_FRAMES, vocabulary))


class _Draft(NamedTuple):
    passage: Passage
    language: str | None
    unheard: Sequence[tuple[float, float]]
    is_settled: bool = True
    voices: Sequence[tuple[Doubles, Floats]] = ()

    @property
    def words(self) -> list[Heard]:
        return self.passage.words


class TransducerListener:
    has_spikes = False

    def __init__(self, shared: TransducerPass, options: StreamOptions) -> None:
        self._shared, self._options = shared, options
        self.plan = ACCURATE if options.latency == "accurate" else LIVE
        if options.latency == "low":
            self.plan = self.plan._replace(glance=QUICK_GLANCE_SECONDS)
        self._penalties = penalties(
            tuple(shared.tokens.names), shared.tokens.blank, options.language
        )
        self._language = self._glanced = Tracker(shared.identifier, options.language)
        """The language by the drafts' words alone, and by those and the latest glance's."""
        self._memory: Any = None
        """The encoder's keys and values for the speech before the next window."""
        self._prediction: Prediction | None = None
        """The predictor's state after the last word. It is dropped at the end of a sentence, past
        which the predictor tends to write nothing more."""
        self._last_end = -math.inf
        self._seam = Seam([], [])

    @property
    def is_english(self) -> bool | None:
        return is_english(self._glanced.language) if self._glanced.is_sure else None

    def encode(self, group: Group) -> Steps[Window]:
        speech = [part.speech for part in group.parts if part.speech]
        spans = [span for each in speech for span in without_silence(each)]
        if group.context_start is not None:
            spans.insert(0, Span(group.context_start, group.context))
        kept = sum(len(span.samples) for span in spans)
        if len(group.ahead):
            spans.append(Span(group.parts[-1].end, group.ahead))
            # The memory stops before the audio that the next window hears again.
            kept -= round(self.plan.context * RATE)
        phones = phone_times(each.frames for each in speech)
        if not self.plan.is_chained or group.vocabulary.grammar:
            return (yield from encode_window(self._shared.encoder, spans, phones))
        window = yield from encode_window(self._shared.encoder, spans, phones, self._memory, kept)
        self._memory = window.encoding.memory
        return window

    def revise(self, group: Group, window: Window | None) -> Steps[list[Draft]]:
        if window is None:
            passage = Passage(simple([]), [])
        elif group.vocabulary.grammar:
            passage, self._prediction = (yield from self._restricted(group, window)), None
        else:
            passage = yield from self._free(group, window)
        drafts: list[_Draft] = []
        start, phones = -math.inf, window.phones if window else np.zeros(0)
        for part in group.parts:
            end = math.inf if part is group.parts[-1] else part.end
            drafts.append(self._draft(passage.between(start, end), part, phones, group.vocabulary))
            start = end
            yield
        if window and self._options.speakers:
            times, vectors = window.times.mean(axis=1), self._shared.encoder.voices(window.encoding)
            for at, part in enumerate(group.parts):
                first = min(int(times.searchsorted(part.start)), len(times) - 1)
                rows = slice(first, max(int(times.searchsorted(part.end)), first + 1))
                drafts[at] = drafts[at]._replace(voices=[(times[rows], vectors[rows])])
        return [*drafts]

    def conclude(self, drafts: Sequence[_Draft], vocabulary: Wording, reason: Reason) -> Verdict:
        lattice, words = Passage.joined([draft.passage for draft in drafts])
        confidence, language = np.array([word.confidence for word in words]), drafts[-1].language
        voices = [each for draft in drafts for each in draft.voices]
        if vocabulary.grammar:
            return Verdict(lattice, None, confidence, language, voices=voices)
        unheard = [span for draft in drafts for span in draft.unheard]
        return Verdict(
            vocabulary.review(lattice, True), words, confidence, language, unheard, voices
        )

    def glance(
        self, samples: Floats, start: float, frames: Frames, vocabulary: Wording
    ) -> Steps[list[Heard]]:
        encoder = self._shared.encoder
        window = yield from encode_window(
            encoder, [Span(start, samples)], phone_times([frames]), self._memory
        )
        passage = yield from self._search(
            window.frames(self._last_end), vocabulary, self._prediction
        )
        if not passage.words and encoder.can_nudge:
            nudged = yield from encoder.nudged(window.encoding)
            passage = yield from self._search(
                window.frames(self._last_end, vectors=nudged), vocabulary
            )
        self._glanced = self._language.after([word.word for word in passage.words])
        return self._spoken(passage, self._glanced.language, (), vocabulary).words

    def ending(self, samples: Floats) -> Steps[Ending | None]:
        shared, encoder = self._shared, self._shared.encoder
        transducer = Steered(shared.transducer, None, self._penalties)
        encoding = yield from encoder.encode(samples)
        words, stop = yield from last_words(transducer, shared.tokens, encoding.frames)
        if not words and encoder.can_nudge:
            nudged = yield from encoder.nudged(encoding)
            words, stop = yield from last_words(transducer, shared.tokens, nudged)
        language = Tracker(shared.identifier, self._options.language).after(words).language
        return Ending(words, stop, WEIGHTS, is_english(language)) if words else None

    def _search(
        self,
        frames: Frames,
        vocabulary: Wording,
        after: Prediction | None = None,
        whole: bool = True,
    ) -> Steps[Passage]:
        shared, options = self._shared, self._options
        transducer = Steered(shared.transducer, after, self._penalties)
        settings = vocabulary.settings
        if vocabulary.hints:
            settings = settings.with_beam(
                PHRASE_WIDTH * settings.beam, round(PHRASE_WIDTH * settings.max_active)
            )
        settings = settings.with_beam(options.beam, options.max_active)
        return search_frames(transducer, shared.tokens, frames, vocabulary, settings, whole)

    def _restricted(self, group: Group, window: Window) -> Steps[Passage]:
        """Under a grammar a sentence cannot be mended in parts, and no word can be made up. So
        the nudge comes first, which also gets more lone words right."""
        encoder, vectors = self._shared.encoder, None
        if encoder.can_nudge:
            encoding, samples = window.encoding, np.concatenate([s.samples for s in window.spans])
            if len(samples) < _LONE_WORD_SECONDS * RATE:
                encoding = yield from encoder.steadied(encoding, samples)
            vectors = yield from encoder.nudged(encoding)
        frames, whole = window.frames(vectors=vectors), group.parts[0].whole
        passage = yield from self._search(frames, group.vocabulary, whole=whole)
        if passage.words or not len(window.phones):
            return passage
        # A long blank may have jumped over a short word, so now every blank is penalised.
        frames.speech[:] = True
        return (yield from self._search(frames, group.vocabulary, whole=whole))

    def _free(self, group: Group, window: Window) -> Steps[Passage]:
        """The words of the group's own time, without those of its context and its look-ahead."""
        start, end = -math.inf, group.parts[-1].end if len(group.ahead) else math.inf
        if group.context_start is not None:
            start = max(self._last_end, group.parts[0].start - _REOPENED_SECONDS)
        search = partial(self._search, vocabulary=group.vocabulary)
        passage = yield from search(window.frames(start), after=self._prediction)
        mender = Mender(self._shared.encoder, window, search)
        passage = yield from mender.mend(passage, start, end)
        if group.context_start is not None:
            passage = self._seam.without_repeats(passage)
        self._seam, passage = Seam.at(end, passage), passage.between(-math.inf, end)
        if passage.words:
            last = passage.words[-1]
            is_over = ends_sentence(last.written)
            self._prediction = None if is_over or not last.prediction else last.prediction()
            self._last_end = last.end
        return passage

    def _draft(self, passage: Passage, part: Part, phones: Doubles, vocabulary: Wording) -> _Draft:
        self._language = self._glanced = self._language.after([word.word for word in passage.words])
        language, heard = self._language.language, part.speech.words if part.speech else ()
        passage = self._spoken(passage.within(part.start, part.end), language, heard, vocabulary)
        if not part.speech:
            return _Draft(passage, language, ())
        gaps = omissions(passage.words, phones, part.start, part.end)
        unheard = [
            (gap.phones[0], gap.phones[-1]) for gap in gaps if len(gap.phones) >= _NOTED_PHONES
        ]
        return _Draft(retimed(passage, part.speech), language, unheard)

    def _spoken(
        self, passage: Passage, language: str | None, heard: Sequence[str], vocabulary: Wording
    ) -> Passage:
        """With its spoken words and their shares, and without the search that found them."""
        if vocabulary.grammar:
            return passage._replace(words=[w._replace(prediction=None) for w in passage.words])
        lattice, words = as_spoken(passage, language, heard, vocabulary.hints.names)
        return Passage(lattice, [word._replace(prediction=None) for word in words])
