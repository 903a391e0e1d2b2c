"""A call whose input is a posted file. That is stored first, and then read as the session asks.

The form's other fields may come after the file, and an MP4 file's index may come last.
"""

import asyncio
import contextlib
import json
import logging
import threading
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from websockets.http11 import Response

from streamdp.errors import StreamdpError
from streamdp.events import Notice
from streamdp.server.decoding.resources import Resources
from streamdp.server.faults import Fault
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.network import pages
from streamdp.server.network.call import Call, OnEnd
from streamdp.server.network.http import END_OF_BODY
from streamdp.server.network.web import WebConnection
from streamdp.server.protocols.jobs import Command, Done, End, Failure, Start, WireProtocol
from streamdp.system.scratch import ScratchFile

if TYPE_CHECKING:
    from streamdp.audio.files import AudioFile

WARNINGS_HEADER = "Streamdp-Warnings"
MAX_SECONDS = 24 * 3600
"""A small file can hold years of silence."""
_STALL_SECONDS, _STALL_BYTES = 10.0, 1024
"""An upload has stalled if so little comes in so long."""
_WORK_SECONDS, _REST_SECONDS = 0.002, 0.008
"""However fast a client is, receiving its file takes a small share of the event loop."""
_BLOCK_BYTES = 256 * 1024
_EVENT_STREAM_COMMENT = b":\n\n"
_MAX_HEADER_WARNINGS, _MAX_HEADER_MESSAGE = 5, 200
"""Proxies refuse a response whose headers pass a few kilobytes."""


class Store(Protocol):
    """Takes a request's body as it arrives."""

    fields: dict[str, list[str]]

    def feed(self, data: bytes) -> None: ...

    def finish(self) -> ScratchFile:
        """The file, which the caller must close."""

    def discard(self) -> None: ...


class FileProtocol(WireProtocol, Protocol):
    notices: list[Notice]

    @property
    def is_streamed(self) -> bool:
        """Whether `write` gives server-sent events. If not, the answer is `document`."""

    def configure(self, fields: Mapping[str, list[str]]) -> None: ...

    def start(self, rate: int) -> Start: ...

    def file_ended(self, seconds: float, notices: list[Notice]) -> None: ...

    def document(self) -> tuple[bytes | str, str]:
        """The body and its type."""


