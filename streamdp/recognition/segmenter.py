"""Blocks of frames in, stretches out: runs the search, and ends it at pauses and length limits.

A *segment* is the speech that one final covers. For a second pass, a long one is cut into several
*stretches*, so that it can be revised while it goes on. A *turn* lasts from one pause to the next,
and is several segments only if it passes the length limit.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator

from streamdp.acoustic.frames import NO_FRAMES, Block, Frames
from streamdp.events import Activity, Event, Reason, SpeechStarted, Wake
from streamdp.kernels.steps import timed
from streamdp.options import Eagerness, Endpoint, StreamOptions
from streamdp.recognition.endpoint import MIN_FRAME_RATE, Break, next_break, short_pause
from streamdp.recognition.inputs import AudioSource, Source
from streamdp.recognition.results import Results
from streamdp.recognition.stretch import OpenStretch, Stretch
from streamdp.recognition.turns import SHORTEST_SECONDS, TurnJudge
from streamdp.recognition.wake import Spotter
from streamdp.revision.interface import Plan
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
"""So many changes of vocabulary may wait for their audio. A further one replaces the last."""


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
        self._current = self._with_new_search(vocabulary, options.lead_in)
        self._segment_start: float | None = None
        """When the segment under way began, if that was before the current stretch."""
        self._last_speech = -math.inf
        self._tail = NO_FRAMES
        """The last block's provisional frames, which only partials and the endpoint look at."""
        self._used_early = 0
        """How many frames a pause took while they were provisional. They are skipped when the
        scorer gives them again."""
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
        is_heard = self._current.has_speech or bool(self._tail.speech.any())
        return is_heard or self._results.owes_final

    def update(self, vocabulary: Vocabulary) -> None:
        """Use `vocabulary` for the segments whose speech begins after the input so far."""
        now = self._source.seconds
        if self._updates and (self._updates[-1][0] == now or len(self._updates) == MAX_UPDATES):
            self._updates.pop()
        self._updates.append((now, vocabulary))

    def end_turns_by(self, endpoint: Endpoint, eagerness: Eagerness) -> None:
        """Change the rule for pauses from now on, even in a pause that has begun."""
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
        """Search a block now, and return the second pass's work on it as steps to be run."""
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
        """Commit the frames, ending a segment at each break among them."""
        is_hushed = False
        while True:
            if self._spotter and self._woke_at is None and not is_hushed:
                frames, committed = self._pass_over(self._spotter, frames, committed)
                is_hushed = self._woke_at is None
            self._apply_updates(frames)
            current, found = self._current, self._next_break(frames, committed)
            if self._options.speech_started:
                self._announce(frames[: found.frames] if found else frames)
            if found and found.cause == "unjudged":
                return self._judge_pause(found, frames, committed, partials)
            taken = self._commit(frames[: found.frames if found else committed])
            if current.search.full:
                found = Break(taken, "length")
            self._used_early += max(0, taken - committed)
            frames, committed = frames[taken:], max(0, committed - taken)
            if found is None:
                break
            again = self._break(found)
            frames, committed = again + frames, len(again) + committed
        self._tail = frames
        self._ask_for_early_block()
        return self._after_block(partials and self._options.partials)

    def _after_block(self, partials: bool) -> Iterator[None]:
        """Perhaps cut a stretch, show a partial, and return the second pass's steps."""
        if self._judge:
            self._judge.forget(self._current.end)
        is_final_due = self._segment_start is None and self._results.is_due(self._quiet_seconds)
        if self._results.listener and not self._current.vocabulary.for_finals.grammar:
            self._cut_at_short_pause(self._results.listener.plan)
        if partials and not is_final_due:
            self.show_partial()
        has_work = self._results.is_due(self._quiet_seconds)
        has_work = has_work or (partials and self._results.wants_glance(self._current))
        return self._second_pass(partials) if has_work else iter(())

    def _judge_pause(
        self, pause: Break, frames: Frames, committed: int, partials: bool
    ) -> Iterator[None]:
        assert self._judge
        tail, began = frames[: pause.frames], pause.last_speech
        yield
        steps = self._judge.judge(self._current, tail, self._turn_start, began, self._eagerness)
        yield from timed(steps, self._stats.cpu, "revision" if self._results.listener else "search")
        yield from self._take(frames, committed, partials)

    def _pass_over(self, spotter: Spotter, frames: Frames, committed: int) -> tuple[Frames, int]:
        """Hide the speech before a wake phrase, and return the frames that are left to search."""
        if not (found := spotter.find(frames, committed)):
            return spotter.hushed(frames), committed
        phrase, count = found
        self._commit(spotter.hushed(frames[:count]))
        end = max(min(self._current.end, self._source.seconds), self._current.start)
        self._finish(end, "pause")
        self._woke_at = end
        self._results.events.append(Wake(phrase, self._results.reported(end)))
        return frames[count:], committed - count

    def _announce(self, frames: Frames) -> None:
        """Tell of speech as soon as provisional frames have it, and again if they took it back."""
        goes_on = self._current.start > self._turn_start and self._is_announced
        is_heard = goes_on or self._current.has_speech or bool(frames.speech.any())
        if not self._is_announced and frames.speech.any():
            onset = max(float(frames.times[frames.speech.argmax(), 0]), self._current.start)
            self._results.events.append(SpeechStarted(self._results.reported(onset)))
        self._is_announced = is_heard

    def _ask_for_early_block(self) -> None:
        """Have audio scored as soon as it could make a pause long enough, or begin speech."""
        if not isinstance(self._source, AudioSource):
            return
        speech, endpoint = self._tail.speech.nonzero()[0], self._endpoint
        last = self._tail.times[speech[-1], 1] if len(speech) else self._current.last_speech
        if self._is_auto and self._judge:
            endpoint = self._judge.pause_after(float(last)) or endpoint
        if endpoint is not None and last > -math.inf:
            self._source.look_at(float(last) + endpoint)
        is_awake = not self._spotter or self._woke_at is not None
        if self._options.speech_started and is_awake and not self._is_announced:
            self._source.await_voice()

    def _second_pass(self, partials: bool) -> Iterator[None]:
        yield  # The first pass's partial goes out before the slow work begins.
        yield from self._results.work(self._quiet_seconds)
        if partials and self._results.wants_glance(self._current):
            yield from self._results.glance(self._current)
        if partials:
            self.show_partial()

    @property
    def _quiet_seconds(self) -> float:
        return 0.0 if self._tail.speech.any() else self._current.end - self._last_speech

    def end_segment(self, reason: Reason) -> Iterator[None]:
        """End the segment where the input ends. The source must have committed all its frames."""
        self._used_early, self._tail = 0, NO_FRAMES
        self._finish(max(self._source.seconds, self._current.start), reason)
        return self._results.work(math.inf)

    def settle_stable_words(self) -> None:
        """A woken turn settles nothing, since the next stream has to hear its phrase again."""
        if not self._spotter:
            self._results.hand_over(self._current)

    def _with_new_search(self, vocabulary: Vocabulary, start: float) -> OpenStretch:
        settings, options = vocabulary.settings, self._options
        if vocabulary.for_finals is vocabulary:  # Otherwise the stream's beam is the second pass's.
            settings = settings.with_beam(options.beam, options.max_active)
        return self._begun(self._new_search(vocabulary.network, settings), vocabulary, start)

    def _begun(
        self, search: Search, vocabulary: Vocabulary, start: float, continued: bool = False
    ) -> OpenStretch:
        keeps_all = self._options.alignments or self._results.listener is not None
        return OpenStretch(search, vocabulary, start, keeps_all, continued)

    def _apply_updates(self, frames: Frames) -> None:
        if not self._updates or self._current.has_speech or not len(frames):
            return
        onset = frames.times[frames.speech.argmax() if frames.speech.any() else -1, 1]
        while self._updates and self._updates[0][0] < onset:
            silence = self._current.kept
            self._current = self._with_new_search(self._updates.popleft()[1], self._current.start)
            if len(silence):
                self._current.commit(silence, StreamStats())

    def _next_break(self, frames: Frames, committed: int) -> Break | None:
        # The padding after the end of the input is no pause.
        real = frames[: int(frames.times[:, 0].searchsorted(self._source.seconds, "right"))]
        longest = self._current.vocabulary.settings.segment_seconds
        progress = self._current.progress
        if (start := self._segment_start) is not None:
            earlier = round((progress.start - start) * MIN_FRAME_RATE)
            progress = progress._replace(start=start, frames=progress.frames + earlier)
        judged = self._judge.pause_after if self._is_auto and self._judge else None
        return next_break(
            real, committed, progress, self._endpoint, longest, self._ends_inside_number, judged
        )

    def _ends_inside_number(self, tail: Frames) -> bool:
        current = self._current
        if current.vocabulary.for_finals.grammar or not isinstance(self._source, AudioSource):
            return False
        return is_unfinished([word.word for word in current.guess(tail, self._source.seconds)[0]])

    def _commit(self, frames: Frames) -> int:
        if not len(frames):
            return 0
        began = time.thread_time()
        active = self._current.commit(frames, self._stats)
        self._stats.cpu["search"] += time.thread_time() - began
        self._stats.frames += len(active)
        self._stats.states += sum(active)
        self._last_speech = max(self._last_speech, self._current.last_speech)
        if self._options.activity:
            self._results.events.append(Activity(self._results.reported(self._current.end), active))
        return len(active)

    def _break(self, found: Break) -> Frames:
        """End the segment, and return its last frames if they belong to the next one."""
        current = self._current
        if found.cause == "length" and (cut := current.cut(CUT_SECONDS)):
            self._go_on_from(cut[0], "length")
            return cut[1]
        end = max(min(current.end, self._source.seconds), current.start)
        woke_at = self._woke_at
        self._finish(end, "length" if found.cause == "length" else "pause")
        if woke_at is not None and -math.inf < current.last_speech < woke_at + WAKE_TAIL_SECONDS:
            self._woke_at = woke_at  # The speaker has paused after the phrase, and will go on.
        return NO_FRAMES

    def _cut_at_short_pause(self, plan: Plan) -> None:
        """End the stretch if the second pass wants the words so far.

        The segment goes on, unless one more stretch could take it past its length limit.
        """
        current, began = self._current, time.thread_time()
        if current.last_speech <= current.start:
            return
        reason: Reason | None = None
        start = current.start if self._segment_start is None else self._segment_start
        if current.end + plan.longest - start > current.vocabulary.settings.segment_seconds:
            reason = "length"
        if current.end - current.last_speech >= LONG_PAUSE_SECONDS:
            stretch, again = current.finish(min(current.end, self._source.seconds)), NO_FRAMES
            current.search.begin()
        elif current.end - current.start >= plan.shortest and (
            found := short_pause(current.guess(NO_FRAMES, current.end)[0], current.end, plan)
        ):
            stretch, again = current.cut_after(*found)
        else:
            return
        self._go_on_from(stretch, reason)
        self._segment_start = None if reason else start
        if len(again):
            self._current.commit(again, StreamStats())
        self._current.last_speech = current.last_speech
        self._stats.cpu["search"] += time.thread_time() - began

    def _go_on_from(self, stretch: Stretch, reason: Reason | None) -> None:
        """Hand a stretch on, and begin the next where it was cut, in the middle of a sentence."""
        self._results.add(stretch, reason)
        self._segment_start = None
        self._current = self._begun(self._current.search, stretch.vocabulary, stretch.end, True)

    def _finish(self, end: float, reason: Reason) -> None:
        began, current = time.thread_time(), self._current
        self._results.add(current.finish(end), reason)
        current.search.begin()
        self._current = self._begun(current.search, current.vocabulary, end)
        self._segment_start = None
        if reason != "length":
            self._turn_start, self._woke_at, self._is_announced = end, None, False
        self._stats.cpu["graph"] += time.thread_time() - began

    def show_partial(self) -> None:
        if not self.in_speech and not self._results.shows_words:
            return
        began, current = time.thread_time(), self._current
        heard = float(self._tail.times[-1, 1]) if len(self._tail) else current.end
        heard = min(heard, self._source.seconds)
        self._results.show(*current.guess(self._tail, heard), current.vocabulary, heard)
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
