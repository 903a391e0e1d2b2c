"""One HTTP request and its response, without I/O. `h11` does the work."""

from collections.abc import Iterator

import h11
from websockets.datastructures import Headers
from websockets.exceptions import InvalidHeader
from websockets.http11 import Request, Response

from streamdp.errors import LimitError, RequestError, StreamdpError

_MAX_HEAD_BYTES = 64 * 1024
_HEAD_TOO_LARGE = 431

END_OF_BODY = b""


class Exchange:
    def __init__(self) -> None:
        self._http = _new_parser()
        self._head: bytearray | None = bytearray()
        """All that has come, until it makes a request."""
        self._wants_body = True
        self._sent_early = b""
        self.is_answered = self.is_over = False
        """The response has begun; it has ended."""

    @property
    def is_client_sending(self) -> bool:
        return self._http.their_state is h11.SEND_BODY

    @property
    def leftover(self) -> bytes:
        """What came after the request."""
        return self._http.trailing_data[0]

    def read(self, data: bytes) -> Iterator[Request | bytes | StreamdpError]:
        """The request, the pieces of its body and `END_OF_BODY`; or why they cannot be read."""
        if self._http.their_state not in (h11.IDLE, h11.SEND_BODY):
            return
        if self._head is not None:
            self._head += data
        self._http.receive_data(data)
        try:
            while True:
                event = self._next_event()
                if isinstance(event, h11.Request):
                    self._head, self._wants_body = None, event.method != b"HEAD"
                    yield _request(event)
                elif isinstance(event, h11.Data):
                    yield bytes(event.data)
                else:
                    yield from [END_OF_BODY] if isinstance(event, h11.EndOfMessage) else []
                    return
        except (h11.RemoteProtocolError, InvalidHeader) as error:
            # Not in the error's own words, which may quote a token.
            if getattr(error, "error_status_hint", None) == _HEAD_TOO_LARGE:
                yield LimitError(f"the headers are over the limit of {_MAX_HEAD_BYTES // 1024} KiB")
            else:
                yield RequestError("the request is not valid HTTP/1.1")

    def go_ahead(self) -> bytes:
        """For a client that waits to be told that its body is welcome, as curl does."""
        if not self._http.they_are_waiting_for_100_continue:
            return b""
        return self._http.send(
            h11.InformationalResponse(status_code=100, reason="Continue", headers=[])
        )

    def begin_early(self) -> bytes:
        """What every response begins with. `begin` then leaves that out."""
        if self._sent_early:
            return b""
        self._sent_early = b"HTTP/1.1 "
        return self._sent_early

    def begin(self, response: Response) -> bytes:
        self.is_answered = True
        headers = [(k.encode(), v.encode("latin-1")) for k, v in response.headers.raw_items()]
        head = h11.Response(
            status_code=response.status_code, reason=response.reason_phrase, headers=headers
        )
        return self._http.send(head).removeprefix(self._sent_early) + self.more(
            bytes(response.body)
        )

    def more(self, body: bytes) -> bytes:
        return self._http.send(h11.Data(body)) if body and self._wants_body else b""

    def end(self) -> bytes:
        self.is_over = True
        return self._http.send(h11.EndOfMessage())

    def _next_event(self) -> object:
        try:
            return self._http.next_event()
        except h11.RemoteProtocolError:
            if self._head is None or b"\nhost:" in self._head.lower():
                raise
        # Health checks and small devices leave out the Host header, which `h11` insists on.
        self._http = _new_parser()
        self._http.receive_data(bytes(self._head).replace(b"\n", b"\nHost:\r\n", 1))
        return self._http.next_event()


def _new_parser() -> h11.Connection:
    return h11.Connection(h11.SERVER, max_incomplete_event_size=_MAX_HEAD_BYTES)


def _request(event: h11.Request) -> Request:
    headers = Headers((name.decode(), value.decode("latin-1")) for name, value in event.headers)
    version = f"HTTP/{event.http_version.decode()}"
    return Request(event.target.decode(), headers, event.method.decode(), version)
