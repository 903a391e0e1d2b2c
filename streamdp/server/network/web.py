"""A connection to the main port: an HTTP request, and then its response or websocket messages."""

from collections.abc import Callable

from websockets.frames import Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import State

from streamdp.errors import StreamdpError
from streamdp.server.network import pages
from streamdp.server.network.connection import READ_BYTES, Connection, Receiver
from streamdp.server.network.http import Exchange
from streamdp.server.network.wire import Incoming, Wire


class WebConnection(Connection):
    def __init__(
        self,
        on_open: Callable[[Connection], None],
        on_request: Callable[["WebConnection", Request], None],
        on_lost: Callable[[Connection], None],
    ) -> None:
        super().__init__(on_open, on_lost)
        self._on_request = on_request
        self._http = Exchange()
        self._wire: Wire | None = None
        self.extra_headers: dict[str, str] = {}
        """For the response, whatever it turns out to be."""
        self.refusal: Callable[[StreamdpError], Response] = pages.refusal
        """Makes the response for an error, in the form of the path's protocol."""

    # As plain HTTP.

    @property
    def is_answered(self) -> bool:
        return self._http.is_answered

    def accept_body(self, receiver: Receiver) -> None:
        """Its messages are the pieces of the request's body, and then `END_OF_BODY`."""
        self._receiver = receiver
        self._write(self._http.go_ahead())

    def respond(self, response: Response) -> None:
        """Answer, and hang up."""
        self.begin_response(response)
        self._end_response()

    def begin_status_line(self) -> None:
        """Send the bytes that the response will begin with, whatever it turns out to be."""
        self._write(self._http.begin_early())

    def begin_response(self, response: Response) -> None:
        """`send` adds to its body, and `close` ends it."""
        response.headers.update(self.extra_headers)
        self._write(self._http.begin(response))

    def _end_response(self) -> None:
        if not self._http.is_over:
            self._write(self._http.end())
            self._hang_up(is_client_sending=self._http.is_client_sending)

    def _read_http(self, data: bytes) -> int:
        count = 0
        for item in () if self._http.is_over else self._http.read(data):
            count += 1
            if isinstance(item, Request):
                self._on_request(self, item)
            elif self._receiver:
                self._take(item)
            elif isinstance(item, StreamdpError):
                self.respond(self.refusal(item))
            if self._wire and (leftover := self._http.leftover):
                return self._read_frames(self._wire, leftover)
            if self._wire or self._http.is_over:
                break
        return count

    # As a websocket.

    def upgrade(self, wire: Wire, handshake: Response, receiver: Receiver | None) -> None:
        self._wire, self._receiver = wire, receiver
        if receiver is None:  # A client that is only to be told why not may not fill our memory.
            wire.max_message_size = READ_BYTES
        self._write(handshake.serialize())

    def ping(self) -> None:
        if self._wire and self._wire.state is State.OPEN:
            self._wire.send_ping(b"")
            self._flush(self._wire)

    def _read_frames(self, wire: Wire, data: bytes) -> int:
        if wire.overflowed or wire.eof_sent:
            return 0
        incoming = wire.read(data)
        for item in incoming:
            self._take(item)
        if self._receiver and not incoming:
            self._receiver.on_part()
        if wire.overflowed and not self._receiver:
            self._hang_up()
        if wire.writes:
            self._flush(wire)
        return len(incoming)

    def _flush(self, wire: Wire) -> None:
        writes = wire.data_to_send()
        self._write(b"".join(writes))
        if writes and not writes[-1]:  # This is how `websockets` asks for the end of the output.
            self._hang_up()

    # As either.

    def send(self, texts: list[bytes]) -> None:
        if self._wire is None:
            if not self._http.is_over:
                self._write(self._http.more(b"".join(texts)))
        elif self._wire.state is State.OPEN:
            for text in texts:
                self._wire.send_text(text)
            self._flush(self._wire)

    def eof_received(self) -> bool:
        """A websocket has its own way to close, so its client has gone."""
        return self._wire is None and super().eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._wire:
            self._wire.free()

    def _read(self, data: bytes) -> int:
        return self._read_frames(self._wire, data) if self._wire else self._read_http(data)

    def _say_goodbye(self, code: int, reason: str) -> None:
        if self._wire is None:
            self._end_response()
        elif self._wire.state is State.OPEN:
            self._wire.close(code, reason)
            self._flush(self._wire)

    def _take(self, item: Incoming) -> None:
        receiver = self._receiver
        if receiver is None:
            return
        if isinstance(item, (bytes, str)):
            receiver.on_message(item)
        elif isinstance(item, StreamdpError):
            receiver.on_fault(item)
        elif isinstance(item, Frame) and item.opcode is Opcode.PONG:
            receiver.on_pong()
        elif isinstance(item, Frame) and item.opcode is not Opcode.PING:
            receiver.on_part()
