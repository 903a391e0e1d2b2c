"""A stream's results with a second pass: has each group of stretches revised, and gives finals."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from streamdp.acoustic.frames import NO_FRAMES
from streamdp.events import Final, Notice, Reason
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Result, Steps, completed, timed
from streamdp.language.text.languages import english_name
from streamdp.options import StreamOptions
from streamdp.recognition.backlog import MOST_JOBS
from streamdp.recognition.endpoint import Timed
from streamdp.recognition.extents import extents, label_times
from streamdp.recognition.glances import Glances
from streamdp.recognition.grouping import Grouper, Waiting
from streamdp.recognition.inputs import AudioSource
from streamdp.recognition.results import Results
from streamdp.recognition.stretch import OpenStretch, Stretch, nothing
from streamdp.revision.interface import Draft, Group, Listener
from streamdp.revision.shares import as_spelt
from streamdp.search.interface import StreamStats
from streamdp.speakers.labeller import Labeller
from streamdp.vocabulary.choice import Vocabulary

_MOST_GROUPS_AHEAD = 6
"""How many groups may wait for the second thread. The bound keeps memory flat."""
_ENOUGH_GROUPS_AHEAD = 2
"""With so many left to do, the second thread will still be busy once another has been encoded."""


class _Drafted(NamedTuple):
    """A stretch that has been revised, and waits for the rest of its segment."""

    stretch: Stretch
    reason: Reason | None
    draft: Draft


class RevisedResults(Results):
    listener: Listener

    def __init__(
        self, options: StreamOptions, source: AudioSource, stats: StreamStats, listener: Listener
    ) -> None:
        super().__init__(options, source, stats, listener.has_spikes)
        history = source.record()
        self.listener, self._grouper = listener, Grouper(history, listener.plan)
        self._glances = Glances(history, listener)
        self._drafted: list[_Drafted] = []
        self._labeller = Labeller(options) if options.speakers else None
        self._voices: Sequence[tuple[Doubles, Floats]] = ()
        """The voice vectors of the segment whose final is being made."""
        self._thread: ThreadPoolExecutor | None = None
        self._handed_on: deque[Future[None]] = deque()

    @property
    def owes_final(self) -> bool:
        return bool(self._drafted or self._grouper.waiting or self.backlog.stretches)

    def use_second_thread(self) -> None:
        self._thread = ThreadPoolExecutor(1, "revise")

    def close(self) -> None:
        self.backlog.clear()
        if self._thread:
            self._thread.shutdown(cancel_futures=True)

    def hear_until(self, seconds: float) -> None:
        self._grouper.horizon = seconds

    def add(self, stretch: Stretch, reason: Reason | None) -> None:
        self._grouper.add(stretch, reason)

    def is_due(self, quiet_seconds: float) -> bool:
        return self._grouper.is_due(quiet_seconds)

    def work(self, quiet_seconds: float) -> Iterator[None]:
        while self._grouper.is_due(quiet_seconds):
            taken, group = self._grouper.take(quiet_seconds)
            if self._thread:
                steps = self._for_second_thread(taken, group)
                self._handed_on.append(self._thread.submit(completed, steps))
            elif self.listener.plan.is_heavy:
                self.backlog.add(self._encode_and_revise(taken, group), taken)
            else:
                yield from self._encode_and_revise(taken, group)
        may_wait = self.may_wait and quiet_seconds < math.inf
        yield from self.backlog.drain(MOST_JOBS if may_wait else 0)
        while len(self._handed_on) > (_MOST_GROUPS_AHEAD if quiet_seconds < math.inf else 0):
            self._handed_on.popleft().result()

    def wants_glance(self, current: OpenStretch) -> bool:
        return self._glances.is_due(current, self._grouper.horizon)

    def glance(self, current: OpenStretch) -> Iterator[None]:
        steps = self._timed(self._glances.take(current, self._grouper.horizon))
        if not self.may_wait:
            return steps
        self.backlog.add(steps, None)
        return iter(())

    def show(self, words: list[Timed], shared: int, vocabulary: Vocabulary, heard: float) -> None:
        revised = [word for part in self._drafted for word in part.draft.words]
        since = revised[-1].end if revised else self._start
        if self.listener.is_english is False:
            revised, guesses = revised + self._glances.since(since), []
        else:
            unrevised = *self.backlog.stretches, *self._grouper.waiting
            waiting = [word for part in unrevised for word in part.words]
            guesses = self._timed_like_drafts([*waiting, *words], since, heard)
        shown = [*(Timed(word.word, word.start, word.end) for word in revised), *guesses]
        names, vocabulary = [word.word for word in shown], vocabulary.for_finals
        spelt = vocabulary.respell(names, [word.written for word in revised])
        texts = as_spelt(revised, spelt) + spelt[len(revised) :]
        # Words past the first segment's end will be in a later final.
        stable = sum(
            len(part.draft.words) for part in self._drafted[: self._first_segment() or None]
        )
        self._show(shown, spelt, texts, vocabulary.settled(names[:stable]), heard, vocabulary)

    def hand_over(self, current: OpenStretch) -> None:
        self.backlog.clear()
        if not self._drafted or self._drafted[-1].reason:
            end = self._drafted[-1].stretch.end if self._drafted else self._start
            stretch = nothing(current.vocabulary, end)
            [draft] = completed(self.listener.revise(Grouper.of_nothing(stretch), None))
            self._drafted.append(_Drafted(stretch, None, draft))
        self._drafted[-1] = self._drafted[-1]._replace(reason="shutdown")
        self._give_finals(is_urgent=True)

    def _timed_like_drafts(self, words: list[Timed], since: float, heard: float) -> list[Timed]:
        """Widen the first pass's spikes to whole words, if the drafts' words are timed so."""
        if self._has_spikes or not words:
            return words
        spans: Doubles = extents(label_times(words), since, heard)
        return [Timed(word.word, *span) for word, span in zip(words, spans.tolist(), strict=True)]

    def _timed(self, steps: Steps[Result]) -> Steps[Result]:
        return timed(steps, self._stats.cpu, "revision")

    def _for_second_thread(self, taken: Sequence[Waiting], group: Group) -> Steps[None]:
        """The encoder runs on whichever thread has the time, which changes no result."""
        is_behind = sum(not job.done() for job in self._handed_on) >= _ENOUGH_GROUPS_AHEAD
        if is_behind and not self.listener.plan.is_chained:
            return self._revise(taken, group, completed(self._encode(group)))
        return self._encode_and_revise(taken, group)

    def _encode_and_revise(self, taken: Sequence[Waiting], group: Group) -> Steps[None]:
        yield from self._revise(taken, group, (yield from self._encode(group)))

    def _encode(self, group: Group) -> Steps[Any]:
        if not any(part.speech for part in group.parts):
            return None
        return (yield from self._timed(self.listener.encode(group)))

    def _revise(self, taken: Sequence[Waiting], group: Group, encoded: Any) -> Steps[None]:
        """Draft the group's stretches, and give out the finals that are then complete."""
        drafts = (yield from self._timed(self.listener.revise(group, encoded))) if taken else []
        for each, draft in zip(taken, drafts, strict=True):
            stretch = each.stretch._replace(frames=NO_FRAMES)
            self._drafted.append(_Drafted(stretch, each.part.reason, draft))
        began = time.thread_time()
        self._give_finals(group.is_urgent)
        self._stats.cpu["graph"] += time.thread_time() - began

    def _with_speakers(self, final: Final) -> Final:
        return self._labeller.labelled(final, self._voices) if self._labeller else final

    def _unheard(self, start: float, end: float) -> Notice:
        asked = self._options.language not in (None, "auto") and self.language
        wanted = english_name(asked) if asked else "a language that the model hears"
        span = f"from {self.reported(start):.1f} to {self.reported(end):.1f} s"
        return Notice("no_words", f"the voice {span} gave no words: it may not be in {wanted}")

    def _first_segment(self) -> int:
        """How many of the drafted stretches make up the first segment, or 0 if it has not ended."""
        return next((count for count, part in enumerate(self._drafted, 1) if part.reason), 0)

    def _give_finals(self, is_urgent: bool) -> None:
        while (count := self._first_segment()) and (
            is_urgent or all(part.draft.is_settled for part in self._drafted[:count])
        ):
            own, self._drafted = self._drafted[:count], self._drafted[count:]
            self._give_final(own)

    def _give_final(self, parts: Sequence[_Drafted]) -> None:
        vocabulary, reason = parts[0].stretch.vocabulary.for_finals, parts[-1].reason
        stretch = parts[0].stretch._replace(end=parts[-1].stretch.end, vocabulary=vocabulary)
        assert reason
        verdict = self.listener.conclude([part.draft for part in parts], vocabulary, reason)
        self.language = verdict.language or self.language
        self._voices = verdict.voices
        self.events += [self._unheard(*span) for span in verdict.unheard]
        texts = [word.written for word in verdict.words or ()]
        summary = self._summarise(verdict.lattice, vocabulary, verdict.confidence, texts)
        if verdict.words is None:
            texts = self._by_rules(summary, vocabulary, reason)
        else:
            texts = as_spelt(verdict.words, [word.word for word in summary.words])
        self._conclude(stretch, reason, summary, texts)
