"""Wyoming's framing: a line of JSON, then as much more JSON and as much payload as that says."""

import asyncio
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from streamdp.errors import LimitError, RequestError
from streamdp.server.settings import MAX_BINARY_BYTES, MAX_TEXT_BYTES, MIB

_Length = Annotated[int, Meta(ge=0)] | None


class Packet(Struct):
    """What Wyoming calls an event."""

    type: str
    data: dict[str, Any]
    payload: bytes
    size: int


class _Header(Struct):
    type: str
    data: dict[str, Any] | None = None
    data_length: _Length = None
    payload_length: _Length = None


async def read_packet(reader: asyncio.StreamReader) -> Packet | None:
    """None at the end of the input. The reader's `limit` must be `MAX_TEXT_BYTES`."""
    try:
        if not (line := await reader.readuntil()).strip():
            return Packet("", {}, b"", len(line))  # Like any unknown event, it is dropped.
        header: _Header = _decode(line, _Header)
        data_length, payload_length = header.data_length or 0, header.payload_length or 0
        if len(line) + data_length > MAX_TEXT_BYTES:
            raise _too_large("data", MAX_TEXT_BYTES)
        if payload_length > MAX_BINARY_BYTES:
            raise _too_large("payload", MAX_BINARY_BYTES)
        more = _decode(await reader.readexactly(data_length), dict) if data_length else {}
        payload = await reader.readexactly(payload_length)
    except asyncio.LimitOverrunError:
        raise _too_large("data", MAX_TEXT_BYTES) from None
    except (asyncio.IncompleteReadError, OSError):
        return None
    size = len(line) + data_length + payload_length
    return Packet(header.type, (header.data or {}) | more, payload, size)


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


def _too_large(part: str, limit: int) -> LimitError:
    return LimitError(f"an event's {part} is over the limit of {limit // MIB} MiB")
