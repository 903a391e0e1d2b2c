"""One recognition, without I/O: data in, events out."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

from streamdp.acoustic.frames import Block
from streamdp.errors import RequestError, StreamdpError
from streamdp.events import Event, Notice, Reason
from streamdp.language.text.languages import english_name, is_english
from streamdp.models.model import Model
from streamdp.options import PhoneSegment, StreamOptions, Update, parse
from streamdp.recognition.foreign import MANY_WORDS, ForeignSpeech
from streamdp.recognition.inputs import AudioSource, Source, open_source
from streamdp.recognition.results import Results
from streamdp.recognition.revised import RevisedResults
from streamdp.recognition.segmenter import Segmenter
from streamdp.recognition.wake import Spotter, wake_phrases
from streamdp.search.interface import StreamStats
from streamdp.vocabulary.choice import vocabulary_for
from streamdp.vocabulary.files import with_files_read

Data = bytes | bytearray | memoryview | np.ndarray | Sequence[PhoneSegment] | str

_DONE = object()


class _Ending(NamedTuple):
    """In the queue of input, it asks for the segment to end there."""

    reason: Reason


class Stream:
    """Made by `Recognizer.stream`, and used by one thread at a time.

    If a call raises, the events from before the fault come out of the next call.
    """

    def __init__(self, model: Model, options: StreamOptions) -> None:
        if (kind := options.kind) not in model.searches:
            takes = " or ".join(model.searches)
            raise RequestError(f"the model {model.name!r} takes {takes} as input, not {kind}")
        _check_speakers(model, options)
        model = _as_asked(model, options)
        self._model, self._options, first = model, options, model.first_pass
        self._stats = StreamStats()
        vocabulary = vocabulary_for(model, options)
        self._source = open_source(model, options, self._stats)
        self._results = _results_for(model, options, self._source, self._stats)
        self._segmenter = Segmenter(
            first.searches[kind], vocabulary, options, self._source, self._stats, self._results
        )
        if options.wake is not None:
            self._segmenter.sleep(Spotter(wake_phrases(first, options.wake, kind), first.tokens))
        self._results.events += vocabulary.notices
        self._queue: deque[Data | _Ending] = deque()
        self._blocks: Iterator[Block] = iter(())
        self._ending: _Ending | None = None
        """A flush, end or error that takes effect once the input before it has been searched."""
        self._steps: Iterator[None] | None = None
        """The second pass's work in progress (see `kernels/steps.py`). No input overtakes it."""
        self._open = True

    @property
    def time(self) -> float:
        """Seconds of input taken so far, without the `offset`."""
        return self._source.seconds

    @property
    def in_speech(self) -> bool:
        """Whether speech has been heard that no final covers yet."""
        return self._segmenter.in_speech

    def feed(self, data: Data, *, partials: bool = True) -> list[Event]:
        """Decode more input, cut anywhere. Finals are the same with `partials` or without."""
        self._check_open()
        self._queue.append(data)
        self._work_off(partials)
        return self._results.take_events()

    def flush(self) -> list[Event]:
        """End the segment now. There is always a final, and the stream goes on."""
        self._check_open()
        self._queue.append(_Ending("flush"))
        self._work_off(False)
        return self._results.take_events()

    def finish(self) -> list[Event]:
        """End the last segment, and the stream."""
        self._check_open()
        self._queue.append(_Ending("end"))
        self._work_off(False)
        self.close()
        return self._results.take_events()

    def update(self, **fields: Any) -> list[Event]:
        """Replace `phrases` or `grammar` from the next segment on; None removes one.

        `endpoint` and `eagerness` apply from now on. If anything is refused, the stream goes on
        as it was.
        """
        self._check_open()
        changes = msgspec.structs.asdict(parse(with_files_read(fields), Update))
        changes = {name: value for name, value in changes.items() if value is not msgspec.UNSET}
        options = msgspec.structs.replace(self._options, **changes)
        vocabulary = vocabulary_for(self._model, options)
        self._work_off(False)
        self._options = options
        self._segmenter.end_turns_by(options.endpoint, options.eagerness)
        if changes.keys() & {"phrases", "grammar"}:
            self._segmenter.update(vocabulary)
            self._results.events += vocabulary.notices
        return self._results.take_events()

    def abort(self) -> list[Event]:
        """End the stream after an error, with a final for all the words heard."""
        if self._open:
            self._begin_abort()
            self._work_off(False)
            self.close()
        return self._results.take_events()

    def close(self) -> None:
        """Free what the stream holds, without a result."""
        self._open = False
        self._queue.clear()
        self._blocks, self._ending, self._steps = iter(()), None, None
        self._results.close()
        self._source.close()

    def _begin_abort(self) -> None:
        self._queue.clear()
        self._queue.append(_Ending("error"))
        if self._ending:
            self._blocks, self._ending = iter(()), None

    def _advance(self, partials: bool) -> bool:
        """Do a few milliseconds of work, if there is any."""
        if self._steps:
            steps, self._steps = self._steps, None
            self._resume(steps)
        elif (block := self._next_block()) is not None:
            self._resume(self._segmenter.advance(block, partials and not self._ending))
        elif ending := self._ending:
            self._ending = None
            self._resume(self._segmenter.end_segment(ending.reason))
        else:
            return False
        return True

    def _resume(self, steps: Iterator[None]) -> None:
        """Run one of the steps, and keep the rest for later."""
        self._steps = steps if next(steps, _DONE) is not _DONE else None

    def _next_block(self) -> Block | None:
        cpu, source = self._stats.cpu, self._source
        began, scoring = time.thread_time(), cpu["acoustic"]
        try:
            while (block := next(self._blocks, None)) is None and self._queue and not self._ending:
                if isinstance(item := self._queue.popleft(), _Ending):
                    self._ending = item
                    self._blocks = source.finish() if item.reason == "end" else source.flush()
                else:
                    self._blocks = source.feed(item)
        except StreamdpError:
            if self._ending != _Ending("error"):
                self._ending = None
                raise
            return None  # The input may be broken here too. What came before it still counts.
        finally:
            self._results.events += source.take_notices()
            self._stats.seconds = source.seconds
            cpu["input"] += max(0.0, time.thread_time() - began - (cpu["acoustic"] - scoring))
        return block

    def _work_off(self, partials: bool) -> None:
        while self._advance(partials):
            pass

    def _check_open(self) -> None:
        if not self._open:
            raise RequestError("this stream has finished: open another with `Recognizer.stream`")


