"""Plain HTTP responses, and the browser page's files."""

import email.utils
import functools
from http import HTTPStatus
from importlib import resources
from pathlib import PurePosixPath

import msgspec
from websockets.datastructures import Headers
from websockets.http11 import Response

from streamdp.server.faults import REFUSAL_STATUSES, Fault
from streamdp.server.protocols.jobs import Failure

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


def response(status: int, body: bytes | str, content_type: str = _TEXT) -> Response:
    body = body.encode() if isinstance(body, str) else body
    headers = Headers(
        {
            "Date": email.utils.formatdate(usegmt=True),
            "Connection": "close",
            "Content-Type": content_type,
            "Content-Length": str(len(body)),
            "Cache-Control": "no-cache",
            "Content-Security-Policy": _POLICY,
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
        }
    )
    if status == HTTPStatus.SERVICE_UNAVAILABLE:
        headers["Retry-After"] = str(_RETRY_SECONDS)
    elif status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    elif status == HTTPStatus.METHOD_NOT_ALLOWED:
        headers["Allow"] = "GET, HEAD"
    return Response(status, HTTPStatus(status).phrase, headers, body)


def error_message(fault: Fault) -> bytes:
    return msgspec.json.encode(Failure(fault.code, str(fault)))


def refusal(fault: Fault) -> Response:
    return response(REFUSAL_STATUSES[fault.code], error_message(fault), JSON)


def page(path: str) -> Response:
    """The path is a key into files that were read beforehand; it never reaches the disk."""
    if file := _files().get("/index.html" if path == "/" else path):
        return response(200, *file)
    return not_found()


def not_found() -> Response:
    return response(404, "Not found. Websockets are at /v1/stream, and at / for Vosk clients.\n")


@functools.cache
def _files() -> dict[str, tuple[bytes, str]]:
    return {
        f"/{file.name}": (file.read_bytes(), content_type)
        for file in resources.files("streamdp_browser").iterdir()
        if (content_type := _FILE_TYPES.get(PurePosixPath(file.name).suffix))
    }
