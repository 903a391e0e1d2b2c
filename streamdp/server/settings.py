"""What an operator can set, and the limits that are fixed."""

from typing import Literal

from msgspec import Struct

from streamdp.options import Grammar, Phrases

MIB = 2**20
MAX_BINARY_BYTES = 64 * MIB
"""Half an hour of 16 kHz audio in one message."""
MAX_TEXT_BYTES = 4 * MIB
MAX_QUEUED_BYTES = 2 * MIB
"""With this much of a client's input waiting, we stop reading and TCP slows the client down."""
MAX_UNSENT_BYTES = 4 * MIB
"""With this much of our output waiting, we stop decoding for that client."""
HANDSHAKE_SECONDS = 10.0
"""The time that a client has for opening a connection, and for closing one."""
MIN_ENDPOINT, MAX_ENDPOINT = 0.1, 60.0
"""The range of a stream's `endpoint`, for the protocols that set it in their own way."""
STREAMS_PER_WORKER = 200
"""The default of `max_streams`. It bounds memory; the CPU usually runs out first."""
MAX_COUNTED_NAMES = 1000
"""So many tokens' names have metrics of their own."""

LogFormat = Literal["auto", "text", "json"]
LogLevel = Literal["debug", "info", "warning", "error"]


class Token(Struct, frozen=True):
    secret: str
    name: str | None = None
    is_from_file: bool = False


class Settings(Struct, frozen=True, kw_only=True):
    """The options of `streamdp serve`."""

    host: str = "127.0.0.1"
    port: int = 2700
    workers: int = 1
    models: tuple[tuple[str | None, str | None], ...] = ((None, None),)
    """Names and folders. Without a name a model keeps its own; no folder means the default."""
    revise: bool = True
    """Whether the streams that do not say get the second pass."""
    phrases: Phrases | None = None
    grammar: Grammar | None = None
    """`phrases` and `grammar` apply to the streams that have none of their own."""
    max_streams: int = STREAMS_PER_WORKER
    max_beam: float = 200.0
    max_active: int = 10_000
    idle_timeout: float = 60.0
    drain_timeout: float = 20.0
    tokens: tuple[Token, ...] = ()
    token_file: str | None = None
    token_names: tuple[str, ...] = ()
    """Every name that a token has had. The list only grows, so that each keeps its counters."""
    origins: tuple[str, ...] = ()
    tls_cert: str | None = None
    tls_key: str | None = None
    vosk_rate: int = 8000
    vosk_endpoint: float = 0.6
    language: str | None = None
    """The language of a model that was built without one, where None means English. For a
    model of several languages, that of the streams that name none: None has it detected."""
    max_upload_bytes: int = 1024 * MIB
    wyoming_host: str = "127.0.0.1"
    wyoming_port: int | None = None
    log_format: LogFormat = "auto"
    log_level: LogLevel = "info"
    log_transcripts: bool = False
    ready_file: str | None = None
    exit_with_stdin: bool = False