def _check_speakers(model: Model, options: StreamOptions) -> None:
    if not options.speakers:
        if options.relabel:
            raise RequestError("`relabel` goes with `speakers`")
    elif not model.tells_speakers:
        raise RequestError(
            f"`speakers` needs the large model, and this is {model.name!r}: use the model `large`"
        )
    elif options.revise is False or options.kind != "audio":
        raise RequestError("`speakers` needs audio and the second pass: set `revise` to true")


def _as_asked(model: Model, options: StreamOptions) -> Model:
    """The model as this stream uses it: perhaps its first pass alone, or in one language."""
    chosen = model.speaking(options.language)
    if options.revise is not False or model.first_pass is model:
        return chosen
    if not is_english(chosen.language):
        raise RequestError(
            f"without its second pass the model {model.name!r} hears only English: "
            f"leave `revise` on for {english_name(chosen.language or '')}"
        )
    return model.first_pass


def _results_for(
    model: Model, options: StreamOptions, source: Source, stats: StreamStats
) -> Results:
    """With the second pass, if the stream can have it and does not decline it."""
    results: Results
    if options.revise is not False and model.reviser and isinstance(source, AudioSource):
        listener = model.reviser.listener(msgspec.structs.replace(options, language=model.language))
        results = RevisedResults(options, source, stats, listener)
    else:
        has_spikes = model.traits.has_spikes and options.kind != "phones"
        results = Results(options, source, stats, has_spikes)
        if options.revise:
            lack = "this model has none" if model.reviser is None else "it needs audio as input"
            message = f"`revise` asks for the second pass, but {lack}: the first pass runs alone"
            results.events.append(Notice("not_revised", message))
    results.language = model.language
    has_many_words = len(model.lm.words) > MANY_WORDS
    if model.traits.doubts_foreign_speech and options.kind == "audio" and has_many_words:
        results.foreign = ForeignSpeech(isinstance(results, RevisedResults))
    return results


def use_two_cores(stream: Stream) -> None:
    """Move the second pass to another thread, unless the stream wants partials or activity.

    The finals are the same, but may come out of a later call.
    """
    if not stream._options.partials and not stream._options.activity:
        stream._results.use_second_thread()


class SteppedStream(Stream):
    """With what a server needs to share its time between streams, and to account for it.

    It is not part of the documented interface. *Heavy work* is the large model's second pass,
    which waits in a backlog while partials go on.
    """

    @property
    def stats(self) -> StreamStats:
        return self._stats

    @property
    def wanted_seconds(self) -> float:
        """After `step` has given None, nothing can be decoded before this much more input."""
        return self._source.wanted_seconds

    def push(self, data: Data) -> None:
        """Queue input for `step`."""
        self._check_open()
        self._queue.append(data)

    def push_ending(self, reason: Literal["flush", "end", "error"]) -> None:
        """Queue what `flush`, `finish` or `abort` does for `step`. It leaves the stream open."""
        if reason == "error":
            self._begin_abort()
        else:
            self._check_open()
            self._queue.append(_Ending(reason))

    @property
    def revises(self) -> bool:
        return isinstance(self._results, RevisedResults)

    @property
    def is_revising(self) -> bool:
        """Whether the next step is one of the second pass."""
        return self._steps is not None

    @property
    def heavy_work_due(self) -> float | None:
        """If heavy work waits for `step_heavy`, when it is wanted, on the monotonic clock."""
        return self._results.backlog.due if self._results.backlog else None

    @property
    def awaits_heavy_work(self) -> bool:
        """Whether the next `step` is heavy work, since the stream cannot go on without it."""
        return self._results.backlog.is_awaited

    def step_heavy(self, partials: bool = True) -> list[Event]:
        """Do a few milliseconds of heavy work. It must not be called while `is_revising`."""
        if self._results.backlog.step() and partials and self._options.partials:
            self._segmenter.show_partial()
        return self._results.take_events()

    def step(self, partials: bool = True, may_wait: bool = False) -> list[Event] | None:
        """Decode one chunk of the queued input. None if there is nothing to do or to report.

        If heavy work `may_wait`, it is left for `step_heavy`, unless an ending needs it.
        """
        self._results.may_wait = may_wait
        if self._advance(partials) or self._results.events:
            return self._results.take_events()
        return None

    def hand_over(self) -> list[Event]:
        """End with a final of the stable words, whose `settled` is where another stream goes on."""
        if self._open:
            self._segmenter.settle_stable_words()
            self.close()
        return self._results.take_events()
