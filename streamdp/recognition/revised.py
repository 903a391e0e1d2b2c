"""A stream's results with the second pass: revises each group of stretches, and gives out finals.

The punctuation after a group's last word is settled by the next group, which hears that word
again. A final that cannot wait for it gets a guess.
"""

import math
import time
from bisect import bisect
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from streamdp.events import Reason
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.lattice.assemble import join
from streamdp.lattice.result import simple
from streamdp.options import StreamOptions
from streamdp.recognition.endpoint import Timed
from streamdp.recognition.grouping import LIVE, PATIENT, Group, Grouper
from streamdp.recognition.inputs import AudioSource
from streamdp.recognition.results import Results
from streamdp.recognition.segment import NO_FRAMES, Segment, Stretch, nothing
from streamdp.revision import formatting, graph, stops
from streamdp.revision.choosing import Weights, choose
from streamdp.revision.inference import Result, Steps, completed, encode
from streamdp.revision.reconcile import Revised, Rival
from streamdp.revision.reviser import Reviser, Revision
from streamdp.search.interface import StreamStats
from streamdp.vocabulary.choice import Vocabulary

_ENDINGS = "flush", "end", "error"
_MOST_GROUPS_AHEAD = 6
"""Of the second thread, so that memory stays flat."""
_ENOUGH_GROUPS_AHEAD = 2
"""With so many left to do, the second thread will still be busy once another has been encoded."""


@dataclass
class _Revised:
    """A stretch that waits for its final."""

    stretch: Stretch
    reason: Reason | None
    words: list[Revised] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    ending: tuple[str, Doubles] | None = None
    """Until the punctuation after its last word is settled: what the second pass wrote there, and
    the evidence for a full stop."""

    def punctuate(self, mark: str) -> None:
        self.words, self.ending = formatting.with_last_mark(self.words, mark), None


