"""A stream's results with the second pass: which stretches it hears together, and when.

A live stream has each stretch revised as soon as it ends. At `accurate`, stretches wait until there
are enough to hear at once, and a final waits for the words after it, which settle its punctuation.
Both depend only on the frames, and never on the pace of input.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamdp.events import Notice, Reason
from streamdp.kernels.compiling import Doubles
from streamdp.language.text.writing import capitalised, has_stop, split
from streamdp.lattice.assemble import join
from streamdp.lattice.confidence import spoken_arcs
from streamdp.lattice.paths import best_path
from streamdp.lattice.result import simple
from streamdp.models.model import Model
from streamdp.options import StreamOptions
from streamdp.recognition.endpoint import Lengths, Timed
from streamdp.recognition.inputs import AudioSource, Source
from streamdp.recognition.results import SENTENCE_GAP_SECONDS, Results, marked
from streamdp.recognition.segment import Segment, Stretch, nothing
from streamdp.revision import graph, stops
from streamdp.revision.choosing import Weights, choose
from streamdp.revision.hearing import RATE, Steps
from streamdp.revision.reconcile import Revised, Rival
from streamdp.revision.reviser import NO_CONTEXT, Reviser, Revision, Speech
from streamdp.search.interface import Effort
from streamdp.vocabulary.choice import Vocabulary

LIVE = Lengths(shortest=4.0, longest=7.0)
"""Longer stretches make fewer errors and take less time, but their words are stable later."""
PATIENT = Lengths(shortest=10.0, longest=16.0)
GROUP_SECONDS = 9.0
"""At `accurate`, stretches are revised once they hold this much speech."""
MOST_GROUP_SECONDS = 20.0
PATIENCE_SECONDS = 2.0
"""Or once there has been this much silence."""
BEFORE_SECONDS, AFTER_SECONDS = 1.0, 0.8
"""Of the silence around a stretch's speech, the second pass hears this much."""
_LONGEST_SECONDS = 32.0
"""The second pass hears no more of one stretch."""


@dataclass
class _Part:
    """A stretch, on its way to a final."""

    stretch: Stretch
    reason: Reason | None
    speech: Speech | None
    """None if there is nothing to revise, or nothing more."""
    words: list[Revised] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    mark: str | None = None
    """The punctuation that the last word gets if nothing follows it, until that is settled."""
    stop_features: Doubles | None = None

    @property
    def seconds(self) -> float:
        return len(self.speech.samples) / RATE if self.speech else 0.0


