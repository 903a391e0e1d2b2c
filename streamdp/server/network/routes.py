"""What each path of the main port does."""

import contextlib
import functools
import uuid
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import PurePosixPath

import msgspec
from aiohttp import web

from streamdp.errors import RequestError, StreamdpError
from streamdp.server.decoding.resources import Resources
from streamdp.server.faults import CLOSE_CODES, Fault
from streamdp.server.monitoring import metrics
from streamdp.server.network.access import Access, offered_protocols
from streamdp.server.network.body import Body, Form, WholeBody
from streamdp.server.network.call import Call
from streamdp.server.network.channel import Channel
from streamdp.server.network.conversation import Conversation
from streamdp.server.network.registry import Registry
from streamdp.server.network.upload import WARNINGS_HEADER, Upload
from streamdp.server.network.visit import JSON, Visit
from streamdp.server.network.websocket import converse, is_handshake
from streamdp.server.protocols.deepgram.live import Live, error_message
from streamdp.server.protocols.deepgram.prerecorded import Prerecorded
from streamdp.server.protocols.deepgram.query import parse_query
from streamdp.server.protocols.files import FileProtocol
from streamdp.server.protocols.jobs import Failure
from streamdp.server.protocols.native import Native
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai import models
from streamdp.server.protocols.openai.realtime import MAX_EVENT_BYTES, Realtime
from streamdp.server.protocols.openai.transcription import Transcription
from streamdp.server.protocols.vosk import Vosk
from streamdp.server.settings import MAX_ENDPOINT, MAX_TEXT_BYTES, MIN_ENDPOINT, Settings

_NATIVE, _REALTIME, _LISTEN = "/v1/stream", "/v1/realtime", "/v1/listen"
_TRANSCRIPTIONS, _MODELS = "/v1/audio/transcriptions", "/v1/models"
_PATHS = (
    f"post files to {_TRANSCRIPTIONS}; websockets are at {_NATIVE}, at {_REALTIME} for OpenAI's"
    f" clients, at {_LISTEN} for Deepgram's, and at / for Vosk's"
)
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_FILE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}