class RevisedResults(Results):
    def __init__(
        self, options: StreamOptions, source: AudioSource, stats: StreamStats, reviser: Reviser
    ) -> None:
        super().__init__(options, source, stats, has_spikes=True)
        plan = PATIENT if options.latency == "accurate" else LIVE
        self._grouper, self.lengths = Grouper(source.record(), plan), plan.lengths
        self._reviser, self._stop_bias = reviser, plan.stop_bias
        self._parts: list[_Revised] = []
        self._last_words: list[Revised] = []
        """Of the last group that had speech."""
        self._thread: ThreadPoolExecutor | None = None
        self._handed_on: deque[Future[None]] = deque()

    @property
    def owes_final(self) -> bool:
        return bool(self._parts or self._grouper.waiting)

    def use_second_thread(self) -> None:
        self._thread = ThreadPoolExecutor(1, "revise")

    def close(self) -> None:
        if self._thread:
            self._thread.shutdown(cancel_futures=True)

    def add(self, stretch: Stretch, reason: Reason | None) -> None:
        self._grouper.add(stretch, reason)

    def is_due(self, quiet_seconds: float) -> bool:
        return self._grouper.is_due(quiet_seconds)

    def work(self, quiet_seconds: float) -> Iterator[None]:
        while self._grouper.is_due(quiet_seconds):
            group = self._grouper.take(quiet_seconds)
            if self._thread:
                self._handed_on.append(self._thread.submit(completed, self._share_of_thread(group)))
            else:
                yield from self._whole(group)
        while len(self._handed_on) > (_MOST_GROUPS_AHEAD if quiet_seconds < math.inf else 0):
            self._handed_on.popleft().result()

    def show(self, words: list[Timed], shared: int, vocabulary: Vocabulary, heard: float) -> None:
        revised = [word for part in self._parts for word in part.words]
        waiting = [word for part in self._grouper.waiting for word in part.words]
        timed = [*(Timed(word.word, word.start, word.end) for word in revised), *waiting, *words]
        names = [word.word for word in timed]
        spelt = vocabulary.respell(names)
        shares = formatting.as_spelt(revised, spelt) + vocabulary.write(spelt[len(revised) :])
        # Words past the first segment's end will be in a later final.
        stable = sum(len(part.words) for part in self._parts[: self._ended() or None])
        self._show(timed, spelt, shares, vocabulary.respelling.settled(names[:stable]), heard)

    def hand_over(self, segment: Segment) -> None:
        if not self._parts or self._parts[-1].reason:
            end = self._parts[-1].stretch.end if self._parts else self._start
            self._parts.append(_Revised(nothing(segment.vocabulary, end), None))
        self._parts[-1].reason = "shutdown"
        self._give_out(is_last=True)

    def _timed(self, steps: Steps[Result]) -> Steps[Result]:
        while True:
            began = time.thread_time()
            try:
                next(steps)
            except StopIteration as end:
                return end.value
            finally:
                self._stats.cpu["revision"] += time.thread_time() - began
            yield

    def _share_of_thread(self, group: Group) -> Steps[None]:
        """The encoder runs on whichever thread has the time, which changes no result."""
        if sum(not job.done() for job in self._handed_on) < _ENOUGH_GROUPS_AHEAD:
            return self._whole(group)
        return self._finish(group, completed(self._encode(group)))

    def _whole(self, group: Group) -> Steps[None]:
        yield from self._finish(group, (yield from self._encode(group)))

    def _encode(self, group: Group) -> Steps[Floats | None]:
        if not len(group.samples):
            return None
        return (yield from self._timed(encode(self._reviser.network, group.samples)))

    def _finish(self, group: Group, encoded: Floats | None) -> Steps[None]:
        """All that follows the encoder. It alone changes the revised parts."""
        parts = [
            _Revised(part.stretch._replace(frames=NO_FRAMES), part.reason) for part in group.parts
        ]
        if parts and parts[0].stretch.vocabulary.grammar:
            yield from self._timed(self._choose(group, encoded, parts[0]))
        elif encoded is not None:
            yield from self._timed(self._revise(group, encoded, parts))
        self._parts += parts
        began = time.thread_time()
        self._give_out(group.is_last)
        self._stats.cpu["graph"] += time.thread_time() - began

    def _choose(self, group: Group, encoded: Floats | None, part: _Revised) -> Steps[None]:
        stretch, speech = part.stretch, group.parts[0].speech
        vocabulary, settings = stretch.vocabulary, stretch.vocabulary.settings
        lattice = vocabulary.review(stretch.lattice, stretch.whole)
        if stretch.whole and speech and encoded is not None and vocabulary.grammar:
            weights = Weights(settings.lm_weight, settings.word_bonus, settings.garbage_penalty)
            heard = speech._replace(lattice=lattice)
            lattice = yield from choose(self._reviser, encoded, heard, vocabulary.grammar, weights)
        part.stretch = stretch._replace(lattice=lattice)

    def _revise(self, group: Group, encoded: Floats, parts: Sequence[_Revised]) -> Steps[None]:
        start = math.inf if group.context_start is None else group.context_start
        context = [word for word in self._last_words if word.start >= start]
        speech = [part.speech for part in group.parts if part.speech]
        hints = parts[0].stretch.vocabulary.hints
        revision = yield from self._reviser.revise(encoded, speech, context, hints)
        self._last_words = revision.words
        if revision.words:
            spoken = [ours for ours, part in zip(parts, group.parts, strict=True) if part.speech]
            _share_out(self._after_earlier(revision, bool(context)), spoken)

    def _after_earlier(self, revision: Revision, is_continued: bool) -> Revision:
        """Settle the punctuation before a revision, which may give its first word a capital."""
        for part in self._parts:
            if part.ending:
                mark = revision.opening if is_continued else part.ending[0]
                part.punctuate(mark)
                return revision._replace(words=formatting.after_mark(revision.words, mark))
        return revision

    def _ended(self) -> int:
        """How many parts the first segment has, if it has ended."""
        return next((count for count, part in enumerate(self._parts, 1) if part.reason), 0)

    def _give_out(self, is_last: bool) -> None:
        while (count := self._ended()) and (
            is_last or not any(part.ending for part in self._parts[:count])
        ):
            own, self._parts = self._parts[:count], self._parts[count:]
            self._final(own)

    def _final(self, parts: Sequence[_Revised]) -> None:
        stretch, reason = parts[0].stretch._replace(end=parts[-1].stretch.end), parts[-1].reason
        vocabulary = stretch.vocabulary
        assert reason
        if vocabulary.grammar:
            summary = self._summarise(stretch.lattice, vocabulary)
            self._conclude(stretch, reason, summary, self._by_rules(summary, vocabulary, reason))
            return
        bias = math.inf if reason in _ENDINGS else self._stop_bias
        for part in parts:
            if part.ending:
                part.punctuate(stops.guess(*part.ending, bias))
        words = [word for part in parts for word in part.words]
        first_pass = join([part.stretch.lattice for part in parts])
        confidence = graph.confidences(words, first_pass)
        if self._options.lattice or self._options.nbest > 1:
            rivals = [rival for part in parts for rival in part.rivals]
            density = vocabulary.settings.graph_density
            lattice = graph.merge(words, confidence, rivals, first_pass, self._reviser.lm, density)
        else:
            lattice = simple(words)
        summary = self._summarise(vocabulary.review(lattice, True), vocabulary, confidence)
        shares = formatting.as_spelt(words, [word.word for word in summary.words])
        self._conclude(stretch, reason, summary, shares)


def _share_out(revision: Revision, parts: Sequence[_Revised]) -> None:
    """Give each part the words that start in it."""
    ends, part = [part.stretch.end for part in parts[:-1]], parts[0]
    for word in revision.words:
        if word.written:  # Words that are written as one stay together.
            part = parts[bisect(ends, word.start)]
        first, last = part.stretch.start, part.stretch.end
        start, end = (min(max(at, first), last) for at in (word.start, word.end))
        part.words.append(word._replace(start=start, end=end))
    for rival in revision.rivals:
        parts[bisect(ends, rival.start)].rivals.append(rival)
    mark = formatting.last_mark(part.words)
    part.punctuate("")
    part.ending = mark, revision.stop_features
