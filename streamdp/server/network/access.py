"""Who may connect: bearer tokens, the Origin check and TLS."""

import base64
import hashlib
import ipaddress
import socket
import ssl
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import parse_qs, urlsplit

from streamdp.errors import RequestError
from streamdp.server.faults import Fault
from streamdp.server.monitoring import metrics
from streamdp.server.settings import Settings

if TYPE_CHECKING:  # The supervisor checks certificates here, and has no use for aiohttp.
    from aiohttp.web import BaseRequest

_TOKEN_PROTOCOL = "bearer."
_OPENAI_TOKEN_PROTOCOL = "openai-insecure-api-key."
_SCHEMES = ("bearer", "token")
"""Deepgram's clients use the second. In browsers it is a subprotocol, with the token next."""
_DEFAULT_PORTS = {"http": 80, "https": 443}


class Bearer(NamedTuple):
    """The name of the token that a client showed, and that name's slot in the metrics."""

    name: str | None = None
    slot: str | None = None


class Access:
    def __init__(self, settings: Settings) -> None:
        # Looking up digests gives away, by its time, neither a token's length nor its text.
        self._tokens = {_digest(token.secret.encode()): token for token in settings.tokens}
        self._slots = dict(zip(settings.token_names, metrics.NAME_SLOTS, strict=False))
        self._any_origin = "*" in settings.origins
        self._origins = {site_of(origin) for origin in settings.origins} - {None}
        self._port = settings.port
        self._trusts_locals = is_loopback(settings.host) and not settings.tokens

    def bearer(self, request: "BaseRequest") -> Bearer:
        """Raises the `Fault` that refuses a request without a right token."""
        if not self._tokens:
            return Bearer()
        offered = [self._tokens.get(_digest(secret)) for secret in _offered_tokens(request)]
        if token := next(filter(None, offered), None):
            return Bearer(token.name, self._slots.get(token.name or ""))
        problem = "the token is wrong" if offered else "this server needs a token"
        raise Fault("unauthorized", f"{problem}; send `Authorization: Bearer TOKEN`")

    def origin_fault(self, request: "BaseRequest") -> Fault | None:
        """Browsers let any page open a websocket or post a form, and only name its origin."""
        origins = request.headers.getall("Origin", ())
        if self._any_origin or all(self._allows(site_of(origin), request) for origin in origins):
            return None
        return Fault("forbidden", "pages of that origin may not connect; see --allow-origin")

    def _allows(self, site: tuple[str, str, int | None] | None, request: "BaseRequest") -> bool:
        if site is None:
            return False
        if site in self._origins:
            return True
        scheme, name, port = site
        # Another site can point its own name at 127.0.0.1, and its page then seems to be ours.
        if self._trusts_locals and (scheme, port) == ("http", self._port) and not _is_local(name):
            return False
        hosts = [request.headers.get("Host", ""), *request.headers.getall("X-Forwarded-Host", ())]
        return any(site_of(f"{scheme}://{host.split(',')[0].strip()}") == site for host in hosts)


def site_of(origin: str) -> tuple[str, str, int | None] | None:
    """The scheme, host and port of an origin, or None if it is not one."""
    try:
        parts = urlsplit(origin)
        port = parts.port or _DEFAULT_PORTS.get(parts.scheme)
    except ValueError:
        return None
    return (parts.scheme, parts.hostname, port) if parts.scheme and parts.hostname else None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def offered_protocols(request: "BaseRequest") -> list[str]:
    headers = request.headers.getall("Sec-WebSocket-Protocol", ())
    return [name.strip() for header in headers for name in header.split(",")]


def choose_protocol(request: "BaseRequest") -> str | None:
    """Clients hang up unless one of theirs is echoed: ours offer `streamdp`, and Asterisk `ws`."""
    secret = (_TOKEN_PROTOCOL, _OPENAI_TOKEN_PROTOCOL)
    offered = offered_protocols(request)
    names = [name for name in offered if name.isascii() and not name.startswith(secret)]
    return "streamdp" if "streamdp" in names else next(iter(names), None)


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    # Only the worker that made a ticket could use it, and one that arrives while a threaded client
    # is writing its request can make that client's OpenSSL lose the request.
    context.num_tickets = 0
    try:
        # With a password given, an encrypted key fails instead of prompting.
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        files = " and ".join(filter(None, (settings.tls_cert, settings.tls_key)))
        raise RequestError(
            f"cannot use {files} for TLS ({error.strerror}); --tls-cert and --tls-key take a"
            " PEM certificate chain and its unencrypted key"
        ) from None
    return context


def _is_local(name: str) -> bool:
    return is_loopback(name) or name == socket.gethostname().lower()


def _offered_tokens(request: "BaseRequest") -> Iterator[bytes]:
    for header in request.headers.getall("Authorization", ()):
        scheme, _, token = header.partition(" ")
        if scheme.lower() in _SCHEMES:
            yield token.strip().encode("latin-1", "replace")
    for scheme, name in pairwise(["", *offered_protocols(request)]):
        if scheme in _SCHEMES:
            yield name.encode("latin-1", "replace")
        elif name.startswith(_TOKEN_PROTOCOL):
            try:
                yield base64.urlsafe_b64decode(name.removeprefix(_TOKEN_PROTOCOL) + "==")
            except ValueError:
                yield b""
        elif name.startswith(_OPENAI_TOKEN_PROTOCOL):
            yield name.removeprefix(_OPENAI_TOKEN_PROTOCOL).encode("latin-1", "replace")
    # Tokens are often Base64, whose plus signs people do not think to escape.
    query = request.raw_path.partition("?")[2].replace("+", "%2B")
    for token in parse_qs(query).get("token", []):
        yield token.encode()


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()
