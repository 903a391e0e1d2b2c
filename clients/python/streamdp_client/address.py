"""Where a daemon is, and how to be let in."""

from dataclasses import dataclass, field
from ssl import SSLContext
from urllib.parse import urlsplit, urlunsplit

from .errors import ClientError

DEFAULT_URL = "ws://127.0.0.1:2700"
_SCHEMES = {"ws": "ws", "http": "ws", "wss": "wss", "https": "wss"}
_ROUTE = "/v1/stream"


def stream_url(url: str) -> str:
    """The websocket of the daemon at `url`, which may be its page's address or just host:port."""
    try:
        parts = urlsplit(url.strip() if "://" in url else f"ws://{url.strip()}")
        usable = parts.scheme in _SCHEMES and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ClientError(f"{url!r} is not a daemon's address; write it like {DEFAULT_URL}")
    prefix = parts.path.rstrip("/").removesuffix(_ROUTE)
    return urlunsplit((_SCHEMES[parts.scheme], parts.netloc, prefix + _ROUTE, parts.query, ""))


@dataclass(frozen=True)
class Address:
    url: str
    token: str | None = field(repr=False)
    ssl: SSLContext | None

    def __post_init__(self) -> None:
        if self.token and not (self.token.isascii() and self.token.isprintable()):
            raise ClientError("a token must be one line of printable ASCII")
        if self.ssl and not self.url.startswith("wss:"):
            raise ClientError(f"`ssl` was given, but {self} has no TLS; use wss:// or https://")

    @property
    def is_local(self) -> bool:
        return urlsplit(self.url).hostname in ("localhost", "127.0.0.1", "::1")

    def __str__(self) -> str:
        """The address for messages, without any password or query."""
        parts = urlsplit(self.url)
        host = parts.netloc.rpartition("@")[2]
        return f"{parts.scheme}://{host}{parts.path.removesuffix(_ROUTE)}"