class Routes:
    def __init__(self, shared: Resources, registry: Registry, offer: Offer) -> None:
        self._shared, self._registry, self._offer = shared, registry, offer
        self.reload(shared.settings)

    def reload(self, settings: Settings) -> None:
        """Take other tokens, for the requests to come."""
        self._access, self._token_names = Access(settings), settings.token_names

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        visit = Visit(request)
        try:
            if request.transport and not request.transport.is_closing():
                return await self._route(visit, request.path.rstrip("/") or "/")
        except StreamdpError as error:
            return visit.refusal(error)
        except ConnectionError:
            pass
        return web.Response()  # The client has left, but aiohttp wants a response.

    async def _route(self, visit: Visit, path: str) -> web.StreamResponse:
        if path == _NATIVE:
            return await self._native(visit)
        if path == _REALTIME:
            return await self._realtime(visit)
        if path == _LISTEN:
            return await self._listen(visit)
        if path == "/" and visit.wants_websocket:
            return await self._vosk(visit)
        if path == _TRANSCRIPTIONS:
            return await self._upload(visit, Form, lambda: Transcription(self._offer))
        if path == _MODELS or path.startswith(_MODELS + "/"):
            return self._models(visit, path[len(_MODELS) + 1 :])
        response = self._page(visit, path)
        _check_method(visit, "GET", "HEAD")
        return response

    # Plain HTTP.

    def _page(self, visit: Visit, path: str) -> web.Response:
        shared = self._shared
        if path == "/healthz":
            return _verdict(visit, "the decoder is stuck" if shared.scheduler.is_stuck else None)
        if path == "/readyz":
            return _verdict(visit, self._registry.unreadiness())
        if path == "/metrics":
            limit, is_ready = shared.settings.max_streams, not self._registry.unreadiness()
            text = metrics.exposition(shared.table, limit, is_ready, self._token_names)
            return visit.response(200, text, _METRICS_TYPE)
        if file := _page_files().get("/index.html" if path == "/" else path):
            return visit.response(200, *file)
        if path == "/v1/audio/translations":
            raise Fault("not_found", f"this server does not translate; use {_TRANSCRIPTIONS}")
        raise Fault("not_found", f"there is no such path; {_PATHS}")

    def _models(self, visit: Visit, name: str) -> web.Response:
        if self._is_preflight(visit, "GET", "HEAD"):
            return visit.response(200, b"")
        self._access.bearer(visit.request)
        if not self._offer.models:
            return _verdict(visit, "loading")
        body = models.one(self._offer, name) if name else models.listing(self._offer)
        return visit.response(200, msgspec.json.encode(body), JSON)

    async def _upload(
        self, visit: Visit, kind: type[Body], new_protocol: Callable[[], FileProtocol]
    ) -> web.StreamResponse:
        """The protocol is made after the check of access, since its errors may name the models."""
        if self._is_preflight(visit, "POST"):
            return visit.response(200, b"")
        with self._admission(visit):
            body = kind(visit.request.headers, self._shared.settings.max_upload_bytes)
            upload = self._registry.admit(Upload, visit.connection, new_protocol())
        return await upload.answer(visit, body)

    def _is_preflight(self, visit: Visit, *methods: str) -> bool:
        """Any other request must have one of the `methods`. Both get the headers that let the page
        of an allowed origin send a token, and read the answer."""
        origin_fault, headers = self._access.origin_fault(visit.request), visit.request.headers
        if visit.origin and not origin_fault:
            asked = ", ".join(filter(None, headers.getall("Access-Control-Request-Headers", ())))
            visit.headers |= {
                "Access-Control-Allow-Origin": _ascii(headers["Origin"]),
                "Access-Control-Allow-Methods": ", ".join(methods),
                "Access-Control-Allow-Headers": _ascii(asked),
                "Access-Control-Expose-Headers": f"Retry-After, {WARNINGS_HEADER}",
                "Vary": "Origin",
            }
        if visit.request.method != "OPTIONS":
            _check_method(visit, *methods)
            return False
        if origin_fault:
            raise origin_fault
        visit.headers["Allow"] = ", ".join(methods)
        return True

    # Deepgram's protocol, which has both.

    async def _listen(self, visit: Visit) -> web.StreamResponse:
        name = visit.headers["dg-request-id"] = str(uuid.uuid4())

        def admit_channels() -> None:
            query = parse_query(visit.query_text)
            if query.multichannel and not query.raw_encoding and "channels" not in visit.query:
                raise RequestError("a live stream with `multichannel` needs `channels`")
            for channel in range(query.channels if query.multichannel else 1):
                protocol = Live(query, self._offer, name, channel)
                self._registry.admit(Channel, visit.connection, protocol)

        try:
            if visit.wants_websocket:
                return await self._upgrade(visit, admit_channels, lambda why: [error_message(why)])
            return await self._upload(
                visit,
                WholeBody,
                lambda: Prerecorded(parse_query(visit.query_text), self._offer, name),
            )
        except StreamdpError as error:
            return visit.deepgram_refusal(error, name)

    # Websockets.

    async def _native(self, visit: Visit) -> web.StreamResponse:
        admit = functools.partial(self._registry.admit, Call, visit.connection, Native())
        return await self._upgrade(visit, admit, lambda why: [msgspec.json.encode(why)])

    async def _vosk(self, visit: Visit) -> web.StreamResponse:
        settings = self._shared.settings
        endpoint = _endpoint(visit.query.get("endpoint", settings.vosk_endpoint))
        language = visit.query.get("language")
        protocol = Vosk(settings.vosk_rate, endpoint, language, settings.grammar is not None)
        admit = functools.partial(self._registry.admit, Call, visit.connection, protocol)
        return await self._upgrade(visit, admit)

    async def _realtime(self, visit: Visit) -> web.StreamResponse:
        is_beta = "realtime=v1" in "".join(visit.request.headers.getall("OpenAI-Beta", ()))
        is_beta |= "openai-beta.realtime-v1" in offered_protocols(visit.request)
        protocol = Realtime(self._offer, visit.query.get("model"), is_beta=is_beta)

        def admit() -> None:
            self._registry.admit(Conversation, visit.connection, protocol)
            visit.connection.send(protocol.greeting())

        return await self._upgrade(visit, admit, protocol.farewell, MAX_EVENT_BYTES)

    async def _upgrade(
        self,
        visit: Visit,
        admit: Callable[[], object],
        explain: Callable[[Failure], list[bytes]] | None = None,
        max_text_bytes: int = MAX_TEXT_BYTES,
    ) -> web.StreamResponse:
        """`admit` begins the calls. `explain` makes the messages that say why they are refused."""
        _check_method(visit, "GET")
        if not visit.wants_websocket:
            visit.headers["Upgrade"] = "websocket"
            return visit.response(426, "this path takes only websockets\n")
        if not is_handshake(visit.request):
            raise RequestError("the headers are not those of a websocket's handshake")
        try:
            with self._admission(visit):
                admit()
        except Fault as fault:
            if not (explain and visit.origin and fault.code in CLOSE_CODES):
                raise
            # Browsers hide a failed handshake's status from the page, but not a message.
            visit.connection.send(explain(Failure.of(fault)))
            visit.connection.outbox.put_nowait(Failure.of(fault))
        return await converse(visit, max_text_bytes)

    @contextlib.contextmanager
    def _admission(self, visit: Visit) -> Iterator[None]:
        """Check the origin and the token, and count a refusal by those or by the block."""
        try:
            if fault := self._access.origin_fault(visit.request):
                raise fault
            visit.connection.bearer = self._access.bearer(visit.request)
            yield
        except Fault as fault:
            visit.connection.drop_calls()  # There may have been room for only some channels.
            self._registry.refused(visit.connection, fault, visit.origin)
            raise


def _check_method(visit: Visit, *methods: str) -> None:
    if visit.request.method not in methods:
        visit.headers["Allow"] = ", ".join(methods)
        raise Fault("wrong_method", f"this path takes only {' and '.join(methods)}; {_PATHS}")


def _ascii(text: str) -> str:
    return text.encode("ascii", "replace").decode()


def _endpoint(value: str | float) -> float:
    with contextlib.suppress(ValueError):
        if MIN_ENDPOINT <= float(value) <= MAX_ENDPOINT:
            return float(value)
    raise RequestError(f"`endpoint` takes seconds, from {MIN_ENDPOINT:g} to {MAX_ENDPOINT:g}")


def _verdict(visit: Visit, problem: str | None) -> web.Response:
    return visit.response(503, f"{problem}\n") if problem else visit.response(200, "ok\n")


@functools.cache
def _page_files() -> dict[str, tuple[bytes, str]]:
    """The browser page's files by their paths, so that no request's path reaches the disk."""
    return {
        f"/{file.name}": (file.read_bytes(), content_type)
        for file in resources.files("streamdp_browser").iterdir()
        if (content_type := _FILE_TYPES.get(PurePosixPath(file.name).suffix))
    }
