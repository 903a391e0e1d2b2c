"""One stream as the event loop sees it: messages in, replies out, and the time limits."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Sequence

from streamdp.errors import StreamdpError
from streamdp.server.decoding.resources import Resources
from streamdp.server.decoding.session import Session
from streamdp.server.faults import Fault
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.monitoring.table import Series
from streamdp.server.network.connection import Connection
from streamdp.server.protocols.jobs import Done, Failure, Job, WireProtocol, with_defaults

_LONG_FILE_SECONDS = 30.0
_PINGS_PER_TIMEOUT = 3
_TIMEOUTS_BEFORE_AUDIO = 10
"""For clients that cannot show life. A telephone call connects long before its first prompt."""

PING = b""
"""In a connection's outbox, this asks for a pong, if the framing has them."""

OnEnd = Callable[["Call"], None]


class Call:
    _idle_advice = "an empty binary message keeps a stream open"

    def __init__(
        self,
        connection: Connection,
        protocol: WireProtocol,
        shared: Resources,
        on_end: OnEnd,
    ) -> None:
        self.connection, self._protocol, self._shared = connection, protocol, shared
        self._on_end: OnEnd | None = on_end
        self._loop = asyncio.get_running_loop()
        self._id = secrets.token_hex(8)
        self._session = Session(self._id, protocol, self, shared)
        self._began = self._last_active = self._last_ping = time.monotonic()
        if protocol.sign_of_life == "tcp":
            connection.probe(shared.settings.idle_timeout)
        self._counted_seconds = 0.0
        self._count_for_token(metrics.TOKEN_OPENED, 1)
        self._count_for_token(metrics.TOKEN_STREAMS, 1)
        peer, token = connection.peer, connection.bearer.name
        log("stream opened", stream=self._id, protocol=protocol.name, peer=peer, token=token)

    # For the worker.

    @property
    def is_live(self) -> bool:
        return self._session.pace.is_live

    @property
    def weight(self) -> float:
        return self._session.weight

    @property
    def is_long_file(self) -> bool:
        """Whether this is far ahead of real time, and still coming."""
        session = self._session
        return not session.pace.is_live and (
            session.inbox.is_half_full
            or (session.pace.ahead > _LONG_FILE_SECONDS and session.has_work)
        )

    def drain(self) -> None:
        self._session.drain()

    def interrupt(self, fault: Fault) -> None:
        self._session.interrupt(fault)

    def cut(self, error: StreamdpError) -> None:
        """End without the decoder, which has not loaded or does not answer."""
        failure = Failure.of(error)
        self._deliver(self._protocol.write([failure]), failure)

    def watch(self, now: float) -> None:
        """Enforce the time limits. Call this regularly."""
        self._count_input()
        timeout = self._shared.settings.idle_timeout
        if self.connection.is_reset:
            self.connection.abort()
        elif self.connection.unread_seconds(now) > timeout:
            self._end(Failure("timeout", f"the client read nothing for {timeout:g} seconds"))
            self.connection.abort()
        else:
            self._watch_input(now, timeout)

    def _watch_input(self, now: float, timeout: float) -> None:
        if self._session.inbox.size:
            self._last_active = now
        if self._protocol.sign_of_life != "tcp":
            self._ping_if_quiet(now, timeout)
        elif self._session.meter.seconds:
            return
        else:
            timeout *= _TIMEOUTS_BEFORE_AUDIO
        if now - max(self._last_active, self.connection.heard) > timeout:
            problem = f"nothing came for {timeout:g} seconds; {self._idle_advice}"
            self.on_fault(Fault("timeout", problem))

    def _ping_if_quiet(self, now: float, timeout: float) -> None:
        # While we are not reading, only a write can show that the client has gone.
        is_unread = self._session.inbox.is_half_full
        quiet_since = self._last_ping if is_unread else max(self._last_ping, self._last_active)
        if now - quiet_since > timeout / _PINGS_PER_TIMEOUT:
            self._last_ping = now
            self.connection.send([PING])

    # For the connection.

    @property
    def is_full(self) -> bool:
        return self._session.inbox.is_full

    def on_message(self, message: bytes | str) -> None:
        try:
            self.take(self._protocol.read(message), len(message))
        except StreamdpError as error:
            self.on_fault(error)

    def take(self, jobs: Sequence[Job], size: int) -> None:
        """The jobs of a message of `size` bytes. Those that come after the end are ignored."""
        self._last_active, settings = time.monotonic(), self._shared.settings
        if settings.phrases or settings.grammar:
            jobs = [with_defaults(job, settings) for job in jobs]
        if not self._session.is_ending:
            self._session.submit(jobs, size, self._last_active)

    def on_pong(self) -> None:
        if self._protocol.sign_of_life == "pong":
            self._last_active = time.monotonic()

    def on_fault(self, error: StreamdpError) -> None:
        self.take([error.with_traceback(None)], 0)

    def on_writable(self) -> None:
        self._shared.scheduler.wake(self._session)

    def on_gone(self) -> None:
        self._end(None)

    # For the session, on its threads.

    @property
    def is_congested(self) -> bool:
        return self.connection.is_congested

    @property
    def is_stalled(self) -> bool:
        return self.connection.is_stalled

    def post(self, texts: list[bytes], outcome: Done | Failure | None) -> None:
        self._loop.call_soon_threadsafe(self._deliver, texts, outcome)

    def want_input(self) -> None:
        self._loop.call_soon_threadsafe(self.connection.has_room.set)

    def _deliver(self, texts: list[bytes], outcome: Done | Failure | None) -> None:
        if self._on_end:
            self.connection.send(texts)
            if outcome:  # Before it is written, so a client who calls again finds its place free.
                self._end(outcome)
                self._conclude(outcome)

    def _conclude(self, outcome: Done | Failure) -> None:
        self.connection.outbox.put_nowait(outcome)

    def _end(self, outcome: Done | Failure | None) -> None:
        on_end, self._on_end = self._on_end, None
        if not on_end:
            return
        on_end(self)
        self._session.drop()
        failure = outcome if isinstance(outcome, Failure) else None
        if failure:
            self._shared.row.add(metrics.ERRORS, 1, failure.code)
        self._shared.row.add(metrics.DROPPED, outcome is None)
        self._count_for_token(metrics.TOKEN_STREAMS, -1)
        self._count_input()
        input_seconds, finals = self._totals()
        log(
            "stream closed",
            logging.WARNING if failure and failure.code != "shutting_down" else logging.INFO,
            stream=self._id,
            outcome=failure.code if failure else "done" if outcome else "dropped",
            detail=failure and failure.message,
            seconds=round(time.monotonic() - self._began, 3),
            input_seconds=round(input_seconds, 3),
            finals=finals,
            token=self.connection.bearer.name,
        )

    def _count_input(self) -> None:
        counted, self._counted_seconds = self._counted_seconds, self._totals()[0]
        self._count_for_token(metrics.TOKEN_SECONDS, self._counted_seconds - counted)

    def _count_for_token(self, series: Series, amount: float) -> None:
        if slot := self.connection.bearer.slot:
            self._shared.row.add(series, amount, slot)

    def _totals(self) -> tuple[float, int]:
        """The seconds of input, and the finals."""
        return self._session.meter.seconds, self._session.meter.finals
