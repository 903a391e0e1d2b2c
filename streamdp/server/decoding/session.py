"""Does one stream's jobs, in short slices.

The event loop adds jobs and raises flags. Everything else runs on the scheduler's threads, one at
a time, and speaks to the loop only through the `Outlet`.
"""

import functools
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import msgspec

from streamdp.errors import StreamdpError
from streamdp.events import Event, Final, Notice
from streamdp.options import AudioInput, StreamOptions
from streamdp.server.decoding.admission import Admission
from streamdp.server.decoding.catalogue import Catalogue
from streamdp.server.decoding.inbox import Inbox
from streamdp.server.decoding.meter import Meter
from streamdp.server.decoding.pace import Pace
from streamdp.server.decoding.scheduler import Scheduler
from streamdp.server.faults import Fault, shutting_down
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.board import Row
from streamdp.server.monitoring.logs import log
from streamdp.server.protocols.jobs import (
    Change,
    Dialect,
    Done,
    End,
    Failure,
    Flush,
    Job,
    Mark,
    Ready,
    Report,
    Start,
)
from streamdp.server.settings import Settings

if TYPE_CHECKING:
    from streamdp.stream import Stream

_THINNING_LAG_SECONDS = 0.15
_THINNED_PARTIAL_SECONDS = 1.0
"""However busy we are, captions still move this often."""
_LEAD_IN_SECONDS = 4.0
"""A resumed stream with no acoustic context makes two points more errors; with this much, none."""
_LAST_JOBS = (End, StreamdpError)
_INTERRUPTIONS = ("shutting_down", "overloaded")

LongJob = Callable[[], None]


@dataclass(frozen=True)
class Plant:
    """What the sessions of one worker share."""

    settings: Settings
    catalogue: Catalogue
    scheduler: Scheduler
    admission: Admission
    row: Row


class Outlet(Protocol):
    """The way back to the client, which any thread may use."""

    @property
    def is_congested(self) -> bool: ...

    @property
    def is_stalled(self) -> bool: ...

    def post(self, texts: list[bytes], outcome: Done | Failure | None) -> None: ...

    def want_input(self) -> None:
        """A full queue has room again."""