class RevisedResults(Results):
    def __init__(
        self, options: StreamOptions, source: AudioSource, effort: Effort, reviser: Reviser
    ) -> None:
        super().__init__(options, source, effort)
        self._tape, self._reviser = source.record(), reviser
        self._is_patient = options.latency == "accurate"
        self.lengths = PATIENT if self._is_patient else LIVE
        self._parts: list[_Part] = []
        self._revised = 0
        """How many of the parts."""
        self._context, self._context_until = NO_CONTEXT, -math.inf

    @property
    def owes_final(self) -> bool:
        return bool(self._parts)

    def add(self, stretch: Stretch, reason: Reason | None) -> None:
        part = _Part(stretch, reason, self._speech(stretch))
        self._tape.forget(stretch.end)
        if part.speech:
            part.words = _first_pass_words(stretch)
        self._parts.append(part)

    def is_due(self, quiet_seconds: float) -> bool:
        return bool(self._parts) and bool(
            self._next_group(quiet_seconds) or self._ended(quiet_seconds)
        )

    def work(self, quiet_seconds: float) -> Iterator[None]:
        while self.is_due(quiet_seconds):
            if count := self._ended(quiet_seconds):
                began = time.thread_time()
                self._give_out(count)
                self._effort.cpu["graph"] += time.thread_time() - began
                continue
            group, began = self._next_group(quiet_seconds), time.thread_time()
            for _ in self._revise(group):
                self._effort.cpu["revision"] += time.thread_time() - began
                yield
                began = time.thread_time()
            self._effort.cpu["revision"] += time.thread_time() - began
            self._revised += len(group)

    def show(self, words: list[Timed], shared: int, vocabulary: Vocabulary, heard: float) -> None:
        revised = [word for part in self._parts[: self._revised] for word in part.words]
        rest = [Timed(*word[:3]) for part in self._parts[self._revised :] for word in part.words]
        rest += words
        timed = [Timed(*word[:3]) for word in revised] + rest
        names = [word.word for word in timed]
        spelt = vocabulary.respell(names)
        shares = _as_spelt(revised, spelt) + vocabulary.write(spelt[len(revised) :])
        own = next((at + 1 for at, part in enumerate(self._parts) if part.reason), self._revised)
        stable = sum(len(part.words) for part in self._parts[: min(own, self._revised)])
        self._show(timed, spelt, shares, vocabulary.respelling.settled(names[:stable]), heard)

    def hand_over(self, segment: Segment) -> None:
        start = next((p.stretch.start for p in self._parts[self._revised :]), segment.start)
        del self._parts[self._revised :]
        if not self._parts or self._parts[-1].reason:
            self._parts.append(_Part(nothing(segment.vocabulary, start), None, None))
        self._parts[-1].reason, self._revised = "shutdown", len(self._parts)
        while count := self._ended(math.inf):
            self._give_out(count)

    def _speech(self, stretch: Stretch) -> Speech | None:
        frames, lattice = stretch.frames, stretch.lattice
        spoken = spoken_arcs(lattice, best_path(lattice))
        spans = np.vstack(
            (frames.times[frames.speech], np.column_stack((spoken["start"], spoken["end"])))
        )
        if not len(spans):
            return None
        start = max(stretch.start, spans.min() - BEFORE_SECONDS)
        end = min(stretch.end, spans.max() + AFTER_SECONDS, start + _LONGEST_SECONDS)
        return Speech(self._tape.between(start, end), start, frames, lattice)

    def _is_urgent(self, quiet_seconds: float) -> bool:
        last = self._parts[-1]
        has_ended = last.reason not in (None, "pause", "length")
        is_quiet = quiet_seconds >= PATIENCE_SECONDS
        return (
            not self._is_patient or has_ended or is_quiet or bool(last.stretch.vocabulary.grammar)
        )

    def _next_group(self, quiet_seconds: float) -> list[_Part]:
        """The parts to revise now, together."""
        waiting, seconds = self._parts[self._revised :], 0.0
        for count, part in enumerate(waiting):
            vocabulary = waiting[0].stretch.vocabulary
            if count and (
                seconds + part.seconds > MOST_GROUP_SECONDS
                or part.stretch.vocabulary is not vocabulary
                or vocabulary.grammar
            ):
                return waiting[:count]
            seconds += part.seconds
        return waiting if seconds >= GROUP_SECONDS or self._is_urgent(quiet_seconds) else []

    def _ended(self, quiet_seconds: float) -> int:
        """How many parts make up the first segment, if its final can be given out."""
        for count, part in enumerate(self._parts[: self._revised], 1):
            if part.reason:
                is_open = any(each.mark is not None for each in self._parts[:count])
                is_last = self._revised == len(self._parts) and self._is_urgent(quiet_seconds)
                return count if is_last or not is_open else 0
        return 0

    def _revise(self, group: Sequence[_Part]) -> Steps[None]:
        vocabulary, spoken = group[0].stretch.vocabulary, [part for part in group if part.speech]
        speech = [part.speech for part in spoken if part.speech]
        if not speech:
            return
        if vocabulary.grammar:
            stretch = spoken[0].stretch
            lattice = vocabulary.review(stretch.lattice, stretch.whole)
            if stretch.whole:
                settings = vocabulary.settings
                weights = Weights(settings.lm_weight, settings.word_bonus, settings.garbage_penalty)
                heard = speech[0]._replace(lattice=lattice)
                lattice = yield from choose(self._reviser, heard, vocabulary.grammar, weights)
            spoken[0].stretch, spoken[0].words = stretch._replace(lattice=lattice), []
            return
        context = self._context if speech[0].start < self._context_until else NO_CONTEXT
        revision = yield from self._reviser.revise(speech, context, vocabulary.hints)
        if revision.words:
            self._share_out(revision, spoken, is_continued=bool(context.pieces))
            self._context = revision.context
            self._context_until = revision.words[-1].end + SENTENCE_GAP_SECONDS
        for part in spoken:
            part.speech, part.words = None, part.words if revision.words else []

    def _share_out(self, revision: Revision, parts: Sequence[_Part], is_continued: bool) -> None:
        """Give each part its words, and settle the punctuation of the words before them."""
        words = revision.words
        for earlier in self._parts[: self._revised]:
            if earlier.mark is not None:
                mark = revision.opening.strip("\"'(") if is_continued else earlier.mark
                _punctuate(earlier, mark)
                if has_stop(mark):
                    words[0] = words[0]._replace(written=capitalised(words[0].written))
        ends = [part.stretch.end for part in parts[:-1]]
        for part in parts:
            part.words = []
        for word in words:
            if word.written:  # The words that are written as one stay together.
                part = parts[int(np.searchsorted(ends, word.start, "right"))]
            start, end = np.clip(word[1:3], part.stretch.start, part.stretch.end).tolist()
            part.words.append(word._replace(start=start, end=end))
        for rival in revision.rivals:
            parts[int(np.searchsorted(ends, rival.start, "right"))].rivals.append(rival)
        last = next(word.written for word in reversed(words) if word.written)
        _punctuate(part, "")
        part.mark, part.stop_features = split(last)[2], revision.stop_features

    def _give_out(self, count: int) -> None:
        """The final of the first `count` parts."""
        own, self._parts, self._revised = (
            self._parts[:count],
            self._parts[count:],
            self._revised - count,
        )
        reason, first = own[-1].reason, own[0].stretch
        stretch, vocabulary = first._replace(end=own[-1].stretch.end), first.vocabulary
        assert reason
        if vocabulary.grammar:
            summary = self._summarise(stretch.lattice, vocabulary)
            self._conclude(stretch, reason, summary, self._by_rules(summary, vocabulary, reason))
            return
        for part in own:
            if part.mark is not None:
                _punctuate(part, _last_mark(part, reason))
        words = [word for part in own for word in part.words]
        first_pass = join([part.stretch.lattice for part in own])
        confidence = graph.confidences(words, first_pass)
        if self._options.lattice or self._options.nbest > 1:
            rivals = [rival for part in own for rival in part.rivals]
            density = vocabulary.settings.graph_density
            lattice = graph.merge(words, confidence, rivals, first_pass, self._reviser.lm, density)
        else:
            lattice = simple(words)
        summary = self._summarise(vocabulary.review(lattice, True), vocabulary, confidence)
        shares = _as_spelt(words, [word.word for word in summary.words])
        self._conclude(stretch, reason, summary, shares)


