"""One stream's way through a transducer that hears a piece of speech at a time.

Each group of stretches is one *piece*. Speech that goes on past a piece's end is heard a little
further, and the search of the next piece goes on from the last word that was kept.

Parakeet sometimes gives no words for a whole sentence. Wherever the first pass heard speech and
there are no words, the speech is tried again in ever dearer ways, until it has some.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamdp.acoustic.frames import Frames, Prediction, Transducer
from streamdp.events import Reason
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps, completed
from streamdp.language.alphabets import penalties
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.identification import Identifier, Tracker
from streamdp.language.text.languages import is_english
from streamdp.language.text.writing import ends_sentence
from streamdp.language.tokens import Tokens
from streamdp.lattice.result import simple
from streamdp.options import AudioInput, StreamOptions
from streamdp.revision.interface import RATE, Draft, Group, Part, Plan, Verdict, Wording
from streamdp.revision.shares import shares_with_digits
from streamdp.revision.transducer.omissions import Omission, omissions, phone_times
from streamdp.revision.transducer.passage import Heard, Passage, Steered, search_frames
from streamdp.revision.transducer.spoken import as_spoken

LIVE = Plan(5.0, 7.3, 0.0, 20.0, 0.5, 0.4, context=0.5, lookahead=1.0, glance=2.0, is_chained=True)
PATIENT = Plan(12.0, 18.0, 12.0, 24.0, 0.5, 0.4, context=2.0, lookahead=1.0, glance=4.0)
QUICK_GLANCE_SECONDS = 1.2
"""At the latency `low`."""
LEAST_CONFIDENCE = 0.5
"""The words of a second try must have this on average."""
TRIMMED_BEFORE, TRIMMED_AFTER = 0.3, 0.3
"""Speech that is heard again by itself has this much around its phones."""
_REOPENED_SECONDS = 0.4
"""After a cut, the search begins at most this far back, where the last piece ended without words."""
_NO_SAMPLES = np.zeros(0, np.float32)


class Encoder(Protocol):
    """Its results have `frames`, a vector for every `frame_samples`, and a `memory`."""

    @property
    def frame_samples(self) -> int: ...

    @property
    def can_nudge(self) -> bool: ...

    def encode(self, samples: Floats, past: Any = None, kept: int = 0) -> Steps[Any]:
        """`past` is an earlier piece's memory. The new one ends after `kept` frames."""

    def nudged(self, encoding: Any) -> Steps[Floats]:
        """Other frames for the same piece, which are likelier to hold words."""


