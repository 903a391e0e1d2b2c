"""A session carried over websockets, with a new connection whenever one fails."""

import asyncio
import random
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from .address import Address
from .connection import Connection, Unreachable
from .errors import ClientError, Interruption
from .events import Event, Notice
from .payload import Data
from .session import Session

FIRST_DELAY_SECONDS = 0.1
LONGEST_DELAY_SECONDS = 3.0
HEALTHY_SECONDS = 10.0
"""A connection that lasts this long ends an outage, even if it settles nothing."""
KEEP_ALIVE_SECONDS = 5.0
STALL_SECONDS = 10.0
"""How long a full buffer waits for the daemon to settle some of it."""


class AsyncStream:
    """One recognition. Enter it with `async with`, send input, and iterate over its events."""

    def __init__(self, address: Address, session: Session, retry_seconds: float) -> None:
        self._address = address
        self._session = session
        self._retry_seconds = retry_seconds
        self._events: asyncio.Queue[Event | None] = asyncio.Queue()
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._error: Exception | None = None
        self._finished = False
        self._connected = False

    @property
    def id(self) -> str:
        """The daemon's name for the current connection, as in its log."""
        return self._session.ready.get("id", "")

    @property
    def model(self) -> str:
        return self._session.ready.get("model", "")

    async def __aenter__(self) -> Self:
        if self._task:
            raise ClientError("a stream can be entered only once; open another")
        self._task = asyncio.create_task(self._run())
        try:
            await self._until(lambda: bool(self._session.ready) or self._finished)
        except asyncio.CancelledError:
            self._task.cancel()
            raise
        if self._error and not self._session.ready:
            raise self._error
        return self

    async def __aexit__(self, *exception: object) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def send(self, data: Data) -> None:
        """Send bytes, an array or a list of phone slots. Waits while the buffer is full."""
        while not await self._until(self._has_room, STALL_SECONDS):
            if self._connected and self._session.all_sent:
                self._session.overrun()  # It needs more input before it can settle any.
        self._check_running()
        self._session.send(data)
        self._notify()
        await asyncio.sleep(0)  # A caller that only sends must not starve the connection.

    async def flush(self) -> None:
        """End the segment here. It gets a final, even if nothing was said."""
        self._command("flush")

    async def update(self, **fields: Any) -> None:
        """Change `phrases`, `grammar`, `endpoint` or `eagerness`, as the protocol's `update`."""
        self._command("update", fields)

    async def end(self) -> None:
        """Say that no more input will come. The events stop after the last final."""
        if not self._session.ended and not self._finished:
            self._command("end")

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        self._check_entered()
        if (event := await self._events.get()) is not None:
            return event
        self._events.put_nowait(None)
        raise self._error or StopAsyncIteration

    def _command(self, kind: str, fields: dict[str, Any] | None = None) -> None:
        self._check_running()
        self._session.command(kind, fields)
        self._notify()

    def _warn(self, code: str, message: str) -> None:
        self._events.put_nowait(Notice(code, message))

    def _check_entered(self) -> None:
        if not self._task:
            raise ClientError("enter the stream first: `with client.stream(...) as stream`")

    def _check_running(self) -> None:
        self._check_entered()
        if self._finished:
            raise self._error or ClientError("the stream has ended; open another")

    def _has_room(self) -> bool:
        return self._finished or not self._session.full

    def _notify(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _until(self, condition: Callable[[], bool], seconds: float | None = None) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._changed.wait()
        return condition()

    async def _run(self) -> None:
        try:
            await self._keep_connected()
        except Exception as error:
            self._error = error
        finally:
            self._finished = True
            self._events.put_nowait(None)
            self._notify()

    async def _keep_connected(self) -> None:
        session = self._session
        delay, deadline = 0.0, None
        while True:
            settled, began = session.settled, time.monotonic()
            try:
                return await self._converse()
            except Interruption as error:
                failure, now = error, time.monotonic()
            if session.complete:
                return None
            was_connected, self._connected = self._connected, False
            if isinstance(failure, Unreachable) and deadline is None:
                raise ClientError(str(failure), failure.code)
            if reason := session.why_not_resume():
                raise ClientError(f"{failure}, and {reason}", "connection_lost")
            healthy = session.settled > settled or (was_connected and now - began > HEALTHY_SECONDS)
            if deadline is None or healthy:
                delay, deadline = FIRST_DELAY_SECONDS, now + self._retry_seconds
            if now >= deadline:
                tried = f" (tried for {self._retry_seconds:g} s)" if self._retry_seconds else ""
                code = "connection_lost" if session.ready else failure.code
                raise ClientError(f"{failure}{tried}", code)
            if was_connected:
                self._warn("reconnecting", f"{failure}; reconnecting")
            # The jitter keeps the clients of one dead server from all returning at once.
            pause = failure.retry_after + delay * random.uniform(0.5, 1)
            await asyncio.sleep(min(pause, deadline - now))
            delay = min(2 * delay, LONGEST_DELAY_SECONDS)

    async def _converse(self) -> None:
        session, earlier = self._session, self._session.ready
        start = session.start()
        connection = await Connection.open(self._address)
        writer = None
        try:
            await connection.send(start)
            while not session.done:
                if (event := session.receive(await connection.receive())) is not None:
                    self._events.put_nowait(event)
                if not writer and session.ready is not earlier:
                    writer = asyncio.create_task(self._write(connection))
                    self._connected = True
                    if earlier:
                        self._warn("resumed", "connected again")
                self._notify()
        finally:
            if writer:
                writer.cancel()
            await connection.close()

    async def _write(self, connection: Connection) -> None:
        session = self._session
        while not (session.ended and session.all_sent):
            waiting = await self._until(lambda: not session.all_sent, KEEP_ALIVE_SECONDS)
            await connection.send(session.next_message() if waiting else b"")
            self._notify()
            await asyncio.sleep(0)