def open_results(model: Model, options: StreamOptions, source: Source, effort: Effort) -> Results:
    """With the second pass, if the stream can have it and does not decline it."""
    if options.revise is not False and model.reviser and isinstance(source, AudioSource):
        return RevisedResults(options, source, effort, model.reviser)
    results = Results(options, source, effort)
    if options.revise:
        lack = "this model has none" if model.reviser is None else "it needs audio as input"
        message = f"`revise` asks for the second pass, but {lack}: the first pass runs alone"
        results.events.append(Notice("not_revised", message))
    return results


def _first_pass_words(stretch: Stretch) -> list[Revised]:
    spoken = spoken_arcs(stretch.lattice, best_path(stretch.lattice))
    spans = zip(
        stretch.lattice.spell(spoken), spoken["start"].tolist(), spoken["end"].tolist(), strict=True
    )
    return [Revised(word, start, end, word, 0.0, 0.0, 0.0) for word, start, end in spans]


def _last_mark(part: _Part, reason: Reason) -> str:
    """The punctuation after a final's last word, when the next word is not known."""
    assert part.mark is not None and part.stop_features is not None
    is_stop = has_stop(part.mark)
    if reason in ("pause", "length", "shutdown") and not stops.is_stop(part.stop_features):
        return "" if is_stop else part.mark
    return part.mark if is_stop else "."


def _punctuate(part: _Part, mark: str) -> None:
    shares = marked([word.written for word in part.words], mark)
    part.words = [word._replace(written=s) for word, s in zip(part.words, shares, strict=True)]
    part.mark = None


def _as_spelt(words: Sequence[Revised], spelt: Sequence[str]) -> list[str]:
    """The shares of the words, with the user's spelling wherever a phrase has one."""
    shares = [word.written for word in words]
    for at, (word, name) in enumerate(zip(words, spelt, strict=False)):
        if name != word.word or not name.islower():
            first, end = at, at + 1
            while first and not words[first].written:
                first -= 1
            while end < len(words) and not words[end].written:
                end += 1
            before, _, after = split(words[first].written)
            shares[first:end] = spelt[first:end]
            shares[first] = before + shares[first]
            shares[end - 1] += "" if shares[end - 1].endswith(after) else after
    return shares
