"""Wyoming's framing: a line of JSON, then as much more JSON and as much payload as that says."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from streamdp.errors import LimitError, RequestError, StreamdpError
from streamdp.server.settings import MAX_BINARY_BYTES, MAX_TEXT_BYTES, MIB

_Length = Annotated[int, Meta(ge=0)] | None


class Packet(Struct):
    """What Wyoming calls an event."""

    type: str
    data: dict[str, Any]
    payload: bytes
    size: int

    def __len__(self) -> int:
        return self.size


class _Header(Struct):
    type: str
    data: dict[str, Any] | None = None
    data_length: _Length = None
    payload_length: _Length = None


class PacketReader:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._searched = 0
        """The bytes of the buffer that are known to hold no end of a line."""
        self._header: _Header | None = None
        self._header_size = 0
        self._is_lost = False

    def read(self, data: bytes) -> list[Packet | StreamdpError]:
        """Nothing comes after an error, since the place in the stream is lost."""
        packets: list[Packet | StreamdpError] = []
        if self._is_lost:
            return packets
        self._buffer += data
        try:
            while (packet := self._next()) is not None:
                packets.append(packet)
        except StreamdpError as error:
            self._is_lost = True
            self._buffer.clear()
            packets.append(error)
        return packets

    def _next(self) -> Packet | None:
        self._header = header = self._header or self._read_header()
        if header is None:
            return None
        data_length, payload_length = header.data_length or 0, header.payload_length or 0
        if len(self._buffer) < data_length + payload_length:
            return None
        more = _decode(self._take(data_length), dict) if data_length else {}
        self._header, size = None, self._header_size + data_length + payload_length
        return Packet(header.type, (header.data or {}) | more, self._take(payload_length), size)

    def _read_header(self) -> _Header | None:
        while (end := self._buffer.find(b"\n", self._searched)) >= 0:
            self._searched, self._header_size = 0, end + 1
            if line := self._take(end + 1).strip():
                header: _Header = _decode(line, _Header)
                _check_size("data", end + (header.data_length or 0), MAX_TEXT_BYTES)
                _check_size("payload", header.payload_length or 0, MAX_BINARY_BYTES)
                return header
        self._searched = len(self._buffer)
        _check_size("data", self._searched, MAX_TEXT_BYTES)
        return None

    def _take(self, size: int) -> bytes:
        taken = bytes(self._buffer[:size])
        del self._buffer[:size]
        return taken


def encode(kind: str, **data: Any) -> bytes:
    """The data goes after the line, since clients read only 64 KiB of that."""
    body = msgspec.json.encode(data) if data else b""
    header = {"type": kind, "data_length": len(body)} if data else {"type": kind}
    return msgspec.json.encode(header) + b"\n" + body


def _decode(text: bytes, kind: type) -> Any:
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise RequestError(f"this port speaks Wyoming, and that is no event: {error}") from None


def _check_size(part: str, size: int, limit: int) -> None:
    if size > limit:
        raise LimitError(f"an event's {part} is over the limit of {limit // MIB} MiB")
