"""Plain HTTP responses, and the browser page's files."""

import email.utils
import functools
from http import HTTPStatus
from importlib import resources
from pathlib import PurePosixPath

import msgspec
from websockets.datastructures import Headers
from websockets.http11 import Response

from streamdp.errors import StreamdpError
from streamdp.server.faults import STATUSES, Fault
from streamdp.server.protocols.jobs import Failure
from streamdp.server.protocols.openai.errors import error_object

JSON = "application/json"
METRICS = "text/plain; version=0.0.4; charset=utf-8"
_TEXT = "text/plain; charset=utf-8"
_FILE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self';"
    " media-src blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_RETRY_SECONDS = 1


def response(status: int, body: bytes | str | None, content_type: str = _TEXT) -> Response:
    """With a `body` of None, one of any length can follow."""
    body = body.encode() if isinstance(body, str) else body
    headers = Headers(
        {
            "Date": email.utils.formatdate(usegmt=True),
            "Connection": "close",
            "Content-Type": content_type,
            "Cache-Control": "no-cache",
            "Content-Security-Policy": _POLICY,
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
        }
    )
    if body is None:
        headers["X-Accel-Buffering"] = "no"  # Or nginx would hold the pieces back.
    else:
        headers["Content-Length"] = str(len(body))
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        headers["Retry-After"] = str(_RETRY_SECONDS)
    elif status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(status, HTTPStatus(status).phrase, headers, body or b"")


def error_message(fault: Fault) -> bytes:
    return msgspec.json.encode(Failure(fault.code, str(fault)))


def refusal(error: StreamdpError) -> Response:
    """The body is our `error` message, and its `error` field makes it OpenAI's too."""
    ours = msgspec.to_builtins(Failure(error.code, str(error)))
    body = msgspec.json.encode(ours | {"error": error_object(error)})
    return response(STATUSES[error.code], body, JSON)


def page(path: str) -> Response | None:
    """The path is a key into files that were read beforehand; it never reaches the disk."""
    file = _files().get("/index.html" if path == "/" else path)
    return response(200, *file) if file else None


@functools.cache
def _files() -> dict[str, tuple[bytes, str]]:
    return {
        f"/{file.name}": (file.read_bytes(), content_type)
        for file in resources.files("streamdp_browser").iterdir()
        if (content_type := _FILE_TYPES.get(PurePosixPath(file.name).suffix))
    }
