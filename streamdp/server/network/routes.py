"""What each path of the main port does."""

import functools
import uuid
from collections.abc import Callable
from urllib.parse import parse_qsl, unquote

import msgspec
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from streamdp.errors import RequestError, StreamdpError
from streamdp.server.decoding.resources import Resources
from streamdp.server.faults import CLOSE_CODES, Fault
from streamdp.server.monitoring import metrics
from streamdp.server.network import pages, posting
from streamdp.server.network.access import Access, offered_protocols
from streamdp.server.network.call import Call, OnEnd
from streamdp.server.network.connection import Receiver
from streamdp.server.network.conversation import Conversation
from streamdp.server.network.form import Form
from streamdp.server.network.listening import Listening
from streamdp.server.network.registry import Registry
from streamdp.server.network.upload import WARNINGS_HEADER, FileProtocol, Store, Upload
from streamdp.server.network.web import WebConnection
from streamdp.server.network.wire import Wire
from streamdp.server.protocols.deepgram.live import Live, error_message
from streamdp.server.protocols.deepgram.prerecorded import Prerecorded
from streamdp.server.protocols.deepgram.query import parse_query
from streamdp.server.protocols.native import Native
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai import models
from streamdp.server.protocols.openai.realtime import MAX_EVENT_BYTES, Realtime
from streamdp.server.protocols.openai.transcription import Transcription
from streamdp.server.protocols.vosk import Vosk
from streamdp.server.settings import MAX_ENDPOINT, MAX_TEXT_BYTES, MIN_ENDPOINT, Settings

_NATIVE, _REALTIME, _LISTEN = "/v1/stream", "/v1/realtime", "/v1/listen"
_TRANSCRIPTIONS, _MODELS = "/v1/audio/transcriptions", "/v1/models"
_READING = ("GET", "HEAD")
_PATHS = (
    f"post files to {_TRANSCRIPTIONS}; websockets are at {_NATIVE}, at {_REALTIME} for OpenAI's"
    f" clients, at {_LISTEN} for Deepgram's, and at / for Vosk's"
)


