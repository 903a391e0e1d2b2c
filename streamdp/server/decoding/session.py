"""Works through one stream's jobs in short slices, so that many streams can share a thread.

The event loop adds jobs and raises flags. Everything else runs on the scheduler's threads, one at
a time, and speaks to the loop only through the `Outlet`.
"""

import functools
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

from msgspec.structs import replace

from streamdp.errors import StreamdpError
from streamdp.events import Event, Final, Partial
from streamdp.server.decoding.admission import Cost
from streamdp.server.decoding.inbox import Inbox
from streamdp.server.decoding.meter import Meter
from streamdp.server.decoding.pace import Pace
from streamdp.server.decoding.recognition import Recognition, is_slow
from streamdp.server.decoding.resources import Resources
from streamdp.server.faults import Fault, internal, overloaded, shutting_down
from streamdp.server.monitoring.logs import log
from streamdp.server.protocols.jobs import (
    Change,
    Done,
    End,
    Failure,
    Flush,
    Job,
    Mark,
    Report,
    Start,
    WireProtocol,
)

_THINNING_LAG_SECONDS = 0.15
_THINNED_PARTIAL_SECONDS = 1.0
"""However busy we are, captions still move this often."""
_REVISION_SLACK_SECONDS = 0.25
"""The second pass gives way to other streams' input that arrives up to this much later."""
_INTERRUPTIONS = ("shutting_down", "overloaded")
"""The errors after which a client may carry on elsewhere."""

LongJob = Callable[[], None]


class Outlet(Protocol):
    """The way back to the client, which any thread may use."""

    @property
    def is_congested(self) -> bool:
        """The client reads too slowly to be sent partials."""

    @property
    def is_stalled(self) -> bool:
        """So much is unread that decoding has to wait."""

    def post(self, texts: list[bytes], outcome: Done | Failure | None) -> None: ...

    def want_input(self) -> None:
        """A full inbox has room again."""


