"""What each path of the port does."""

import msgspec
from websockets.http11 import Request, Response

from streamdp.server.decoding.resources import Resources
from streamdp.server.faults import CLOSE_CODES, Fault
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.network import pages
from streamdp.server.network.access import Access
from streamdp.server.network.connection import Connection
from streamdp.server.network.roster import Roster
from streamdp.server.protocols.jobs import Dialect
from streamdp.server.protocols.native import Native
from streamdp.server.protocols.vosk import Vosk

_NATIVE_PATH = "/v1/stream"


class Routes:
    def __init__(self, shared: Resources, roster: Roster) -> None:
        self._shared, self._roster = shared, roster
        self._access = Access(shared.settings)

    def answer(self, connection: Connection, request: Request) -> None:
        path = request.path.partition("?")[0].rstrip("/") or "/"
        wants_websocket = "websocket" in "".join(request.headers.get_all("Upgrade")).lower()
        if path == _NATIVE_PATH:
            self._upgrade(connection, request, Native())
        elif wants_websocket and path == "/":
            self._upgrade(connection, request, Vosk(self._shared.settings.vosk_rate))
        elif request.method not in ("GET", "HEAD"):
            connection.respond(pages.response(405, "Send audio over a websocket to /v1/stream.\n"))
        else:
            response = self._get(path, request)
            if request.method == "HEAD":
                response.body = b""
            connection.respond(response)

    def _get(self, path: str, request: Request) -> Response:
        if path == "/healthz":
            return _verdict("the decoder is stuck" if self._shared.scheduler.is_stuck else None)
        if path == "/readyz":
            return _verdict(self._roster.unreadiness())
        if path == "/metrics":
            shared, is_ready = self._shared, not self._roster.unreadiness()
            text = metrics.exposition(shared.board, shared.settings.max_streams, is_ready)
            return pages.response(200, text, pages.METRICS)
        if path == "/v1/models":
            return self._models(request)
        return pages.page(path)

    def _models(self, request: Request) -> Response:
        if fault := self._access.token_fault(request):
            return pages.refusal(fault)
        if not (models := self._shared.catalogue.descriptions):
            return _verdict("loading")
        return pages.response(200, msgspec.json.encode({"models": models}), pages.JSON)

    def _upgrade(self, connection: Connection, request: Request, dialect: Dialect) -> None:
        handshake = connection.handshake(request)
        if handshake.status_code != 101:
            connection.respond(handshake)
            return
        try:
            if fault := self._access.origin_fault(request) or self._access.token_fault(request):
                raise fault
            connection.upgrade(handshake, self._roster.admit(connection, dialect))
        except Fault as fault:
            origin = "".join(request.headers.get_all("Origin"))[:200] or None
            self._shared.admission.refused()
            self._shared.row.add(metrics.REFUSALS, 1, fault.code)
            log("stream refused", code=fault.code, peer=connection.peer, origin=origin)
            if origin and isinstance(dialect, Native) and fault.code in CLOSE_CODES:
                # Browsers hide a failed handshake's status from the page, but not a message.
                connection.upgrade(handshake, None)
                connection.send([pages.error_message(fault)])
                connection.close(CLOSE_CODES[fault.code], str(fault))
            else:
                connection.respond(pages.refusal(fault))


def _verdict(problem: str | None) -> Response:
    return pages.response(503, f"{problem}\n") if problem else pages.response(200, "ok\n")