class Routes:
    def __init__(self, shared: Resources, registry: Registry, offer: Offer) -> None:
        self._shared, self._registry, self._offer = shared, registry, offer
        self.reload(shared.settings)

    def reload(self, settings: Settings) -> None:
        """Take other tokens, for the requests to come."""
        self._access, self._token_names = Access(settings), settings.token_names

    def answer(self, connection: WebConnection, request: Request) -> None:
        path = request.path.partition("?")[0].rstrip("/") or "/"
        wants_websocket = "websocket" in "".join(request.headers.get_all("Upgrade")).lower()
        try:
            if path == _NATIVE:
                self._native(connection, request)
            elif path == _REALTIME:
                self._realtime(connection, request)
            elif path == _LISTEN:
                self._listen(connection, request, wants_websocket)
            elif path == "/" and wants_websocket:
                self._vosk(connection, request)
            elif path in (_TRANSCRIPTIONS, _MODELS) or path.startswith(_MODELS + "/"):
                self._api(connection, request, path)
            else:
                response = self._page(path)
                _check_method(connection, request, _READING)
                connection.respond(response)
        except StreamdpError as error:
            connection.respond(connection.refusal(error))

    # Plain HTTP.

    def _page(self, path: str) -> Response:
        if path == "/healthz":
            return _verdict("the decoder is stuck" if self._shared.scheduler.is_stuck else None)
        if path == "/readyz":
            return _verdict(self._registry.unreadiness())
        if path == "/metrics":
            shared, is_ready = self._shared, not self._registry.unreadiness()
            text = metrics.exposition(
                shared.table, shared.settings.max_streams, is_ready, self._token_names
            )
            return pages.response(200, text, pages.METRICS)
        if page := pages.page(path):
            return page
        if path == "/v1/audio/translations":
            raise Fault("not_found", f"this server does not translate; use {_TRANSCRIPTIONS}")
        raise Fault("not_found", f"there is no such path; {_PATHS}")

    def _api(self, connection: WebConnection, request: Request, path: str) -> None:
        methods = ("POST",) if path == _TRANSCRIPTIONS else _READING
        if self._is_preflight(connection, request, methods):
            return
        if path == _TRANSCRIPTIONS:
            self._upload(connection, request, Form, lambda: Transcription(self._offer))
        else:
            connection.respond(self._models(request, unquote(path[len(_MODELS) + 1 :])))

    def _is_preflight(
        self, connection: WebConnection, request: Request, methods: tuple[str, ...]
    ) -> bool:
        """If it is, it has been answered. Any other request must have one of the `methods`."""
        origin_fault = self._access.origin_fault(request)
        if not origin_fault:
            connection.extra_headers |= _cors_headers(request, methods)
        if request.method == "OPTIONS":
            if origin_fault:
                raise origin_fault
            connection.extra_headers["Allow"] = ", ".join(methods)
            connection.respond(pages.response(200, b""))
            return True
        _check_method(connection, request, methods)
        return False

    def _models(self, request: Request, name: str) -> Response:
        self._access.bearer(request)
        if not self._offer.models:
            return _verdict("loading")
        body = models.one(self._offer, name) if name else models.listing(self._offer)
        return pages.response(200, msgspec.json.encode(body), pages.JSON)

    def _upload(
        self,
        connection: WebConnection,
        request: Request,
        new_store: Callable[[Headers, int], Store],
        new_protocol: Callable[[], FileProtocol],
        kind: type[Upload] = Upload,
    ) -> None:
        """The protocol is made after the check of access, since its errors may name the models."""
        try:
            self._check_access(connection, request)
            store = new_store(request.headers, self._shared.settings.max_upload_bytes)
            begin = functools.partial(kind, connection, new_protocol(), store)
            connection.accept_body(self._registry.admit(connection, begin))
        except Fault as fault:
            self._registry.refused(connection, fault, _origin(request))
            raise

    # Deepgram's protocol, which has both.

    def _listen(self, connection: WebConnection, request: Request, is_live: bool) -> None:
        name, offer = str(uuid.uuid4()), self._offer
        connection.extra_headers["dg-request-id"] = name
        connection.refusal = functools.partial(posting.refusal, name)
        text = request.path.partition("?")[2]

        def listening() -> Receiver:
            query = parse_query(text)
            channels = range(query.channels if query.multichannel else 1)
            if query.multichannel and not query.raw_encoding and "channels" not in _query(request):
                raise RequestError("a live stream with `multichannel` needs `channels`")
            return Listening(
                connection, [Live(query, offer, name, n) for n in channels], self._registry
            )

        if is_live:
            self._upgrade(connection, request, listening, lambda f: [error_message(f.code, str(f))])
        elif not self._is_preflight(connection, request, ("POST",)):
            self._upload(
                connection,
                request,
                posting.Body,
                lambda: Prerecorded(parse_query(text), offer, name),
                posting.Posting,
            )

    # Websockets.

    def _native(self, connection: WebConnection, request: Request) -> None:
        begin = self._admitting(connection, functools.partial(Call, connection, Native()))
        self._upgrade(connection, request, begin, lambda fault: [pages.error_message(fault)])

    def _vosk(self, connection: WebConnection, request: Request) -> None:
        settings = self._shared.settings
        endpoint = _endpoint(_query(request).get("endpoint", settings.vosk_endpoint))
        language = _query(request).get("language")
        protocol = Vosk(settings.vosk_rate, endpoint, language, settings.grammar is not None)
        begin = self._admitting(connection, functools.partial(Call, connection, protocol))
        self._upgrade(connection, request, begin)

    def _realtime(self, connection: WebConnection, request: Request) -> None:
        is_beta = "realtime=v1" in "".join(request.headers.get_all("OpenAI-Beta"))
        is_beta |= "openai-beta.realtime-v1" in offered_protocols(request)
        protocol = Realtime(self._offer, _query(request).get("model"), is_beta=is_beta)
        begin = self._admitting(connection, functools.partial(Conversation, connection, protocol))
        if self._upgrade(connection, request, begin, protocol.farewell, MAX_EVENT_BYTES):
            connection.send(protocol.greeting())

    def _admitting(
        self, connection: WebConnection, begin: Callable[[Resources, OnEnd], Call]
    ) -> Callable[[], Receiver]:
        return functools.partial(self._registry.admit, connection, begin)

    def _upgrade(
        self,
        connection: WebConnection,
        request: Request,
        begin: Callable[[], Receiver],
        explain: Callable[[Fault], list[bytes]] | None = None,
        max_text_bytes: int = MAX_TEXT_BYTES,
    ) -> bool:
        """Whether the call was let in. `explain` makes the messages that say why not."""
        _check_method(connection, request, ("GET",))
        wire = Wire(max_text_bytes)
        handshake = wire.accept(request)
        if handshake.status_code != 101:
            connection.respond(handshake)
            return False
        handshake.headers.update(connection.extra_headers)
        try:
            self._check_access(connection, request)
            connection.upgrade(wire, handshake, begin())
        except Fault as fault:
            self._registry.refused(connection, fault, _origin(request))
            if not (explain and _origin(request) and fault.code in CLOSE_CODES):
                raise
            # Browsers hide a failed handshake's status from the page, but not a message.
            connection.upgrade(wire, handshake, None)
            connection.send(explain(fault))
            connection.close(CLOSE_CODES[fault.code], str(fault))
            return False
        return True

    def _check_access(self, connection: WebConnection, request: Request) -> None:
        if fault := self._access.origin_fault(request):
            raise fault
        connection.bearer = self._access.bearer(request)


def _check_method(connection: WebConnection, request: Request, methods: tuple[str, ...]) -> None:
    if request.method not in methods:
        connection.extra_headers["Allow"] = ", ".join(methods)
        raise Fault("wrong_method", f"this path takes only {' and '.join(methods)}; {_PATHS}")


def _cors_headers(request: Request, methods: tuple[str, ...]) -> dict[str, str]:
    """They let the page of an origin that is allowed send a token, and read the answer."""
    if not (origins := request.headers.get_all("Origin")):
        return {}
    asked = ", ".join(filter(None, request.headers.get_all("Access-Control-Request-Headers")))
    return {
        "Access-Control-Allow-Origin": origins[0],
        "Access-Control-Allow-Methods": ", ".join(methods),
        "Access-Control-Allow-Headers": asked,
        "Access-Control-Expose-Headers": f"Retry-After, {WARNINGS_HEADER}",
        "Vary": "Origin",
    }


def _origin(request: Request) -> str | None:
    return "".join(request.headers.get_all("Origin"))[:200] or None


def _query(request: Request) -> dict[str, str]:
    return dict(parse_qsl(request.path.partition("?")[2]))


def _endpoint(value: str | float) -> float:
    try:
        if MIN_ENDPOINT <= float(value) <= MAX_ENDPOINT:
            return float(value)
    except ValueError:
        pass
    raise RequestError(f"`endpoint` takes seconds, from {MIN_ENDPOINT:g} to {MAX_ENDPOINT:g}")


def _verdict(problem: str | None) -> Response:
    return pages.response(503, f"{problem}\n") if problem else pages.response(200, "ok\n")
