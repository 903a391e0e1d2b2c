"""Blocks of frames in, stretches out: runs the search, and ends it at pauses and length limits."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator

from streamdp.acoustic.frames import Block, Frames
from streamdp.events import Activity, Event, Reason, SpeechStarted, Wake
from streamdp.kernels.steps import timed
from streamdp.options import Eagerness, Endpoint, StreamOptions
from streamdp.recognition.endpoint import MIN_FRAME_RATE, Break, Lengths, next_break, short_pause
from streamdp.recognition.inputs import AudioSource, Source
from streamdp.recognition.results import Results
from streamdp.recognition.segment import NO_FRAMES, Segment, Stretch
from streamdp.recognition.turns import SHORTEST_SECONDS, TurnJudge
from streamdp.recognition.wake import Spotter
from streamdp.search.interface import Search, SearchFactory, StreamStats
from streamdp.vocabulary.choice import Vocabulary
from streamdp.writing.settling import is_unfinished

CUT_SECONDS = 2.5
"""A segment that is too long is cut this far back, where later words have confirmed the earlier."""
LONG_PAUSE_SECONDS = 1.0
"""If `endpoint` is longer than this, the second pass does not wait for it."""
WAKE_TAIL_SECONDS = 0.3
"""A voice for this long after a wake phrase may be only the end of its last word."""
MAX_UPDATES = 4
"""Waiting for their audio to be decoded. With more, the newest replaces the last."""


class Segmenter:
    def __init__(
        self,
        new_search: SearchFactory,
        vocabulary: Vocabulary,
        options: StreamOptions,
        source: Source,
        stats: StreamStats,
        results: Results,
    ) -> None:
        self._new_search, self._options = new_search, options
        self._source, self._stats, self._results = source, stats, results
        self._segment = self._with_new_search(vocabulary, options.lead_in)
        self._final_start: float | None = None
        """Where the next final begins, if the search has been cut since."""
        self._last_speech = -math.inf
        self._tail = NO_FRAMES
        self._used_early = 0
        """Frames still to be committed that an earlier segment took while they were provisional."""
        self._updates: deque[tuple[float, Vocabulary]] = deque()
        self._turn_start = options.lead_in
        self._is_announced = False
        self._spotter: Spotter | None = None
        self._woke_at: float | None = None
        """When the wake phrase of the turn under way ended."""
        self._judge: TurnJudge | None = None
        self.end_turns_by(options.endpoint, options.eagerness)

    @property
    def in_speech(self) -> bool:
        is_heard = self._segment.has_speech or bool(self._tail.speech.any())
        return is_heard or self._results.owes_final

    def update(self, vocabulary: Vocabulary) -> None:
        """Use `vocabulary` for the segments whose speech begins after the input so far."""
        now = self._source.seconds
        if self._updates and (self._updates[-1][0] == now or len(self._updates) == MAX_UPDATES):
            self._updates.pop()
        self._updates.append((now, vocabulary))

    def end_turns_by(self, endpoint: Endpoint, eagerness: Eagerness) -> None:
        """From now on, even in a pause that has begun."""
        self._is_auto, self._eagerness = endpoint == "auto", eagerness
        self._endpoint = SHORTEST_SECONDS if endpoint == "auto" else endpoint
        if self._is_auto and not self._judge:
            listener, source = self._results.listener, self._source
            history = source.record() if listener and isinstance(source, AudioSource) else None
            self._judge = TurnJudge(listener, history, source.seconds)

    def sleep(self, spotter: Spotter) -> None:
        """Pass over all speech but the turns that begin with a wake phrase."""
        self._spotter = spotter

    def advance(self, block: Block, partials: bool) -> Iterator[None]:
        """Take a block at once. The steps that it returns are the work that is left."""
        if len(block.frames):
            self._results.hear_until(min(float(block.frames.times[-1, 1]), self._source.seconds))
        if self._options.lead_in:
            context = int(block.frames.times[:, 1].searchsorted(self._options.lead_in + 1e-6))
            if self._spotter and context:  # A resumed stream may begin inside a wake phrase.
                self._spotter.find(block.frames[:context], min(context, block.committed))
            block = Block(block.frames[context:], max(0, block.committed - context))
        frames, committed = block.frames[self._used_early :], block.committed - self._used_early
        self._used_early, committed = max(0, -committed), max(0, committed)
        return self._take(frames, committed, partials)

    def _take(self, frames: Frames, committed: int, partials: bool) -> Iterator[None]:
        is_hushed = False
        while True:
            if self._spotter and self._woke_at is None and not is_hushed:
                frames, committed = self._pass_over(self._spotter, frames, committed)
                is_hushed = self._woke_at is None
            self._apply_updates(frames)
            segment, found = self._segment, self._next_break(frames, committed)
            if self._options.speech_started:
                self._announce(frames[: found.frames] if found else frames)
            if found and found.cause == "question":
                return self._judge_pause(found, frames, committed, partials)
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
        self._watch_for_pause()
        is_awake = not self._spotter or self._woke_at is not None
        is_awaited = self._options.speech_started and is_awake and not self._is_announced
        if is_awaited and isinstance(self._source, AudioSource):
            self._source.await_voice()
        if self._judge:
            self._judge.forget(self._segment.end)
        has_ended = self._final_start is None and self._results.is_due(self._quiet_seconds)
        if self._results.lengths and not self._segment.vocabulary.for_finals.grammar:
            self._cut_at_short_pause(self._results.lengths)
        partials = partials and self._options.partials
        if partials and not has_ended:
            self.show_partial()
        has_work = self._results.is_due(self._quiet_seconds)
        has_work = has_work or (partials and self._results.wants_glance(self._segment))
        return self._rest(partials) if has_work else iter(())

    def _judge_pause(
        self, question: Break, frames: Frames, committed: int, partials: bool
    ) -> Iterator[None]:
        assert self._judge
        tail, began = frames[: question.frames], question.last_speech
        yield
        steps = self._judge.judge(self._segment, tail, self._turn_start, began, self._eagerness)
        yield from timed(steps, self._stats.cpu, "revision" if self._results.listener else "search")
        yield from self._take(frames, committed, partials)

    def _pass_over(self, spotter: Spotter, frames: Frames, committed: int) -> tuple[Frames, int]:
        """The frames that are left to search, and how many of those are committed."""
        if not (found := spotter.find(frames, committed)):
            return spotter.hushed(frames), committed
        phrase, count = found
        self._commit(spotter.hushed(frames[:count]))
        end = max(min(self._segment.end, self._source.seconds), self._segment.start)
        self._finish(end, "pause")
        self._woke_at = end
        self._results.events.append(Wake(phrase, self._results.outside(end)))
        return frames[count:], committed - count

    def _announce(self, frames: Frames) -> None:
        """Tell of speech as soon as provisional frames have it, and again if they took it back."""
        goes_on = self._segment.start > self._turn_start and self._is_announced
        is_heard = goes_on or self._segment.has_speech or bool(frames.speech.any())
        if not self._is_announced and frames.speech.any():
            onset = max(float(frames.times[frames.speech.argmax(), 0]), self._segment.start)
            self._results.events.append(SpeechStarted(self._results.outside(onset)))
        self._is_announced = is_heard

    def _watch_for_pause(self) -> None:
        """Have the frames scored as soon as they could make a pause long enough."""
        speech, endpoint = self._tail.speech.nonzero()[0], self._endpoint
        last = self._tail.times[speech[-1], 1] if len(speech) else self._segment.last_speech
        if self._is_auto and self._judge:
            endpoint = self._judge.pause_after(float(last)) or endpoint
        if endpoint is not None and last > -math.inf and isinstance(self._source, AudioSource):
            self._source.look_at(float(last) + endpoint)

    def _rest(self, partials: bool) -> Iterator[None]:
        yield
        yield from self._results.work(self._quiet_seconds)
        if partials and self._results.wants_glance(self._segment):
            yield from self._results.glance(self._segment)
        if partials:
            self.show_partial()

    @property
    def _quiet_seconds(self) -> float:
        return 0.0 if self._tail.speech.any() else self._segment.end - self._last_speech

    def end_segment(self, reason: Reason) -> Iterator[None]:
        """After the source has committed everything."""
        self._used_early, self._tail = 0, NO_FRAMES
        self._finish(max(self._source.seconds, self._segment.start), reason)
        return self._results.work(math.inf)

    def settle_stable_words(self) -> None:
        """A woken turn settles nothing, since the next stream has to hear its phrase again."""
        if not self._spotter:
            self._results.hand_over(self._segment)

    def _with_new_search(self, vocabulary: Vocabulary, start: float) -> Segment:
        settings, options = vocabulary.settings, self._options
        if vocabulary.for_finals is vocabulary:
            settings = settings.with_beam(options.beam, options.max_active)
        return self._begun(self._new_search(vocabulary.network, settings), vocabulary, start)

    def _begun(
        self, search: Search, vocabulary: Vocabulary, start: float, continued: bool = False
    ) -> Segment:
        keeps_all = self._options.alignments or self._results.lengths is not None
        return Segment(search, vocabulary, start, keeps_all, continued)

    def _apply_updates(self, frames: Frames) -> None:
        if not self._updates or self._segment.has_speech or not len(frames):
            return
        onset = frames.times[frames.speech.argmax() if frames.speech.any() else -1, 1]
        while self._updates and self._updates[0][0] < onset:
            silence = self._segment.kept
            self._segment = self._with_new_search(self._updates.popleft()[1], self._segment.start)
            if len(silence):
                self._segment.commit(silence, StreamStats())

    def _next_break(self, frames: Frames, committed: int) -> Break | None:
        # The padding after the end of the input is no pause.
        real = frames[: int(frames.times[:, 0].searchsorted(self._source.seconds, "right"))]
        longest = self._segment.vocabulary.settings.segment_seconds
        progress = self._segment.progress
        if (start := self._final_start) is not None:
            earlier = round((progress.start - start) * MIN_FRAME_RATE)
            progress = progress._replace(start=start, frames=progress.frames + earlier)
        judged = self._judge.pause_after if self._is_auto and self._judge else None
        return next_break(
            real, committed, progress, self._endpoint, longest, self._ends_inside_number, judged
        )

    def _ends_inside_number(self, tail: Frames) -> bool:
        segment = self._segment
        if segment.vocabulary.for_finals.grammar or not isinstance(self._source, AudioSource):
            return False
        return is_unfinished([word.word for word in segment.guess(tail, self._source.seconds)[0]])

    def _commit(self, frames: Frames) -> int:
        if not len(frames):
            return 0
        began = time.thread_time()
        active = self._segment.commit(frames, self._stats)
        self._stats.cpu["search"] += time.thread_time() - began
        self._stats.frames += len(active)
        self._stats.states += sum(active)
        self._last_speech = max(self._last_speech, self._segment.last_speech)
        if self._options.activity:
            self._results.events.append(Activity(self._results.outside(self._segment.end), active))
        return len(active)

    def _break(self, found: Break) -> Frames:
        """End the segment, and return its last frames if they belong to the next one."""
        segment = self._segment
        if found.cause == "length" and (cut := segment.cut(CUT_SECONDS)):
            self._go_on_from(cut[0], "length")
            return cut[1]
        end = max(min(segment.end, self._source.seconds), segment.start)
        woke_at = self._woke_at
        self._finish(end, "length" if found.cause == "length" else "pause")
        if woke_at is not None and -math.inf < segment.last_speech < woke_at + WAKE_TAIL_SECONDS:
            self._woke_at = woke_at  # The speaker has paused after the phrase, and will go on.
        return NO_FRAMES

    def _cut_at_short_pause(self, lengths: Lengths) -> None:
        """Let the second pass have the words so far, although their segment goes on."""
        segment, began = self._segment, time.thread_time()
        if segment.last_speech <= segment.start:
            return
        reason: Reason | None = None
        start = segment.start if self._final_start is None else self._final_start
        if segment.end + lengths.longest - start > segment.vocabulary.settings.segment_seconds:
            reason = "length"
        if segment.end - segment.last_speech >= LONG_PAUSE_SECONDS:
            stretch, again = segment.finish(min(segment.end, self._source.seconds)), NO_FRAMES
            segment.search.begin()
        elif segment.end - segment.start >= lengths.shortest and (
            found := short_pause(segment.guess(NO_FRAMES, segment.end)[0], segment.end, lengths)
        ):
            stretch, again = segment.cut_after(*found)
        else:
            return
        self._go_on_from(stretch, reason)
        self._final_start = None if reason else start
        if len(again):
            self._segment.commit(again, StreamStats())
        self._segment.last_speech = segment.last_speech
        self._stats.cpu["search"] += time.thread_time() - began

    def _go_on_from(self, stretch: Stretch, reason: Reason | None) -> None:
        """After a cut, in the middle of a sentence."""
        self._results.add(stretch, reason)
        self._final_start = None
        self._segment = self._begun(self._segment.search, stretch.vocabulary, stretch.end, True)

    def _finish(self, end: float, reason: Reason) -> None:
        began, segment = time.thread_time(), self._segment
        self._results.add(segment.finish(end), reason)
        segment.search.begin()
        self._segment = self._begun(segment.search, segment.vocabulary, end)
        self._final_start = None
        if reason != "length":
            self._turn_start, self._woke_at, self._is_announced = end, None, False
        self._stats.cpu["graph"] += time.thread_time() - began

    def show_partial(self) -> None:
        if not self.in_speech and not self._results.shows_words:
            return
        began, segment = time.thread_time(), self._segment
        heard = float(self._tail.times[-1, 1]) if len(self._tail) else segment.end
        heard = min(heard, self._source.seconds)
        self._results.show(*segment.guess(self._tail, heard), segment.vocabulary, heard)
        self._stats.cpu["search"] += time.thread_time() - began


def first_pass_events(
    new_search: SearchFactory,
    vocabulary: Vocabulary,
    options: StreamOptions,
    source: Source,
    blocks: Iterable[Block],
    stats: StreamStats,
) -> list[Event]:
    """Search all the `blocks` of a source, as tuning does again and again."""
    results = Results(options, source, stats)
    segmenter = Segmenter(new_search, vocabulary, options, source, stats, results)
    for block in blocks:
        for _ in segmenter.advance(block, False):
            pass
    segmenter.end_segment("end")
    return results.events
