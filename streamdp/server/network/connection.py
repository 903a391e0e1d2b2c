"""One socket, with flow control in both directions. A subclass says how messages are framed.

It is driven by asyncio's callbacks, so no message costs a task, a future or a timer.
"""

import abc
import asyncio
import contextlib
import math
import socket
import time
from collections.abc import Callable
from typing import Any, Protocol, cast

from streamdp.errors import StreamdpError
from streamdp.server.network.access import Bearer
from streamdp.server.settings import MAX_UNSENT_BYTES

READ_BYTES = 32 * 1024
_READ_BUFFER = memoryview(bytearray(READ_BYTES))
"""Shared, since each read is parsed before the next. Small, so that no client holds the loop."""
_FLOOD_FRAMES = 100
_REST_SECONDS_PER_FRAME = 4e-5
"""A read with a flood of tiny frames is followed by a rest, several times as long as it took."""
_PROBES = 3
_MAX_PROBE_SECONDS = 32_767
"""Linux takes no more."""


class Receiver(Protocol):
    """What a connection reports to, once it has been let in."""

    @property
    def owes_answer(self) -> bool:
        """Whether a whole request has come, and has yet to be answered."""

    def on_message(self, message: Any) -> None: ...

    def on_part(self) -> None:
        """More of a long message has come."""

    def on_pong(self) -> None: ...

    def on_fault(self, error: StreamdpError) -> None:
        """A message could not be read. The receiver should say why, and close."""

    def on_half_close(self) -> None:
        """The client will send no more, but may be waiting for the answer that it is owed."""

    def on_writable(self) -> None: ...

    def on_gone(self) -> None:
        """Nothing more can be sent."""


class Connection(asyncio.BufferedProtocol, abc.ABC):
    def __init__(
        self, on_open: Callable[["Connection"], None], on_lost: Callable[["Connection"], None]
    ) -> None:
        self._on_open, self._on_lost = on_open, on_lost
        self._receiver: Receiver | None = None
        self._holds: set[str] = set()
        self._written = self._delivered = 0
        self._progress = time.monotonic()
        self.is_congested = False
        """The client is not taking what we send as fast as we send it."""
        self.is_closing = self.is_half_closed = False
        self.bearer = Bearer()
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

    @property
    def is_reset(self) -> bool:
        """Whether a client that stopped sending has gone altogether. No read can show that."""
        client = self._transport.get_extra_info("socket")
        is_open = self.is_half_closed and not self._transport.is_closing()
        return is_open and bool(client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))

    @abc.abstractmethod
    def send(self, texts: list[bytes]) -> None: ...

    def ping(self) -> None:
        """Ask for a pong, if the framing has them."""

    def close(self, code: int, reason: str = "") -> None:
        """Begin to say goodbye. Reading goes on: unread input would reset the socket."""
        self._receiver = None
        self.is_closing, self.waiting_since = True, time.monotonic()
        self._say_goodbye(code, reason)
        self.release("queued")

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

    def rest(self, seconds: float) -> None:
        """Stop reading for a while, and leave the event loop to other clients."""
        self.hold("rest")
        asyncio.get_running_loop().call_later(seconds, self.release, "rest")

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
        self._set_option(socket.IPPROTO_TCP, "TCP_NODELAY", 1)
        self._on_open(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return _READ_BUFFER

    def buffer_updated(self, nbytes: int) -> None:
        frames = self._read(bytes(_READ_BUFFER[:nbytes]))
        if frames > _FLOOD_FRAMES:
            self.rest(frames * _REST_SECONDS_PER_FRAME)

    def eof_received(self) -> bool:
        """Whether to stay open. Under TLS, asyncio cannot."""
        if self._receiver and self._receiver.owes_answer and self._transport.can_write_eof():
            self.is_half_closed = True
            self._receiver.on_half_close()
            return True
        return False

    def pause_writing(self) -> None:
        self.is_congested = True

    def resume_writing(self) -> None:
        self.is_congested = False
        self.release("unsent")
        if self._receiver:
            self._receiver.on_writable()

    def connection_lost(self, exc: Exception | None) -> None:
        self._leave_receiver()
        self._on_lost(self)

    # For the framing.

    @abc.abstractmethod
    def _read(self, data: bytes) -> int:
        """Pass on what has come, and return the number of frames in it."""

    @abc.abstractmethod
    def _say_goodbye(self, code: int, reason: str) -> None: ...

    def _write(self, data: bytes) -> None:
        if data and not self._transport.is_closing():
            self._written += len(data)
            self._transport.write(data)
            if self.is_congested and self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                self.hold("unsent")

    def _hang_up(self, *, is_client_sending: bool = False) -> None:
        self._leave_receiver()
        self.waiting_since = time.monotonic()
        if self.is_half_closed:
            self._transport.close()
        elif self._transport.can_write_eof():
            with contextlib.suppress(OSError):
                self._transport.write_eof()
        elif not is_client_sending:  # TLS cannot half close, and a reset would lose our answer.
            self._transport.close()

    def _set_option(self, level: int, name: str, value: int) -> None:
        if hasattr(socket, name):
            with contextlib.suppress(OSError):  # The client may be gone already.
                client = self._transport.get_extra_info("socket")
                client.setsockopt(level, getattr(socket, name), value)

    def _leave_receiver(self) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver:
            receiver.on_gone()
