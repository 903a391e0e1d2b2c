"""A call whose input is a posted file. That is stored first, and then read as the session asks.

The form's other fields may come after the file, and an MP4 file's index may come last.
"""

import asyncio
import json
import logging
import time
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor

from aiohttp import web

from streamdp.errors import RequestError, StreamdpError
from streamdp.events import Notice
from streamdp.server.faults import Fault, internal
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.network.body import Body
from streamdp.server.network.call import Call
from streamdp.server.network.visit import Visit
from streamdp.server.protocols.files import FileProtocol
from streamdp.server.protocols.jobs import Done, End, Failure, Job
from streamdp.system.scratch import ScratchFile

WARNINGS_HEADER = "Streamdp-Warnings"
_STALL_SECONDS, _STALL_BYTES = 10.0, 1024
"""An upload has stalled if so little comes in so long."""
_EVENT_STREAM_COMMENT = b":\n\n"
_MAX_HEADER_WARNINGS, _MAX_HEADER_MESSAGE = 5, 200
"""Proxies refuse a response whose headers pass a few kilobytes."""


class Upload(Call):
    _protocol: FileProtocol
    _error: StreamdpError | None = None
    _is_stored = _has_sent_events = False

    # For the worker.

    @property
    def is_live(self) -> bool:
        return False

    @property
    def is_long_file(self) -> bool:
        return True

    def drain(self) -> None:
        """A part of a transcript is of no use to the client, so go on until the deadline."""

    def cut(self, error: StreamdpError) -> None:
        self._error = error.with_traceback(None)
        super().cut(error)

    def _watch_input(self, now: float, timeout: float) -> None:
        seconds = min(timeout, _STALL_SECONDS)
        if not self._is_stored and now - self._last_active > seconds:
            problem = f"under {_STALL_BYTES:,} bytes came in {seconds:g} seconds"
            self.cut(Fault("timeout", f"the upload has stalled: {problem}"))

    # The way in.

    async def _receive(self, request: web.BaseRequest, body: Body) -> None:
        if request.headers.get("Expect", "").lower() == "100-continue" and request.version.minor:
            self.connection.write(b"HTTP/1.1 100 Continue\r\n\r\n")  # curl waits for this.
        self.connection.input_ended.add_done_callback(lambda _: self._on_half_close(request))
        try:
            await self._store(request, body)
            file, self._is_stored = body.finish(), True
            await self._submit(self._jobs(file, body.fields))
        except StreamdpError as error:
            self.cut(error)
        except web.RequestPayloadError:
            self.cut(RequestError("the request is not valid HTTP/1.1"))
        except Exception:
            self._fail_internally()
        finally:
            if not self._is_stored:
                body.discard()

    async def _store(self, request: web.BaseRequest, body: Body) -> None:
        recent_bytes = 0
        async for data in request.content.iter_any():
            with self.connection.working():
                body.feed(data)
            if (recent_bytes := recent_bytes + len(data)) >= _STALL_BYTES:
                recent_bytes, self._last_active = 0, time.monotonic()

    def _on_half_close(self, request: web.BaseRequest) -> None:
        """A client that has left answers any bytes with a reset, and one that waits does not."""
        if not self._on_end:
            return
        self.connection.probe(self._shared.settings.idle_timeout)
        if not request.content.is_eof():
            self.connection.close()
        elif self._has_sent_events:
            self.connection.send([_EVENT_STREAM_COMMENT])
        else:
            self.connection.write_early(b"HTTP/1.")

    async def _submit(self, jobs: Generator[Job | Notice]) -> None:
        """The file is read on a thread of its own, at most an inbox ahead of the decoder."""
        thread = ThreadPoolExecutor(1, "upload")
        try:
            while (job := await self._loop.run_in_executor(thread, next, jobs, None)) is not None:
                if isinstance(job, Notice):
                    self._protocol.notices.append(job)
                    self._shared.row.add(metrics.WARNINGS, 1)
                    log("stream warned", stream=self._id, code=job.code)
                else:
                    self.take([job], len(job) if isinstance(job, bytes) else 0)
                    await self.connection.wait_for_room()
            self.take([End()], 0)
        finally:
            thread.submit(jobs.close)
            thread.shutdown(wait=False)

    def _jobs(self, file: ScratchFile, fields: Mapping[str, list[str]]) -> Generator[Job | Notice]:
        try:
            yield from self._protocol.jobs(file, fields)
        finally:
            file.close()
            spent = metrics.CPU_SECONDS, time.thread_time(), "input"
            self._loop.call_soon_threadsafe(self._shared.row.add, *spent)

    def _fail_internally(self) -> Fault:
        """Call this while handling the exception, which goes into the log."""
        if self._on_end:  # Or else it only says that the client has left.
            log("upload failed", logging.ERROR, trace=True, stream=self._id)
        self.cut(fault := internal(self._id))
        return fault

    # The way back.

    async def answer(self, visit: Visit, body: Body) -> web.StreamResponse:
        """Receive and decode the file. An error that comes before any event is raised."""
        events = visit.event_stream()

        async def write(text: bytes) -> None:
            await events.prepare(visit.request)
            await events.write(text)

        outcome = await self.connection.relay(self._receive(visit.request, body), write)
        if self._has_sent_events or outcome is None:
            return events
        if isinstance(outcome, Failure):
            raise self._error or outcome.fault()
        try:  # Hours of subtitles take too long for the event loop, or for the decoding thread.
            document = await asyncio.to_thread(self._protocol.document)
        except Exception:
            raise self._fail_internally() from None
        if notices := self._protocol.notices[:_MAX_HEADER_WARNINGS]:
            brief = [{"code": n.code, "message": n.message[:_MAX_HEADER_MESSAGE]} for n in notices]
            visit.headers[WARNINGS_HEADER] = json.dumps(brief)
        self._end(outcome)
        return visit.response(200, *document)

    def _deliver(self, texts: list[bytes], outcome: Done | Failure | None) -> None:
        if self._on_end and texts and not isinstance(outcome, Failure):
            self._has_sent_events = True
        if self._has_sent_events:
            super()._deliver(texts, outcome)
        elif isinstance(outcome, Failure):  # A status can still tell of it, in place of an event.
            super()._deliver([], outcome)
        else:  # The call stays open until its document has been made.
            self.connection.outbox.put_nowait(outcome)
