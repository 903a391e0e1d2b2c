"""aiohttp's parser of one connection's request, with our limit and our own words for its errors."""

import asyncio
import logging

from aiohttp import web

from streamdp.errors import LimitError, RequestError, StreamdpError
from streamdp.server.faults import Fault
from streamdp.server.monitoring.logs import log
from streamdp.server.network.visit import Visit
from streamdp.server.settings import HANDSHAKE_SECONDS

_MAX_HEAD_BYTES = 64 * 1024
_MAX_HEADERS = 1000


class Http(web.RequestHandler):
    def __init__(self, server: web.Server, *, has_tls: bool) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            tcp_keepalive=False,
            auto_decompress=False,
            max_line_size=_MAX_HEAD_BYTES,
            max_field_size=_MAX_HEAD_BYTES,
            max_headers=_MAX_HEADERS,
            # TLS cannot close one side only, so a refused upload is read to its end first.
            lingering_time=HANDSHAKE_SECONDS if has_tls else 0,
        )
        self._head: bytearray | None = bytearray()
        """All that has come, until the blank line after the headers."""

    def data_received(self, data: bytes) -> None:
        super().data_received(data if self._head is None else self._checked(self._head, data))

    def _checked(self, head: bytearray, data: bytes) -> bytes:
        seen = len(head)
        head += data
        if (end := head.find(b"\r\n\r\n", max(seen - 3, 0))) < 0:
            # aiohttp limits only each header. A zero byte makes it give up on all of them.
            return b"\0" if len(head) > _MAX_HEAD_BYTES else data
        self._head, at = None, end + 2 - seen
        if at < 0 or b"\nhost:" in head[:end].lower():
            return data
        # Health checks and small devices leave out the Host header, which aiohttp insists on.
        return data[:at] + b"Host:\r\n" + data[at:]

    def eof_received(self) -> bool:  # type: ignore[override]
        """A client that has sent its request may close its side, and still wait for the answer."""
        return self._head is None

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp's own answer would quote the bad line, which may hold a token."""
        error: StreamdpError = RequestError("the request is not valid HTTP/1.1")
        if status >= 500:
            log("request failed", logging.ERROR, trace=True)
            error = Fault("internal", "the server failed; its log says why")
        elif len(self._head or b"") > _MAX_HEAD_BYTES:
            error = LimitError(f"the headers are over the limit of {_MAX_HEAD_BYTES // 1024} KiB")
        if request.writer.output_size:
            raise ConnectionError("a response has begun, so only closing can show the error")
        return Visit(request).refusal(error)
