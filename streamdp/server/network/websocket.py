"""A websocket on aiohttp: its messages go to the connection's calls, and their replies go back."""

import contextlib
import math

from aiohttp import WSCloseCode, WSMsgType, web

from streamdp.errors import LimitError, RequestError
from streamdp.server.faults import CLOSE_CODES
from streamdp.server.network.access import choose_protocol
from streamdp.server.network.call import PING
from streamdp.server.network.connection import READ_BYTES, Connection
from streamdp.server.network.visit import Visit
from streamdp.server.protocols.jobs import Failure
from streamdp.server.settings import MAX_BINARY_BYTES, MIB

_MAX_REASON_BYTES = 123


class _WebSocket(web.WebSocketResponse):
    async def close(self, *, code: int = 1000, message: bytes = b"", drain: bool = True) -> bool:
        """aiohttp calls this, with no reason, as soon as a message is too large. We put that off,
        so that the words so far and the error are sent first."""
        if code == WSCloseCode.MESSAGE_TOO_BIG and not message:
            return False
        return await super().close(code=code, message=message, drain=drain)

    async def send_text(self, text: bytes) -> None:
        await self.send_frame(text, WSMsgType.PING if text == PING else WSMsgType.TEXT)


def is_handshake(request: web.BaseRequest) -> bool:
    try:
        return web.WebSocketResponse().can_prepare(request).ok
    except ValueError:  # The key is not ASCII.
        return False


async def converse(visit: Visit, max_text_bytes: int) -> web.StreamResponse:
    """Accept the handshake, and serve the connection's calls to their end."""
    connection = visit.connection
    socket = _WebSocket(
        autoping=False,
        compress=False,
        decode_text=False,
        # A client that is only to be told why it has no call may not fill our memory.
        max_msg_size=MAX_BINARY_BYTES + 1 if connection.calls else READ_BYTES,
        timeout=math.inf,  # The registry times the close, and allows for a slow reader.
    )
    socket.headers.update(visit.headers)
    if name := choose_protocol(visit.request):
        socket.headers["Sec-WebSocket-Protocol"] = name
    await socket.prepare(visit.request)
    # A websocket has its own way to close, so a client that ends its input has gone.
    connection.input_ended.add_done_callback(lambda _: connection.close())
    outcome = await connection.relay(_read(socket, connection, max_text_bytes), socket.send_text)
    if isinstance(outcome, Failure):
        reason = outcome.message.encode()[:_MAX_REASON_BYTES].decode(errors="ignore")
        await socket.close(code=CLOSE_CODES[outcome.code], message=reason.encode())
    return socket  # aiohttp closes it with the code 1000.


async def _read(socket: _WebSocket, connection: Connection, max_text_bytes: int) -> None:
    while True:
        kind, data, _ = await socket.receive()
        if kind is WSMsgType.BINARY:
            for call in connection.calls:
                call.on_message(data)
        elif kind is WSMsgType.TEXT:
            _pass_text(connection, data, max_text_bytes)
        elif kind is WSMsgType.PING:
            connection.ignore_last_read()
            with contextlib.suppress(ConnectionError):
                await socket.pong(data)
        elif kind is WSMsgType.PONG:
            connection.ignore_last_read()
            for call in connection.calls:
                call.on_pong()
        else:  # Nothing more can be read. If the socket is still open, a message was too large.
            connection.fail(_too_large("a message", MAX_BINARY_BYTES))
            return
        await connection.wait_for_room()


def _pass_text(connection: Connection, data: bytes, max_bytes: int) -> None:
    if len(data) > max_bytes:
        return connection.fail(_too_large("a text message", max_bytes))
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return connection.fail(RequestError("a text message is not UTF-8; send data as binary"))
    for call in connection.calls:
        call.on_message(text)


def _too_large(what: str, limit: int) -> LimitError:
    return LimitError(f"{what} is over the limit of {limit // MIB} MiB")