class Session:
    def __init__(
        self, stream_id: str, protocol: WireProtocol, outlet: Outlet, shared: Resources
    ) -> None:
        self._id, self._protocol, self._outlet, self._shared = stream_id, protocol, outlet, shared
        self._recognition: Recognition | None = None
        self._arrival = self._idle_since = time.monotonic()
        self._last_partial = 0.0  # In seconds of input.
        self._is_stepping = False  # Whether the stream may hold input that it has yet to decode.
        self._is_poked = False  # Whether the event loop has raised a flag since the last slice.
        self._is_draining = self._is_dropped = self._is_over = False
        self._interruption: Fault | None = None
        self._outcome: Done | Failure | None = None  # It follows the steps that are left.
        self.weight = 1.0
        """What it is expected to cost, in streams of the first model."""
        self.is_ending = False
        """The last job is in the inbox."""
        self.inbox = Inbox()
        self.pace = Pace(self._arrival)
        self.meter = Meter(shared.row, stream_id, protocol.name, shared.settings.log_transcripts)

    # On the event loop.

    def submit(self, jobs: Sequence[Job], size: int, arrival: float) -> None:
        if jobs:
            self.is_ending = isinstance(jobs[-1], (End, StreamdpError))
            self.inbox.put(jobs, size, arrival)
            if self.inbox:
                self._shared.scheduler.wake(self)

    def drain(self) -> None:
        """Stop at the next pause."""
        self._is_draining = True
        self._poke()

    def interrupt(self, fault: Fault) -> None:
        """Stop now, and leave the rest of the inbox for the client to send elsewhere."""
        self._interruption = fault
        self._poke()

    def drop(self) -> None:
        """Stop with no reply, since the client has gone."""
        self._is_dropped = True
        self._poke()

    def _poke(self) -> None:
        self._is_poked = True
        self._shared.scheduler.wake(self)

    # For the scheduler.

    @property
    def has_work(self) -> bool:
        if self._is_over:
            return False
        pending = self._is_stepping or bool(self.inbox) or self._heavy_work_due is not None
        return self._is_poked or (pending and not self._outlet.is_stalled)

    @property
    def is_heavy(self) -> bool:
        recognition = self._recognition
        return self.pace.has_long_slices or bool(recognition and recognition.is_demanding)

    def rank(self) -> tuple[int, float]:
        if self._is_heavy_work_next and not self._is_poked:
            due = self._heavy_work_due or math.inf
            return self.pace.rank(min(due, self._arrival) if self._is_revising else due, True)
        waiting = not self._is_stepping and self.inbox
        arrival = self.inbox.next_arrival if waiting else self._arrival
        return self.pace.rank(arrival + _REVISION_SLACK_SECONDS * self._is_revising)

    @property
    def _is_revising(self) -> bool:
        return bool(self._recognition and self._recognition.stream.is_revising)

    @property
    def _heavy_work_due(self) -> float | None:
        return self._recognition.stream.heavy_work_due if self._recognition else None

    @property
    def _is_heavy_work_next(self) -> bool:
        """That is when no input waits, or when the stream cannot go on without it."""
        if self._heavy_work_due is None:
            return False
        return self._started().stream.awaits_heavy_work or not (self._is_stepping or self.inbox)

    def work(self) -> LongJob | None:
        began, cpu_began, was_live = time.monotonic(), time.thread_time(), self.pace.is_live
        recognition, admission = self._recognition, self._shared.admission  # A slice may close it.
        could_wait = self._is_heavy_work_next and not self._is_revising
        if was_live and self._is_heavy_work_next:
            admission.queued(began - (self._heavy_work_due or began))
        long_job = self._guarded(self._slice)
        spent = time.thread_time() - cpu_began
        # A heavy stream waits for the others, which is no sign of a full core.
        elapsed = spent if self.is_heavy else time.monotonic() - began
        extra = 0.0
        if recognition and recognition.stream.revises:
            seconds, revising = recognition.revision_since_last_asked()
            if was_live:
                extra = admission.revision_charge(seconds, revising, recognition.cost) - revising
        admission.spent(spent + extra, elapsed + extra, is_live=was_live)
        self.pace.spent(spent, could_wait=could_wait)
        self.meter.sliced(spent)
        return long_job

    # A slice: one command, or one chunk of input.

    def _slice(self) -> LongJob | None:
        self._is_poked = False
        if self._is_dropped:
            self._close()
        elif self._interruption and not self._outcome:
            raise self._interruption
        elif self._is_stepping:
            self._step()
        elif self.inbox:
            job, self._arrival = self.inbox.take()
            self.pace.took(self._arrival, self._idle_since)
            if isinstance(job, (bytes, list)):
                self._started().push(job)
                self._step()
            elif isinstance(job, (Flush, End)):
                self._outcome = Done() if isinstance(job, End) else None
                self._started().stream.push_ending("end" if self._outcome else "flush")
                self._step()
            elif isinstance(job, StreamdpError):
                raise job
            elif is_slow(job):
                return functools.partial(self._prepare, job)
            else:
                self._do(job)
        elif self._heavy_work_due is not None:
            self._pass_on(self._started().stream.step_heavy(not self._outlet.is_congested))
        return None

    def _step(self) -> None:
        recognition, lag = self._started(), time.monotonic() - self._arrival
        partials, is_chunk = self._affords_partial(lag), not self._is_revising
        events = recognition.stream.step(partials, may_wait=self.pace.is_live)
        self._is_stepping = events is not None
        if events is None:
            self.inbox.due = recognition.next_chunk_position()
            self._finish_job()
            if self._outcome:
                self._report([self._outcome])
            return
        if self.pace.is_live and is_chunk:
            usual_lag = self._shared.admission.lag if self.is_heavy else lag
            seconds = recognition.stream.time - self.meter.seconds
            self._shared.admission.served(self.weight * seconds, usual_lag)
            self.meter.waited(lag, is_thinned=not partials)
        self._pass_on(events)

    def _pass_on(self, events: list[Event]) -> None:
        self._report([*map(self._with_true_reason, events)])
        if any(isinstance(event, Partial) for event in events):
            self._last_partial = self.meter.seconds
        # A stream whose end has already come is left to finish: it is nearly done.
        is_ending = self.is_ending or self._outcome
        if self._is_draining and not is_ending and any(map(_is_pause, events)):
            self._fail(shutting_down(), is_at_pause=True)

    def _with_true_reason(self, event: Event) -> Event:
        is_interrupted = isinstance(self._outcome, Failure) and self._outcome.code in _INTERRUPTIONS
        if is_interrupted and isinstance(event, Final) and event.reason == "error":
            return replace(event, reason="shutdown")
        return event

    def _affords_partial(self, lag: float) -> bool:
        if self._outlet.is_congested:
            return False
        can_wait = lag > _THINNING_LAG_SECONDS or not self.pace.is_live
        is_thinned = can_wait and self._shared.scheduler.is_contended
        return not is_thinned or self.meter.seconds - self._last_partial >= _THINNED_PARTIAL_SECONDS

    def _do(self, command: Start | Change | Mark) -> None:
        if isinstance(command, Start):
            self._recognition = Recognition(self._id, command, self._shared.catalogue, self.meter)
            self._weigh(self._recognition.cost)
            self._report(self._recognition.opening)
        else:
            self._report(self._started().do(command))
        self._finish_job()

    def _weigh(self, cost: Cost) -> None:
        """It was admitted before its model was known, as a stream of the first one."""
        admission = self._shared.admission
        if not admission.reweigh(weight := admission.weight_of(cost)):
            self._started().stream.close()
            self._recognition = None
            raise overloaded(
                "the live streams leave too little of this server's CPU for this model"
            )
        self.weight = weight

    def _prepare(self, command: Start | Change | Mark) -> None:
        """Do a slow command, on a thread that does not decode."""
        began = time.thread_time()
        if not self._is_dropped:
            self._guarded(functools.partial(self._do, command))
        self.meter.prepared(time.thread_time() - began)

    def _started(self) -> Recognition:
        assert self._recognition, "a protocol's first job is Start"
        return self._recognition

    def _finish_job(self) -> None:
        was_half_full = self.inbox.is_half_full
        self.inbox.done()
        self._idle_since = time.monotonic()
        if was_half_full and not self.inbox.is_half_full:
            self._outlet.want_input()

    # The way back.

    def _report(self, reports: list[Report]) -> None:
        if self._recognition:
            stream, latency = self._recognition.stream, time.monotonic() - self._arrival
            self.pace.decoded(stream.time - self.meter.seconds)
            self.meter.reported(reports, stream, latency, is_live=self.pace.is_live)
        if not reports:
            return
        outcome = reports[-1] if isinstance(reports[-1], (Done, Failure)) else None
        texts = self._protocol.write(reports)
        if texts or outcome:
            self._outlet.post(texts, outcome)
        if outcome:
            self._close()

    def _guarded(self, action: Callable[[], LongJob | None]) -> LongJob | None:
        """Run `action`, and end the stream if it fails or leaves a draining one at rest."""
        try:
            long_job = action()
            if self._is_draining and not (long_job or self._is_over) and self._is_at_rest():
                raise shutting_down()
            return long_job
        except StreamdpError as error:
            self._fail(error)
        except Exception:
            log("stream failed", logging.ERROR, trace=True, stream=self._id)
            self._fail(internal(self._id))
        return None

    def _is_at_rest(self) -> bool:
        in_speech = self._recognition and self._recognition.stream.in_speech
        return not (self._is_stepping or self.inbox or in_speech)

    def _fail(self, error: StreamdpError, *, is_at_pause: bool = False) -> None:
        failure, words = Failure.of(error), list[Report]()
        try:
            if (recognition := self._recognition) and not isinstance(self._outcome, Failure):
                is_interrupted = error.code in _INTERRUPTIONS
                if not (is_interrupted and self._protocol.resumable and recognition.can_resume):
                    # The final for all the words heard may take the second pass many steps.
                    recognition.stream.push_ending("error")
                    self._outcome, self._is_stepping, self._is_poked = failure, True, True
                    return
                # A client that resumes gets only stable words, and a pause's final has them all.
                words += [] if is_at_pause else recognition.stream.hand_over()
            self._report([*words, failure])
        except Exception:
            log("stream failed to end", logging.ERROR, trace=True, stream=self._id)
            self._is_over = True
            self._outlet.post(self._protocol.write([failure]), failure)

    def _close(self) -> None:
        self._is_over = True
        self.inbox.clear()
        recognition, self._recognition = self._recognition, None
        if recognition:
            recognition.stream.close()


def _is_pause(report: Report) -> bool:
    return isinstance(report, Final) and report.reason == "pause"