@dataclass(frozen=True)
class TransducerPass:
    encoder: Encoder
    transducer: Transducer
    tokens: Tokens
    identifier: Identifier

    def listener(self, options: StreamOptions) -> "TransducerListener":
        return TransducerListener(self, options)

    def warm_up(self, vocabulary: Wording) -> None:
        buzz = np.sin(np.arange(RATE // 10, dtype=np.float32) ** 2)
        listener = self.listener(StreamOptions(input=AudioInput(rate=RATE)))
        completed(listener.glance(buzz, 0.0, vocabulary))


class _Piece(NamedTuple):
    samples: Floats
    seconds: Callable[[Doubles], Doubles]
    """From the numbers of samples to the stream's times. Long pauses have been left out."""
    encoding: Any
    times: Doubles
    """Of its frames."""

    def frames(self, vectors: Floats, start: float, end: float) -> Frames:
        """Those of `vectors` that begin between two times, and at least one."""
        first, last = self.times[:, 0].searchsorted((start - 0.04, end)).tolist()
        first = min(first, len(vectors) - 1)
        rows = slice(first, max(last, first + 1))
        return Frames(vectors[rows], self.times[rows], np.ones(len(vectors), np.bool_)[rows])


class _Draft(NamedTuple):
    passage: Passage
    language: str | None
    is_settled: bool = True

    @property
    def words(self) -> list[Heard]:
        return self.passage.words


class TransducerListener:
    has_true_times = True

    def __init__(self, shared: TransducerPass, options: StreamOptions) -> None:
        self._shared, self._options = shared, options
        self.plan = PATIENT if options.latency == "accurate" else LIVE
        if options.latency == "low":
            self.plan = self.plan._replace(glance=QUICK_GLANCE_SECONDS)
        self._penalties = penalties(
            tuple(shared.tokens.names), shared.tokens.blank, options.language
        )
        self._language = self._glanced = Tracker(shared.identifier, options.language)
        """What the finals have been in, and the same after any glance since."""
        self._memory: Any = None
        self._prediction: Prediction | None = None
        """After the last word, unless that ended a sentence: carried further, it sticks on blank."""
        self._last_end = -math.inf

    @property
    def is_english(self) -> bool | None:
        return is_english(self._glanced.language) if self._glanced.is_sure else None

    def encode(self, group: Group) -> Steps[_Piece]:
        spans = [(part.speech.start, part.speech.samples) for part in group.parts if part.speech]
        if group.context_start is not None:
            spans.insert(0, (group.context_start, group.context))
        kept = sum(len(samples) for _, samples in spans)
        if len(group.ahead):
            spans.append((group.parts[-1].end, group.ahead))
            kept -= round(self.plan.context * RATE)
        if not self.plan.is_chained or group.vocabulary.grammar:
            return (yield from self._piece(spans))
        piece = yield from self._piece(spans, self._memory, kept)
        self._memory = piece.encoding.memory
        return piece

    def revise(self, group: Group, piece: _Piece | None) -> Steps[list[Draft]]:
        if piece is None:
            return [self._draft(_silence(), part, group.vocabulary) for part in group.parts]
        end = group.parts[-1].end if len(group.ahead) else math.inf
        if group.vocabulary.grammar:
            passage = yield from self._restricted(group, piece)
        else:
            passage = (yield from self._free(group, piece, end)).between(-math.inf, end)
        if words := passage.words:
            last, self._last_end = words[-1], words[-1].end
            goes_on = last.prediction and not (
                ends_sentence(last.written) or group.vocabulary.grammar
            )
            self._prediction = last.prediction() if last.prediction and goes_on else None
        drafts: list[Draft] = []
        start = -math.inf
        for part in group.parts:
            end = math.inf if part is group.parts[-1] else part.end
            drafts.append(self._draft(passage.between(start, end), part, group.vocabulary))
            start = end
        return drafts

    def conclude(self, drafts: Sequence[_Draft], vocabulary: Wording, reason: Reason) -> Verdict:
        lattice, words = Passage.joined([draft.passage for draft in drafts])
        confidence, language = np.array([word.confidence for word in words]), drafts[-1].language
        if vocabulary.grammar:
            return Verdict(lattice, None, confidence, language)
        return Verdict(vocabulary.review(lattice, True), words, confidence, language)

    def glance(self, samples: Floats, start: float, vocabulary: Wording) -> Steps[list[Heard]]:
        piece = yield from self._piece([(start, samples)], self._memory)
        frames = piece.frames(piece.encoding.frames, self._last_end, math.inf)
        passage = yield from self._search(frames, vocabulary, self._prediction)
        if not passage.words and self._shared.encoder.can_nudge:
            vectors = yield from self._shared.encoder.nudged(piece.encoding)
            passage = yield from self._search(piece.frames(vectors, start, math.inf), vocabulary)
        self._glanced = self._language.after([word.word for word in passage.words])
        return self._written(passage, self._glanced.language, (), vocabulary).words

    def _piece(
        self, spans: Sequence[tuple[float, Floats]], past: Any = None, kept: int = 0
    ) -> Steps[_Piece]:
        """Of some samples, each with the time of the first."""
        encoder, samples = self._shared.encoder, np.concatenate([each for _, each in spans])
        firsts = np.cumsum([0, *(len(each) for _, each in spans[:-1])])
        shifts = np.array([start for start, _ in spans]) - firsts / RATE

        def seconds(numbers: Doubles) -> Doubles:
            return numbers / RATE + shifts[firsts.searchsorted(numbers, "right") - 1]

        encoding = yield from encoder.encode(samples, past, max(kept, 0) // encoder.frame_samples)
        starts = seconds(np.arange(len(encoding.frames)) * float(encoder.frame_samples))
        times = np.column_stack((starts, starts + encoder.frame_samples / RATE))
        return _Piece(samples, seconds, encoding, times)

    def _search(
        self,
        frames: Frames,
        vocabulary: Wording,
        after: Prediction | None = None,
        whole: bool = True,
    ) -> Steps[Passage]:
        shared, options = self._shared, self._options
        transducer = Steered(shared.transducer, after, self._penalties)
        settings = vocabulary.settings.with_beam(options.beam, options.max_active)
        return search_frames(transducer, shared.tokens, frames, vocabulary, settings, whole)

    def _restricted(self, group: Group, piece: _Piece) -> Steps[Passage]:
        """Under a grammar a sentence cannot be mended in parts, so a second try is of it all."""
        encoder, whole, tried = self._shared.encoder, group.parts[0].whole, []
        phones = phone_times([part.speech for part in group.parts if part.speech])
        for is_nudged in (False, True)[: 1 + encoder.can_nudge]:
            vectors = (yield from encoder.nudged(piece.encoding)) if is_nudged else None
            frames = piece.frames(
                piece.encoding.frames if vectors is None else vectors, 0, math.inf
            )
            tried.append((yield from self._search(frames, group.vocabulary, whole=whole)))
            if not omissions(tried[-1].words, phones, -math.inf, math.inf):
                return tried[-1]
        is_sentence = [any(word.word != UNKNOWN for word in each.words) for each in tried]
        return tried[is_sentence.index(True) if any(is_sentence) else -1]

    def _free(self, group: Group, piece: _Piece, end: float) -> Steps[Passage]:
        """The piece's words. All speech before the time `end` is made sure of."""
        vocabulary, start = group.vocabulary, -math.inf
        if group.context_start is not None:
            start = max(self._last_end, group.parts[0].start - _REOPENED_SECONDS)
        frames = piece.frames(piece.encoding.frames, start, math.inf)
        passage = yield from self._search(frames, vocabulary, self._prediction)
        phones = phone_times([part.speech for part in group.parts if part.speech])
        for way in self._second_tries(piece, is_fresh=self._prediction is None):
            for gap in omissions(passage.words, phones, start, end):
                if (again := (yield from way(gap, bool(passage.words)))) is not None:
                    found = yield from self._search(again, vocabulary)
                    passage = _mended(passage, gap, found)
        return passage

    def _second_tries(
        self, piece: _Piece, is_fresh: bool
    ) -> list[Callable[[Omission, bool], Steps[Frames | None]]]:
        """The ways to get frames for an omission, cheapest first. Each has a new predictor."""
        encoder, nudged, trimmed = self._shared.encoder, [], dict[tuple[float, float], _Piece]()

        def same(gap: Omission, has_words: bool) -> Steps[Frames | None]:
            yield
            if is_fresh and gap.start < piece.times[0, 1]:
                return None
            return piece.frames(piece.encoding.frames, gap.start, gap.end + _REOPENED_SECONDS)

        def with_nudge(gap: Omission, has_words: bool) -> Steps[Frames | None]:
            if not nudged:
                nudged.append((yield from encoder.nudged(piece.encoding)))
            return piece.frames(nudged[0], gap.start, gap.end + _REOPENED_SECONDS)

        def by_itself(gap: Omission) -> Steps[_Piece]:
            low = max(gap.phones[0] - TRIMMED_BEFORE, gap.start)
            high = min(gap.phones[-1] + TRIMMED_AFTER, gap.end + TRIMMED_AFTER)
            if (low, high) not in trimmed:
                numbers = np.arange(0, len(piece.samples), RATE // 100)
                first, last = piece.seconds(numbers * 1.0).searchsorted((low, high)) * (RATE // 100)
                runs = _runs(piece, int(first), int(last))
                trimmed[low, high] = yield from self._piece(runs)
            return trimmed[low, high]

        def alone(gap: Omission, has_words: bool) -> Steps[Frames | None]:
            own = yield from by_itself(gap)
            return own.frames(own.encoding.frames, -math.inf, math.inf)

        def alone_with_nudge(gap: Omission, has_words: bool) -> Steps[Frames | None]:
            own = yield from by_itself(gap)
            return own.frames((yield from encoder.nudged(own.encoding)), -math.inf, math.inf)

        ways = {"s": same, "n": with_nudge, "a": alone, "b": alone_with_nudge}
        return [ways[key] for key in WAYS if encoder.can_nudge or key in "sa"]

    def _draft(self, passage: Passage, part: Part, vocabulary: Wording) -> _Draft:
        self._language = self._glanced = self._language.after([word.word for word in passage.words])
        language, heard = self._language.language, part.speech.words if part.speech else ()
        passage = passage.within(part.start, part.end)
        return _Draft(self._written(passage, language, heard, vocabulary), language)

    def _written(
        self, passage: Passage, language: str | None, heard: Sequence[str], vocabulary: Wording
    ) -> Passage:
        """With its spoken words and their shares, and without the search that found them."""
        if vocabulary.grammar:
            return passage._replace(words=[w._replace(prediction=None) for w in passage.words])
        lattice, words = as_spoken(passage, language, heard, vocabulary.hints.names)
        shares = shares_with_digits(words) if is_english(language) else [w.written for w in words]
        pairs = zip(words, shares, strict=True)
        return Passage(lattice, [w._replace(written=share, prediction=None) for w, share in pairs])


WAYS = "snab"


def _runs(piece: _Piece, first: int, end: int) -> list[tuple[float, Floats]]:
    """Some of a piece's samples, cut where a pause was left out, each run with its time."""
    numbers = np.arange(first, max(end, first + 1), RATE // 100)
    seconds = piece.seconds(numbers * 1.0)
    begins = [0, *(np.flatnonzero(np.diff(seconds) > 0.015) + 1).tolist()]
    bounds = [*numbers[begins].tolist(), end]
    return [(seconds[at], piece.samples[a:b]) for at, a, b in zip(begins, bounds, bounds[1:])]


def _mended(passage: Passage, gap: Omission, found: Passage) -> Passage:
    """With the words of a second try in place of an omission, if they are believable."""
    first, end = gap.start - 0.04, gap.end - 0.1
    found = found.between(first, end)
    if not found.words or np.mean([word.confidence for word in found.words]) < LEAST_CONFIDENCE:
        return passage
    times = [*passage.lattice.times[[0, -1]], *found.lattice.times[[0, -1]]]
    start, stop = max(gap.start, min(times)), min(gap.end, max(times))
    middle = float(gap.phones[0])
    before, after = passage.between(-math.inf, middle), passage.between(middle, math.inf)
    spans = (min(times), start), (start, stop), (stop, max(times))
    return Passage.joined([p.within(*span) for p, span in zip((before, found, after), spans)])


def _silence() -> Passage:
    return Passage(simple([]), [])
