"""One socket, with the limits that neither aiohttp nor asyncio's streams have.

A connection stands between asyncio and the protocol that parses the client's bytes. To asyncio it
is the protocol, and to the parser it is the transport. So it sees every byte and every close.
"""

import asyncio
import contextlib
import math
import socket
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from typing import TYPE_CHECKING, Any, cast

from streamdp.errors import StreamdpError
from streamdp.server.network.access import Bearer
from streamdp.server.protocols.jobs import Done, Failure
from streamdp.server.settings import MAX_UNSENT_BYTES

if TYPE_CHECKING:
    from streamdp.server.network.call import Call
    from streamdp.server.network.registry import Registry

READ_BYTES = 32 * 1024
_READ_BUFFER = memoryview(bytearray(READ_BYTES))
"""Shared, since each read is copied before the next. Small, so that no client holds the loop."""
_WORK_SECONDS, _REST_SECONDS = 0.002, 0.008
"""After so much work on one client's bytes, reading rests. So however fast a client is, it takes
a small share of the event loop."""
_MESSAGES_PER_REST = 200
"""So many messages earn a rest too, since timing each would cost as much as reading it."""
_PROBES = 3
_MAX_PROBE_SECONDS = 32_767
"""Linux takes no more."""


class Connection(asyncio.BufferedProtocol, asyncio.Transport):
    def __init__(self, parser: asyncio.Protocol, registry: "Registry") -> None:
        self._parser, self._registry = parser, registry
        self._written = self._delivered = self._messages = 0
        self._sent_early = b""
        self._work_seconds = 0.0
        self._is_closed = self._is_resting = self._is_parser_full = False
        self._progress = self._heard_before = time.monotonic()
        self.heard = self._progress
        """When bytes last came that were not a ping or a pong."""
        self.waiting_since = self._progress
        """When a handshake, opening or closing, began to wait for the client."""
        self.calls: list[Call] = []
        """The open calls. There is more than one only for Deepgram's `multichannel`."""
        self.outbox: asyncio.Queue[bytes | Done | Failure | None] = asyncio.Queue()
        """The messages to send, and last the outcome, which is None if the client has left."""
        self.has_room = asyncio.Event()
        """Set this when `wait_for_room` may have no more reason to wait."""
        self.input_ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.is_congested = False
        """The client is not taking what we send as fast as we send it."""
        self.is_stalled = False
        """So much is unsent that we neither read nor decode for this client."""
        self.is_saying_goodbye = False
        self.bearer = Bearer()

    # For the calls, and the coroutines that serve them.

    @property
    def peer(self) -> str:
        address = self.get_extra_info("peername")
        return address[0] if address else "unknown"

    @property
    def is_reset(self) -> bool:
        """Whether a client that stopped sending has gone altogether. No read can show that."""
        client = self.get_extra_info("socket")
        is_open = self.input_ended.done() and not self.is_closing()
        return is_open and bool(client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))

    def send(self, texts: list[bytes]) -> None:
        for text in texts:
            self.outbox.put_nowait(text)

    async def relay(
        self, reading: Coroutine[Any, Any, None], write: Callable[[bytes], Awaitable[None]]
    ) -> Done | Failure | None:
        """Run `reading`, and `write` the messages in the outbox, until the outcome comes."""
        async with asyncio.TaskGroup() as tasks:
            reader = tasks.create_task(reading)
            while isinstance(item := await self.outbox.get(), bytes):
                with contextlib.suppress(ConnectionError):  # The outbox will soon say so too.
                    await write(item)
            reader.cancel()
        return item

    async def wait_for_room(self) -> None:
        """Call this after each message. While it waits, TCP slows the client down."""
        self._messages += 1
        if self._messages % _MESSAGES_PER_REST == 0:
            await asyncio.sleep(_REST_SECONDS)
        while self.is_stalled or any(call.is_full for call in self.calls):
            self.has_room.clear()
            await self.has_room.wait()

    def fail(self, error: StreamdpError) -> None:
        """End the calls with this error, after the words so far."""
        for call in self.calls:
            call.on_fault(error)

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Time some work on the client's bytes, and follow it with a rest from reading."""
        began = time.thread_time()
        yield
        self._work_seconds += time.thread_time() - began
        if self._work_seconds > _WORK_SECONDS and not self._is_resting:
            rest, self._work_seconds = _REST_SECONDS * self._work_seconds / _WORK_SECONDS, 0.0
            asyncio.get_running_loop().call_later(rest, self._set_resting, False)
            self._set_resting(True)

    def _set_resting(self, is_resting: bool) -> None:
        self._is_resting = is_resting
        self._control_reading()

    def _control_reading(self) -> None:
        if self.is_closing():
            return
        if self._is_resting or self._is_parser_full:
            self._transport.pause_reading()
        else:
            self._transport.resume_reading()

    def drop_calls(self) -> None:
        for call in list(self.calls):
            call.on_gone()

    def ignore_last_read(self) -> None:
        """The bytes that came last were a ping or a pong, which keep no stream open."""
        self.heard = self._heard_before

    def write_early(self, beginning: bytes) -> None:
        """Send what the next write is sure to begin with. That write then leaves it out."""
        self.write(beginning)
        self._sent_early = beginning

    def probe(self, seconds: float) -> None:
        """Have TCP itself end the connection if the client's machine is silent for this long."""
        interval = min(math.ceil(seconds / (_PROBES + 1)), _MAX_PROBE_SECONDS)
        self._set_option(socket.SOL_SOCKET, "SO_KEEPALIVE", 1)
        for name, value in {
            "TCP_KEEPIDLE": interval,
            "TCP_KEEPALIVE": interval,  # The same, on macOS.
            "TCP_KEEPINTVL": interval,
            "TCP_KEEPCNT": _PROBES,
            "TCP_USER_TIMEOUT": 1000 * interval * (_PROBES + 1),  # If our last reply is lost.
        }.items():
            self._set_option(socket.IPPROTO_TCP, name, value)

    def unread_seconds(self, now: float) -> float:
        """For how long output has waited with the client taking none. Call this regularly."""
        unsent = self._transport.get_write_buffer_size()
        if not unsent or self._written - unsent > self._delivered:
            self._delivered, self._progress = self._written - unsent, now
        if unsent and self.is_saying_goodbye:  # A slow reader cannot answer an unseen close.
            self.waiting_since = now
        return now - self._progress

    def _set_option(self, level: int, name: str, value: int) -> None:
        if hasattr(socket, name):
            with contextlib.suppress(OSError):  # The client may be gone already.
                self.get_extra_info("socket").setsockopt(level, getattr(socket, name), value)

    # As asyncio's protocol. The parser is not told to pause its writing, so it never waits.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._set_option(socket.IPPROTO_TCP, "TCP_NODELAY", 1)
        self._registry.opened(self)
        self._parser.connection_made(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return _READ_BUFFER

    def buffer_updated(self, nbytes: int) -> None:
        if self._is_closed:
            return
        self._heard_before, self.heard = self.heard, time.monotonic()
        data = bytes(_READ_BUFFER[:nbytes])
        if nbytes < READ_BYTES:  # A client that does not fill a read is no flood.
            self._parser.data_received(data)
        else:
            with self.working():
                self._parser.data_received(data)

    def eof_received(self) -> bool:
        """Whether to stay open for an answer that may be owed. Under TLS, asyncio cannot."""
        if self._is_closed or not (self._transport.can_write_eof() and self._parser.eof_received()):
            return False
        if not self.input_ended.done():  # After a pause in reading, the end is read again.
            self.input_ended.set_result(None)
        return True

    def pause_writing(self) -> None:
        self.is_congested = True

    def resume_writing(self) -> None:
        self.is_congested = self.is_stalled = False
        self.has_room.set()
        for call in self.calls:
            call.on_writable()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()
        self.input_ended.cancel()
        self._parser.connection_lost(exc)
        self._registry.lost(self)

    # As the parser's transport.

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._transport.get_extra_info(name, default)

    def is_closing(self) -> bool:
        return self._is_closed or self._transport.is_closing()

    def pause_reading(self) -> None:
        self._is_parser_full = True
        self._control_reading()

    def resume_reading(self) -> None:
        self._is_parser_full = False
        self._control_reading()

    def write(self, data: bytes | bytearray | memoryview) -> None:
        data, self._sent_early = data[len(self._sent_early) :], b""
        if not self.is_closing():
            self._written += len(data)
            self._transport.write(data)
            if self.is_congested and self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                self.is_stalled = True

    def close(self) -> None:
        """Stop sending, but read on: unread input would reset the socket, and lose our answer."""
        self.drop_calls()
        self.outbox.put_nowait(None)
        if not self.is_closing():
            self._transport.resume_reading()
            self.waiting_since = time.monotonic()
            if self.input_ended.done() or not self._transport.can_write_eof():
                self._transport.close()
            else:
                with contextlib.suppress(OSError):
                    self._transport.write_eof()
        self._is_closed = True

    def abort(self) -> None:
        self._transport.abort()
