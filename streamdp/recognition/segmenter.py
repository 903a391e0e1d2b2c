"""Blocks of frames in, events out: the life of a stream's segments."""

import time
from collections import deque

import msgspec

from streamdp.events import Activity, Checkpoint, Event, Final, Partial, Reason
from streamdp.frames import Block, Frames
from streamdp.options import StreamOptions
from streamdp.recognition.endpoint import Break, next_break
from streamdp.recognition.inputs import Source
from streamdp.recognition.segment import NO_FRAMES, Result, Segment
from streamdp.search.interface import Effort, SearchFactory
from streamdp.vocabulary.choice import Vocabulary

CUT_SECONDS = 2.5
"""A segment that is too long is cut this far back, where later words have confirmed the earlier."""
ONSET_SECONDS = 1.0
"""A checkpoint leaves this much silence unsettled, since a word begins before its label."""
MAX_WORD_BEAM_FACTOR = 1.5
"""The word beam follows a stream's `beam` only this far. `max_active` does not bound word ends, and
each enters a copy of the tree: without a limit, one stream could hold a worker for many seconds."""
MAX_UPDATES = 4
"""Waiting for their audio to be decoded. With more, the newest replaces the last."""


class Segmenter:
    def __init__(
        self,
        new_search: SearchFactory,
        vocabulary: Vocabulary,
        options: StreamOptions,
        source: Source,
        effort: Effort,
    ) -> None:
        self._new_search, self._options = new_search, options
        self._source, self._effort = source, effort
        self.events: list[Event] = []
        self._segment = self._with_new_search(vocabulary, options.lead_in)
        self._number = 0
        self._shown = ("", 0)
        self._tail = NO_FRAMES
        self._used_early = 0
        """Frames still to be committed that an earlier segment took while they were provisional."""
        self._updates: deque[tuple[float, Vocabulary]] = deque()

    @property
    def in_speech(self) -> bool:
        return self._segment.has_speech or bool(self._tail.speech.any())

    def update(self, vocabulary: Vocabulary) -> None:
        """Use `vocabulary` for the segments whose speech begins after the input so far."""
        now = self._source.seconds
        if self._updates and (self._updates[-1][0] == now or len(self._updates) == MAX_UPDATES):
            self._updates.pop()
        self._updates.append((now, vocabulary))

    def advance(self, block: Block, partials: bool) -> None:
        if self._options.lead_in:
            context = int(block.frames.times[:, 1].searchsorted(self._options.lead_in + 1e-6))
            block = Block(block.frames[context:], max(0, block.committed - context))
        frames, committed = block.frames[self._used_early :], block.committed - self._used_early
        self._used_early, committed = max(0, -committed), max(0, committed)
        while True:
            self._apply_updates(frames)
            segment, found = self._segment, self._next_break(frames, committed)
            taken = self._commit(frames[: found.frames if found else committed])
            if segment.search.full:
                found = Break(taken, "length")
            self._used_early += max(0, taken - committed)
            frames, committed = frames[taken:], max(0, committed - taken)
            if found is None:
                break
            again = self._break(found)
            frames, committed = again + frames, len(again) + committed
        self._tail = frames
        if partials and self._options.partials:
            self._show_partial()

    def end_segment(self, reason: Reason) -> None:
        """After the source has committed everything."""
        self._used_early, self._tail = 0, NO_FRAMES
        self._finish(max(self._source.seconds, self._segment.start), reason)

    def settle_stable_words(self) -> None:
        segment = self._segment
        _, stable = segment.guess(NO_FRAMES, self._source.seconds)
        cut = segment.cut(None) if stable else None
        self._emit(cut[0] if cut else segment.nothing(), "shutdown")

    def _with_new_search(self, vocabulary: Vocabulary, start: float) -> Segment:
        settings, options = vocabulary.settings, self._options
        beam = options.beam or settings.beam
        settings = msgspec.structs.replace(
            settings,
            beam=beam,
            word_beam=settings.word_beam * min(beam / settings.beam, MAX_WORD_BEAM_FACTOR),
            max_active=options.max_active or settings.max_active,
        )
        return Segment(self._new_search(vocabulary.network, settings), vocabulary, options, start)

    def _apply_updates(self, frames: Frames) -> None:
        if not self._updates or self._segment.has_speech or not len(frames):
            return
        onset = frames.times[frames.speech.argmax() if frames.speech.any() else -1, 1]
        while self._updates and self._updates[0][0] < onset:
            silence = self._segment.kept
            self._segment = self._with_new_search(self._updates.popleft()[1], self._segment.start)
            if len(silence):
                self._segment.commit(silence, Effort())

    def _next_break(self, frames: Frames, committed: int) -> Break | None:
        # The padding after the end of the input is no pause.
        real = frames[: int(frames.times[:, 0].searchsorted(self._source.seconds, "right"))]
        longest = self._segment.vocabulary.settings.segment_seconds
        return next_break(real, committed, self._segment.so_far, self._options.endpoint, longest)

    def _commit(self, frames: Frames) -> int:
        if not len(frames):
            return 0
        began = time.thread_time()
        active = self._segment.commit(frames, self._effort)
        self._effort.cpu["search"] += time.thread_time() - began
        self._effort.frames += len(active)
        self._effort.states += sum(active)
        if self._options.activity:
            self.events.append(Activity(self._outside(self._segment.end), active))
        return len(active)

    def _break(self, found: Break) -> Frames:
        """End the segment, and return its last frames if they belong to the next one."""
        segment = self._segment
        if found.cause == "length" and (cut := segment.cut(CUT_SECONDS)):
            result, again = cut
            self._emit(result, "length")
            self._segment = Segment(
                segment.search, segment.vocabulary, self._options, result.end, continued=True
            )
            return again
        end = max(min(segment.end, self._source.seconds), segment.start)
        self._finish(end, "length" if found.cause == "length" else "pause")
        return NO_FRAMES

    def _finish(self, end: float, reason: Reason) -> None:
        began, segment = time.thread_time(), self._segment
        result = segment.finish(end)
        if result.summary.words or reason in ("flush", "end"):
            self._emit(result, reason)
        elif reason != "error":
            self._withdraw_partial(end)
            if end - ONSET_SECONDS > segment.start:
                self.events.append(Checkpoint(self._settled(end - ONSET_SECONDS)))
        segment.search.begin()
        self._segment = Segment(segment.search, segment.vocabulary, self._options, end)
        self._effort.cpu["graph"] += time.thread_time() - began

    def _emit(self, result: Result, reason: Reason) -> None:
        words, alternatives, graph, _ = result.summary
        final = Final(
            segment=self._number,
            start=self._outside(self._segment.start),
            end=self._outside(result.end),
            text=" ".join(word.word for word in words),
            words=words,
            alternatives=alternatives,
            reason=reason,
            settled=self._settled(result.end),
            lattice=graph,
            tags=result.tags,
            parse=result.parse,
        )
        self.events.append(final)
        self._effort.graph_arcs += len(graph.arcs) if graph else 0
        self._number, self._shown = self._number + 1, ("", 0)

    def _show_partial(self) -> None:
        if not self.in_speech and not self._shown[0]:
            return
        began, segment = time.thread_time(), self._segment
        heard = float(self._tail.times[-1, 1]) if len(self._tail) else segment.end
        heard = min(heard, self._source.seconds)
        words, stable = segment.guess(self._tail, heard)
        text = " ".join(word.word for word in words)
        if (text, stable) != self._shown:
            self._shown = text, stable
            self.events.append(Partial(self._number, text, words, stable, self._outside(heard)))
        self._effort.cpu["search"] += time.thread_time() - began

    def _withdraw_partial(self, seconds: float) -> None:
        if self._shown[0]:
            self._shown = ("", 0)
            self.events.append(Partial(self._number, "", [], 0, self._outside(seconds)))

    def _outside(self, seconds: float) -> float:
        return round(seconds + self._options.offset, 3)

    def _settled(self, seconds: float) -> float:
        return round(self._source.resume_point(seconds) + self._options.offset, 9)
