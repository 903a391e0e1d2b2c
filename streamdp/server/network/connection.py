"""One socket: an HTTP request, then websocket messages, with flow control in both directions.

This drives a `Wire` from asyncio's callbacks, so no message costs a task, a future or a timer.
"""

import asyncio
import contextlib
import socket
import time
from collections.abc import Callable
from typing import Protocol, cast

from websockets.frames import Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import State

from streamdp.errors import StreamdpError
from streamdp.server.network.wire import Incoming, Wire
from streamdp.server.settings import MAX_UNSENT_BYTES

_READ_BUFFER = memoryview(bytearray(32 * 1024))
"""Shared, since each read is parsed before the next. Small, so that no client holds the loop."""
_FLOOD_FRAMES = 100
_REST_SECONDS_PER_FRAME = 4e-5
"""A read with a flood of tiny frames is followed by a rest, several times as long as it took."""


class Receiver(Protocol):
    """What an upgraded connection reports to."""

    def on_message(self, message: bytes | str) -> None: ...

    def on_part(self) -> None:
        """More of a long message has come."""

    def on_pong(self) -> None: ...

    def on_fault(self, error: StreamdpError) -> None:
        """A message could not be read. The receiver should say why, and close."""

    def on_writable(self) -> None: ...

    def on_gone(self) -> None:
        """Nothing more can be sent."""


class Connection(asyncio.BufferedProtocol):
    def __init__(
        self,
        on_open: Callable[["Connection"], None],
        on_request: Callable[["Connection", Request], None],
        on_lost: Callable[["Connection"], None],
    ) -> None:
        self._on_open, self._on_request, self._on_lost = on_open, on_request, on_lost
        self._wire = Wire()
        self._receiver: Receiver | None = None
        self._holds: set[str] = set()
        self._written = self._delivered = 0
        self._progress = time.monotonic()
        self.is_congested = False
        """The client is not taking what we send as fast as we send it."""
        self.is_closing = False
        self.waiting_since = self._progress
        """When a handshake, opening or closing, began to wait for the client."""

    # What the owner of a connection can do.

    @property
    def peer(self) -> str:
        address = self._transport.get_extra_info("peername")
        return address[0] if address else "unknown"

    @property
    def is_stalled(self) -> bool:
        return "unsent" in self._holds

    def respond(self, response: Response) -> None:
        """Answer with plain HTTP, and hang up."""
        if self._wire.state is State.CONNECTING and not self._wire.eof_sent:
            self._wire.send_response(response)
            self._flush()

    def handshake(self, request: Request) -> Response:
        """The answer that would upgrade the connection, or that says why it cannot be."""
        return self._wire.accept(request)

    def upgrade(self, handshake: Response, receiver: Receiver | None) -> None:
        self._wire.send_response(handshake)
        self._receiver = receiver
        if receiver is None:  # A client that is only to be told why not may not fill our memory.
            self._wire.max_message_size = len(_READ_BUFFER)
        self._flush()

    def send(self, texts: list[bytes]) -> None:
        if self._wire.state is State.OPEN:
            for text in texts:
                self._wire.send_text(text)
            self._flush()

    def ping(self) -> None:
        if self._wire.state is State.OPEN:
            self._wire.send_ping(b"")
            self._flush()

    def close(self, code: int, reason: str = "") -> None:
        """Begin the closing handshake. Reading goes on: unread input would reset the socket."""
        self._receiver = None
        self.is_closing, self.waiting_since = True, time.monotonic()
        if self._wire.state is State.OPEN:
            self._wire.close(code, reason)
            self._flush()
        self.release("queued")

    def abort(self) -> None:
        self._transport.abort()

    def hold(self, reason: str) -> None:
        """Stop reading until every reason is released."""
        if not (self._holds or self._transport.is_closing()):
            self._transport.pause_reading()
        self._holds.add(reason)

    def release(self, reason: str) -> None:
        if reason in self._holds:
            self._holds.remove(reason)
            if not self._holds and not self._transport.is_closing():
                self._transport.resume_reading()

    def unread_seconds(self, now: float) -> float:
        """For how long output has waited with the client taking none. Call this regularly."""
        unsent = self._transport.get_write_buffer_size()
        if not unsent or self._written - unsent > self._delivered:
            self._delivered, self._progress = self._written - unsent, now
        if unsent and self.is_closing:  # A slow reader cannot answer a close that it has not seen.
            self.waiting_since = now
        return now - self._progress

    # What asyncio calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        with contextlib.suppress(OSError):  # The client may be gone already.
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._on_open(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return _READ_BUFFER

    def buffer_updated(self, nbytes: int) -> None:
        wire = self._wire
        if wire.overflowed or wire.eof_sent:
            return
        incoming = wire.read(bytes(_READ_BUFFER[:nbytes]))
        for item in incoming:
            self._take(item)
        if self._receiver and not incoming:
            self._receiver.on_part()
        if wire.overflowed and not self._receiver:
            self._hang_up()
        if wire.writes:
            self._flush()
        if len(incoming) > _FLOOD_FRAMES:
            self.hold("flood")
            rest = len(incoming) * _REST_SECONDS_PER_FRAME
            asyncio.get_running_loop().call_later(rest, self.release, "flood")

    def pause_writing(self) -> None:
        self.is_congested = True

    def resume_writing(self) -> None:
        self.is_congested = False
        self.release("unsent")
        if self._receiver:
            self._receiver.on_writable()

    def connection_lost(self, exc: Exception | None) -> None:
        self._leave_receiver()
        self._wire.free()
        self._on_lost(self)

    def _take(self, item: Incoming) -> None:
        receiver = self._receiver
        if receiver is None:
            if isinstance(item, Request) and not self._wire.eof_sent:
                self._on_request(self, item)
        elif isinstance(item, (bytes, str)):
            receiver.on_message(item)
        elif isinstance(item, StreamdpError):
            receiver.on_fault(item)
        elif isinstance(item, Frame) and item.opcode is Opcode.PONG:
            receiver.on_pong()
        elif isinstance(item, Frame) and item.opcode is not Opcode.PING:
            receiver.on_part()

    def _flush(self) -> None:
        writes = self._wire.data_to_send()
        if not writes or self._transport.is_closing():
            return
        data = b"".join(writes)
        self._written += len(data)
        self._transport.write(data)
        if not writes[-1]:  # This is how `websockets` asks for the end of the output.
            self._hang_up()
        elif self.is_congested and self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.hold("unsent")

    def _hang_up(self) -> None:
        self._leave_receiver()
        self.waiting_since = time.monotonic()
        if self._transport.can_write_eof():
            with contextlib.suppress(OSError):
                self._transport.write_eof()
        else:
            self._transport.close()

    def _leave_receiver(self) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver:
            receiver.on_gone()
