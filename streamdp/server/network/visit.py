"""One HTTP request, and the making of its response."""

from http import HTTPStatus
from typing import cast
from urllib.parse import parse_qsl

import msgspec
from aiohttp import web

from streamdp.errors import StreamdpError
from streamdp.server.faults import STATUSES
from streamdp.server.network.connection import Connection
from streamdp.server.protocols.jobs import Failure
from streamdp.server.protocols.openai.errors import error_object

JSON = "application/json"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self';"
    " media-src blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Server": "streamdp",
    "Cache-Control": "no-cache",
    "Content-Security-Policy": _POLICY,
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_HEADERS_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class Visit:
    def __init__(self, request: web.BaseRequest) -> None:
        self.request, self.connection = request, cast(Connection, request.transport)
        self.query_text = request.raw_path.partition("?")[2]
        self.query = dict(parse_qsl(self.query_text))
        self.origin = request.headers.get("Origin", "")[:200] or None
        self.wants_websocket = "websocket" in request.headers.get("Upgrade", "").lower()
        self.headers = dict(_HEADERS)
        """The headers of the response, whatever it turns out to be."""

    def response(
        self, status: int, body: bytes | str, content_type: str = "text/plain; charset=utf-8"
    ) -> web.Response:
        headers = self.headers | _HEADERS_BY_STATUS.get(status, {}) | {"Content-Type": content_type}
        body = body.encode() if isinstance(body, str) else body
        response = web.Response(status=status, body=body, headers=headers)
        response.force_close()  # Workers are chosen, and streams counted, by the connection.
        return response

    def event_stream(self) -> web.StreamResponse:
        # Without the second header, nginx would hold the events back.
        own = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=self.headers | own)
        response.force_close()
        return response

    def refusal(self, error: StreamdpError) -> web.Response:
        """The body is our `error` message, and its `error` field makes it OpenAI's too."""
        ours = msgspec.to_builtins(Failure.of(error))
        body = msgspec.json.encode(ours | {"error": error_object(error)})
        return self.response(STATUSES[error.code], body, JSON)

    def deepgram_refusal(self, error: StreamdpError, request_id: str) -> web.Response:
        """The reason is in a header too, since websocket libraries often show only those."""
        status = HTTPStatus(STATUSES[error.code])
        code = "INVALID_AUTH" if status == HTTPStatus.UNAUTHORIZED else status.phrase
        body = {"err_code": code, "err_msg": str(error), "request_id": request_id}
        self.headers["dg-error"] = str(error)[:300].encode("unicode_escape").decode()
        return self.response(status, msgspec.json.encode(body), JSON)