class Upload(Call):
    _connection: WebConnection
    _protocol: FileProtocol

    def __init__(
        self,
        connection: WebConnection,
        protocol: FileProtocol,
        form: Store,
        shared: Resources,
        on_end: OnEnd,
    ) -> None:
        super().__init__(connection, protocol, shared, on_end)
        self._form: Store | None = form
        """Until it is whole."""
        self._recent_bytes, self._work_seconds = 0, 0.0
        self._has_room = threading.Event()
        self._error: StreamdpError | None = None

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
        if self._form and now - self._last_active > seconds:
            problem = f"under {_STALL_BYTES:,} bytes came in {seconds:g} seconds"
            self.cut(Fault("timeout", f"the upload has stalled: {problem}"))

    # The way in.

    @property
    def owes_answer(self) -> bool:
        return self._form is None

    def on_half_close(self) -> None:
        """A client that has left answers any bytes with a reset, and one that waits does not."""
        super().on_half_close()
        if self._connection.is_answered:
            self._connection.send([_EVENT_STREAM_COMMENT])
        else:
            self._connection.begin_status_line()

    def on_message(self, message: Any) -> None:
        if self._form is None:
            return
        try:
            if message == END_OF_BODY:
                self._begin(self._form)
            else:
                self._receive(self._form, message)
        except StreamdpError as error:
            self.cut(error)

    def on_fault(self, error: StreamdpError) -> None:
        self.cut(error)

    def want_input(self) -> None:
        self._has_room.set()

    def _receive(self, form: Store, data: bytes) -> None:
        began = time.thread_time()
        form.feed(data)
        self._work_seconds += time.thread_time() - began
        if self._work_seconds > _WORK_SECONDS:
            self._connection.rest(_REST_SECONDS * self._work_seconds / _WORK_SECONDS)
            self._work_seconds = 0.0
        self._recent_bytes += len(data)
        if self._recent_bytes >= _STALL_BYTES:
            self._recent_bytes, self._last_active = 0, time.monotonic()

    def _begin(self, form: Store) -> None:
        file = form.finish()
        self._protocol.configure(form.fields)
        self._form = None
        threading.Thread(target=self._read_file, args=[file], name="upload", daemon=True).start()

    def _read_file(self, file: ScratchFile) -> None:
        """On a thread of its own, which stays at most an inbox ahead of the decoder."""
        try:
            with file:
                self._submit_audio(file)
        except StreamdpError as error:
            self._on_loop(self.cut, error)
        except Exception:
            self._on_loop(self.cut, self._internal_fault())
        self._on_loop(self._shared.row.add, metrics.CPU_SECONDS, time.thread_time(), "input")

    def _submit_audio(self, file: ScratchFile) -> None:
        from streamdp.audio.files import AudioFile  # Not at launch: it loads NumPy.

        with AudioFile(file, max_seconds=MAX_SECONDS) as audio:
            self._on_loop(self._submit, self._protocol.start(audio.rate))
            if (seconds := self._submit_samples(audio)) is not None:
                self._on_loop(self._finish, seconds, audio.notices)

    def _submit_samples(self, audio: "AudioFile") -> float | None:
        """Their seconds, or None if the call has ended meanwhile."""
        block, samples = bytearray(), 0
        for piece in audio:
            samples += len(piece)
            block += piece.astype("<f4", copy=False).tobytes()
            if len(block) >= _BLOCK_BYTES:
                if not self._submit_and_wait(bytes(block)):
                    return None
                block.clear()
        self._on_loop(self._submit_block, bytes(block))
        return samples / audio.rate

    def _submit_and_wait(self, data: bytes) -> bool:
        """Whether more is wanted."""
        self._has_room.clear()
        if self._on_end:
            self._on_loop(self._submit_block, data)
            self._has_room.wait()
        return self._on_end is not None

    def _on_loop(self, action: Callable[..., object], *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # The worker has stopped.
            self._loop.call_soon_threadsafe(action, *arguments)

    def _submit(self, command: Command) -> None:
        self._queue([command], 0, time.monotonic())

    def _submit_block(self, data: bytes) -> None:
        self._session.submit(self._protocol.read(data), len(data), time.monotonic())
        if not self._session.inbox.is_full:
            self._has_room.set()

    def _finish(self, seconds: float, notices: list[Notice]) -> None:
        for notice in notices:
            self._shared.row.add(metrics.WARNINGS, 1)
            log("stream warned", stream=self._id, code=notice.code)
        self._protocol.file_ended(seconds, notices)
        self._submit(End())

    # The way back.

    def _deliver(self, texts: list[bytes], outcome: Done | Failure | None) -> None:
        if not self._on_end:
            return
        if isinstance(outcome, Failure) and not self._connection.is_answered:
            error = self._error or Fault(outcome.code, outcome.message)
            self._answer(self._connection.refusal(error), outcome)
        elif self._protocol.is_streamed:
            if not self._connection.is_answered:
                self._connection.begin_response(pages.response(200, None, "text/event-stream"))
            super()._deliver(texts, outcome)
        else:  # Hours of subtitles take too long for the event loop, or for the decoding thread.
            self._loop.run_in_executor(None, self._document).add_done_callback(self._send_document)

    def _document(self) -> Response:
        response = pages.response(200, *self._protocol.document())
        if notices := self._protocol.notices[:_MAX_HEADER_WARNINGS]:
            brief = [{"code": n.code, "message": n.message[:_MAX_HEADER_MESSAGE]} for n in notices]
            response.headers[WARNINGS_HEADER] = json.dumps(brief)
        return response

    def _send_document(self, made: asyncio.Future[Response]) -> None:
        try:
            response = made.result()
        except Exception:
            self.cut(self._internal_fault())
        else:
            if self._on_end:
                self._answer(response, Done())

    def _internal_fault(self) -> Fault:
        log("upload failed", logging.ERROR, trace=True, stream=self._id)
        return Fault("internal", f"the server failed; its log names stream {self._id}")

    def _answer(self, response: Response, outcome: Done | Failure) -> None:
        self._connection.begin_response(response)
        super()._deliver([], outcome)

    def _end(self, outcome: Done | Failure | None) -> None:
        super()._end(outcome)
        self._has_room.set()
        form, self._form = self._form, None
        if form:
            form.discard()