class Session:
    def __init__(self, stream_id: str, dialect: Dialect, outlet: Outlet, plant: Plant) -> None:
        self._id, self._dialect, self._outlet, self._plant = stream_id, dialect, outlet, plant
        self.inbox = Inbox()
        self._stream: Stream | None = None
        self._arrival = self._idle_since = time.monotonic()
        self._time = self._partial_time = 0.0
        self._is_stepping = self._is_over = self._is_poked = False
        self._is_draining = self._is_dropped = False
        self._interruption: Fault | None = None
        self.is_ending = False
        """The last job is in the queue."""
        self.pace = Pace(self._arrival)
        self.meter = Meter(plant.row, stream_id, plant.settings.log_transcripts)

    # On the event loop.

    def submit(self, jobs: Sequence[Job], size: int, arrival: float) -> None:
        if jobs:
            self.is_ending = isinstance(jobs[-1], _LAST_JOBS)
            self.inbox.put(jobs, size, arrival)
            self._plant.scheduler.wake(self)

    def drain(self) -> None:
        """Stop at the next pause."""
        self._is_draining = True
        self._poke()

    def interrupt(self, fault: Fault) -> None:
        """Stop now, and leave the rest of the queue for the client to send elsewhere."""
        self._interruption = fault
        self._poke()

    def drop(self) -> None:
        self._is_dropped = True
        self._poke()

    def _poke(self) -> None:
        self._is_poked = True
        self._plant.scheduler.wake(self)

    # For the scheduler.

    @property
    def has_work(self) -> bool:
        if self._is_over:
            return False
        pending = self._is_stepping or bool(self.inbox)
        return self._is_poked or (pending and not self._outlet.is_stalled)

    def rank(self) -> tuple[bool, float]:
        waiting = self.inbox and not self._is_stepping
        return self.pace.rank(self.inbox.next_arrival if waiting else self._arrival)

    def work(self) -> LongJob | None:
        began, cpu_began, was_live = time.monotonic(), time.thread_time(), self.pace.is_live
        long_job = self._guarded(self._slice)
        spent = time.thread_time() - cpu_began
        self._plant.admission.spent(spent, time.monotonic() - began, is_live=was_live)
        self.pace.spent(spent)
        self.meter.sliced(spent)
        return functools.partial(self._run_long, long_job) if long_job else None

    def _run_long(self, job: LongJob) -> None:
        began = time.thread_time()
        if not self._is_dropped:
            self._guarded(job)
        self._plant.row.add(metrics.CPU_SECONDS, time.thread_time() - began, "prepare")

    def _guarded(self, action: Callable[[], LongJob | None]) -> LongJob | None:
        try:
            long_job = action()
            if self._is_draining and not (long_job or self._is_over) and self._is_at_rest():
                raise shutting_down()
            return long_job
        except StreamdpError as error:
            self._fail(error)
        except Exception:
            log("stream failed", logging.ERROR, trace=True, stream=self._id)
            self._fail(Fault("internal", f"the server failed; its log names stream {self._id}"))
        return None

    def _is_at_rest(self) -> bool:
        return not (self._is_stepping or self.inbox or (self._stream and self._stream.in_speech))

    # The jobs.

    def _slice(self) -> LongJob | None:
        self._is_poked = False
        if self._is_dropped:
            self._close()
        elif self._interruption:
            raise self._interruption
        elif self._stream and self._is_stepping:
            self._step(self._stream)
        elif self.inbox:
            job, self._arrival = self.inbox.take()
            self.pace.took(self._arrival, self._idle_since)
            return self._do(job)
        return None

    def _do(self, job: Job) -> LongJob | None:
        stream = self._stream
        if isinstance(job, StreamdpError):
            raise job
        if isinstance(job, Start):
            return self._start(job)
        assert stream, "a dialect's first job is Start"
        if isinstance(job, bytes | list):
            stream.push(job)
            self._step(stream)
            return None
        if isinstance(job, Change):
            return functools.partial(self._change, stream, job)
        if isinstance(job, Mark):
            self._complete([job])
        elif isinstance(job, Flush):
            self._complete(self._decoded(stream, stream.flush()))
        else:
            self._report([*self._decoded(stream, stream.finish()), Done()])
        return None

    def _start(self, job: Start) -> LongJob | None:
        options, notices = self._plant.catalogue.options(job.fields)
        open_stream = functools.partial(self._open, options, notices)
        if options.phrases or options.grammar or not isinstance(options.input, AudioInput):
            return open_stream
        open_stream()  # With nothing to compile, it need not queue behind others' grammars.
        return None

    def _open(self, options: StreamOptions, notices: Sequence[Event]) -> None:
        self._stream = stream = self._plant.catalogue.open(options)
        model, kind = options.model or "", str(options.input.__struct_config__.tag)
        self.meter.started(self._dialect.name, kind, model, options.latency)
        lead_in = _LEAD_IN_SECONDS if isinstance(options.input, AudioInput) else None
        ready = Ready(self._id, model, stream.frame_seconds, stream.frame_bytes, lead_in)
        self._complete([ready, *notices])

    def _change(self, stream: "Stream", job: Change) -> None:
        try:
            events = stream.update(**job.fields)
        except StreamdpError as error:
            if job.number is None:
                raise
            events = [Notice("update_refused", str(error), update=job.number)]
        self._complete(events)

    def _step(self, stream: "Stream") -> None:
        lag = time.monotonic() - self._arrival
        partials = self._affords_partial(lag)
        events = stream.step(partials=partials)
        self._is_stepping = events is not None
        if events is None:
            self._complete([])
            return
        if self.pace.is_live:
            self._plant.admission.served(stream.time - self._time, lag)
            self._plant.row.observe(metrics.LAG, lag)
            self._plant.row.add(metrics.THINNED, not partials)
        self._report(self._decoded(stream, events))
        if partials:
            self._partial_time = self._time
        # A stream whose end has already come is left to finish: it is nearly done.
        if self._is_draining and not self.is_ending and any(map(_is_pause, events)):
            self._fail(shutting_down(), is_settled=self._dialect.resumable)

    def _affords_partial(self, lag: float) -> bool:
        if self._outlet.is_congested:
            return False
        can_wait = not self.pace.is_live or lag > _THINNING_LAG_SECONDS
        is_thinned = can_wait and self._plant.scheduler.is_contended
        return not is_thinned or self._time - self._partial_time >= _THINNED_PARTIAL_SECONDS

    def _decoded(self, stream: "Stream", events: Sequence[Report]) -> list[Report]:
        seconds, self._time = stream.time - self._time, stream.time
        self.pace.decoded(seconds)
        self.meter.decoded(stream, seconds)
        return list(events)

    def _complete(self, reports: Sequence[Report]) -> None:
        """All that was taken from the queue is done."""
        self._report(list(reports))
        was_half_full = self.inbox.is_half_full
        self.inbox.done()
        self._idle_since = time.monotonic()
        if was_half_full and not self.inbox.is_half_full:
            self._outlet.want_input()

    # The results.

    def _report(self, reports: list[Report]) -> None:
        if not reports:
            return
        if self._stream:
            pace = "live" if self.pace.is_live else "file"
            self.meter.reported(reports, self._stream, time.monotonic() - self._arrival, pace)
        outcome = reports[-1] if isinstance(reports[-1], Done | Failure) else None
        texts = self._dialect.write(reports)
        if texts or outcome:
            self._outlet.post(texts, outcome)
        if outcome:
            self._close()

    def _fail(self, error: StreamdpError, *, is_settled: bool = False) -> None:
        failure = Failure(error.code, str(error))
        try:
            words = [] if is_settled else self._last_words(error.code in _INTERRUPTIONS)
            self._report([*words, failure])
        except Exception:
            log("stream failed to end", logging.ERROR, trace=True, stream=self._id)
            self._is_over = True
            self._outlet.post(self._dialect.write([failure]), failure)

    def _last_words(self, is_interrupted: bool) -> list[Report]:
        stream = self._stream
        if not stream:
            return []
        if is_interrupted and self._dialect.resumable:
            return self._decoded(stream, stream.abort("shutdown"))
        reason = "shutdown" if is_interrupted else "error"
        return [
            msgspec.structs.replace(event, reason=reason)
            if isinstance(event, Final) and event.reason == "error"
            else event
            for event in self._decoded(stream, stream.abort("error"))
        ]

    def _close(self) -> None:
        self._is_over = True
        self.inbox.clear()
        stream, self._stream = self._stream, None
        if stream:
            stream.close()


def _is_pause(event: Event) -> bool:
    return isinstance(event, Final) and event.reason == "pause"
