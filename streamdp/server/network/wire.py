"""The websocket protocol without I/O: bytes in, and whole messages out.

The sans-I/O core of `websockets` does the work, except for the usual message of a live stream: one
small binary frame. Those come up to fifty times a second, and are unmasked directly.
"""

from websockets.frames import CloseCode, Frame, Opcode, apply_mask
from websockets.protocol import State
from websockets.server import ServerProtocol

from streamdp.errors import LimitError, RequestError, StreamdpError
from streamdp.server.network.access import choose_protocol
from streamdp.server.settings import MAX_BINARY_BYTES, MAX_TEXT_BYTES, MIB

_MAX_REASON_BYTES = 123
_DATA = (Opcode.TEXT, Opcode.BINARY, Opcode.CONT)
# From RFC 6455, section 5.2.
_WHOLE_BINARY = 0x82
_MASKED = 0x80
_LENGTH_FOLLOWS = 126
_MASK_BYTES = 4

Incoming = bytes | str | Frame | StreamdpError
"""A message; any other frame; or why a message cannot be read."""


class Wire(ServerProtocol):
    """It begins after the opening request, which it can only `accept`."""

    def __init__(self, max_text_bytes: int = MAX_TEXT_BYTES) -> None:
        super().__init__(
            state=State.OPEN,
            max_size=MAX_BINARY_BYTES,
            select_subprotocol=lambda _, offered: choose_protocol(offered),  # type: ignore[arg-type, return-value]
        )
        self.overflowed = False
        """A message was too large to read, so nothing after it can be read either."""
        self._max_text_bytes = max_text_bytes
        self._parts = bytearray()
        self._is_text = False
        self._unparsed = 0
        """Bytes given to `websockets` that it has not yet made frames of: 0 between frames."""

    def read(self, data: bytes) -> list[Incoming]:
        incoming: list[Incoming] = []
        if self._unparsed == 0 and self.current_size is None and self.state is State.OPEN:
            data = _read_small_binary(data, incoming)
        if data:
            self._read_any(data, incoming)
        return incoming

    def close(self, code: int, reason: str) -> None:
        reason = reason.encode()[:_MAX_REASON_BYTES].decode(errors="ignore")
        if self.overflowed:  # The client's answer could not be read.
            super().fail(code, reason)
        else:
            self.send_close(code, reason)

    def fail(self, code: CloseCode | int, reason: str = "") -> None:
        """Put off closing after an oversized message, until the words so far have been sent."""
        if code == CloseCode.MESSAGE_TOO_BIG:
            self.overflowed = True
        else:
            super().fail(code, reason)

    def free(self) -> None:
        """End the parser. It refers to itself, so its buffers would wait for the collector."""
        self.state = State.CLOSED
        self.parser.close()

    def _read_any(self, data: bytes, incoming: list[Incoming]) -> None:
        self.receive_data(data)
        self._unparsed += len(data)
        for event in self.events_received():
            if isinstance(event, Frame):
                self._unparsed -= _size_on_the_wire(event)
                incoming.append(self._assemble(event) if event.opcode in _DATA else event)
        if self.overflowed:
            incoming.append(self._too_large("a message", MAX_BINARY_BYTES))

    def _assemble(self, frame: Frame) -> Incoming:
        """The message that this frame completes, or else the frame."""
        if frame.opcode is Opcode.BINARY and frame.fin:
            return bytes(frame.data)
        if frame.opcode is not Opcode.CONT:
            self._is_text = frame.opcode is Opcode.TEXT
        self._parts += frame.data
        if self._is_text and len(self._parts) > self._max_text_bytes:
            return self._too_large("a text message", self._max_text_bytes)
        if not frame.fin:
            return frame
        parts, self._parts = self._parts, bytearray()
        try:
            return parts.decode() if self._is_text else bytes(parts)
        except UnicodeDecodeError:
            return RequestError("a text message is not UTF-8; send data as binary")

    def _too_large(self, what: str, limit: int) -> LimitError:
        self._parts.clear()
        return LimitError(f"{what} is over the limit of {limit // MIB} MiB")


def _read_small_binary(data: bytes, messages: list[Incoming]) -> bytes:
    """Take the whole binary messages of under 64 KiB that `data` begins with. Return the rest."""
    at, size = 0, len(data)
    while at + 2 + _MASK_BYTES <= size and data[at] == _WHOLE_BINARY:
        length, mask = data[at + 1] - _MASKED, at + 2
        if length == _LENGTH_FOLLOWS:
            length, mask = data[mask] << 8 | data[mask + 1], mask + 2
        elif not 0 <= length < _LENGTH_FOLLOWS:
            break
        start = mask + _MASK_BYTES
        if start + length > size:
            break
        at = start + length
        messages.append(apply_mask(data[start:at], data[mask:start]))
    return data[at:]


def _size_on_the_wire(frame: Frame) -> int:
    """If a client spells a length the long way this is too little, and only costs the short cut."""
    length = len(frame.data)
    header = 2 if length < _LENGTH_FOLLOWS else 4 if length < 2**16 else 10
    return header + _MASK_BYTES + length
