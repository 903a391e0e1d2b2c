"""`streamdp serve`: the daemon."""

import functools
import os
import re
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any

import typer

from streamdp.cli.arguments import stream_fields
from streamdp.cli.progress import reporting
from streamdp.errors import RequestError
from streamdp.options import MAX_RATE, MIN_RATE, Update, parse
from streamdp.server.monitoring.logs import log
from streamdp.server.settings import (
    MAX_ENDPOINT,
    MIB,
    MIN_ENDPOINT,
    STREAMS_PER_WORKER,
    LogFormat,
    LogLevel,
    Settings,
    Token,
)
from streamdp.server.tokens import given_tokens, with_file_read
from streamdp.system.host import usable_cores

_DEFAULT = Settings()
_BUILT_IN = "default"
_MAX_WORKERS = 1024
_MAX_LIMIT = 10_000_000


def _option(usage: str, panel: str, help: str, **details: Any) -> Any:
    """`usage` is the flag and the name of its value. Every option is also a variable."""
    flag, _, metavar = usage.partition(" ")
    name = flag.partition("/")[0].removeprefix("--")
    variable = "STREAMDP_" + name.upper().replace("-", "_")
    return typer.Option(
        flag, metavar=metavar or None, envvar=variable, rich_help_panel=panel, help=help, **details
    )


_serving = functools.partial(_option, panel="Serving")
_protocols = functools.partial(_option, panel="Other protocols")
_limit = functools.partial(_option, panel="Limits", max=_MAX_LIMIT)
_security = functools.partial(_option, panel="Security")
_logs = functools.partial(_option, panel="Logs")


def command(
    host: Annotated[
        str, _serving("--host HOST", help="The address to listen on: 0.0.0.0 or :: for all.")
    ] = _DEFAULT.host,
    port: Annotated[
        int, _serving("--port N", help="The port; 0 picks a free one.", min=0, max=65535)
    ] = _DEFAULT.port,
    workers: Annotated[
        int | None,
        _serving(
            "--workers N",
            help="Processes that decode.",
            min=1,
            max=_MAX_WORKERS,
            show_default="one a core",
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        _serving(
            "--model [NAME=]DIR",
            help=f"A model folder, `large`, or `{_BUILT_IN}` for the built-in one. May be repeated;"
            " streams that name no model get the first.",
        ),
    ] = None,
    revise: Annotated[
        bool,
        _serving(
            "--revise/--no-revise",
            help="Run the second pass unless a stream opts out. Off, a core serves more streams,"
            " with more errors.",
        ),
    ] = _DEFAULT.revise,
    phrases: Annotated[
        Path | None,
        _serving("--phrases FILE", help="Names and terms to expect, for streams that list none."),
    ] = None,
    grammar: Annotated[
        Path | None,
        _serving("--grammar FILE", help="What may be said, for streams that give no grammar."),
    ] = None,
    ready_file: Annotated[
        Path | None,
        _serving("--ready-file FILE", help="A file to write the address to, once ready."),
    ] = None,
    language: Annotated[
        str | None,
        _protocols(
            "--language CODE",
            help="The language of models that were built without one, and of the large model's"
            " streams that name none.",
            show_default="en, or detected",
        ),
    ] = _DEFAULT.language,
    wyoming_port: Annotated[
        int | None,
        _protocols(
            "--wyoming-port N",
            help="Also serve Home Assistant on this port, usually 10300. It takes no token.",
            min=0,
            max=65535,
        ),
    ] = None,
    wyoming_host: Annotated[
        str | None,
        _protocols(
            "--wyoming-host HOST",
            help="The address for that port.",
            show_default="--host, or 127.0.0.1 if there are tokens",
        ),
    ] = None,
    vosk_rate: Annotated[
        int,
        _protocols(
            "--vosk-rate HZ",
            help="The sample rate of Vosk clients that name none.",
            min=MIN_RATE,
            max=MAX_RATE,
        ),
    ] = _DEFAULT.vosk_rate,
    vosk_endpoint: Annotated[
        float,
        _protocols(
            "--vosk-endpoint SECONDS",
            help="The pause that ends a Vosk client's segment.",
            min=MIN_ENDPOINT,
            max=MAX_ENDPOINT,
        ),
    ] = _DEFAULT.vosk_endpoint,
    max_streams: Annotated[
        int | None,
        _limit(
            "--max-streams N",
            help="Open streams, over all workers.",
            min=1,
            show_default=f"{STREAMS_PER_WORKER} a worker",
        ),
    ] = None,
    max_beam: Annotated[
        float, _limit("--max-beam NATS", help="The cap on a stream's `beam`.", min=1)
    ] = _DEFAULT.max_beam,
    max_active: Annotated[
        int, _limit("--max-active N", help="The cap on a stream's `max_active`.", min=1)
    ] = _DEFAULT.max_active,
    max_upload: Annotated[
        int, _limit("--max-upload MIB", help="The largest file that can be posted, in MiB.", min=1)
    ] = _DEFAULT.max_upload_bytes // MIB,
    idle_timeout: Annotated[
        float,
        _limit(
            "--idle-timeout SECONDS",
            help="How long a client may go without sending, or without reading.",
            min=0.5,
        ),
    ] = _DEFAULT.idle_timeout,
    drain_timeout: Annotated[
        float,
        _limit(
            "--drain-timeout SECONDS",
            help="How long streams get to reach a pause at shutdown.",
            min=0,
        ),
    ] = _DEFAULT.drain_timeout,
    token: Annotated[
        list[str] | None, _security("--token TOKEN", help="A bearer token. May be repeated.")
    ] = None,
    token_file: Annotated[
        Path | None,
        _security(
            "--token-file FILE",
            help="Bearer tokens, one a line, as TOKEN or NAME: TOKEN. SIGHUP reads it again.",
        ),
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        _security(
            "--allow-origin URL",
            help="Another site whose pages may connect, or * for all. May be repeated.",
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, _security("--tls-cert FILE", help="A PEM certificate chain.")
    ] = None,
    tls_key: Annotated[
        Path | None, _security("--tls-key FILE", help="Its key, if that is in another file.")
    ] = None,
    log_format: Annotated[
        LogFormat, _logs("--log-format", help="auto is text on a terminal, and else JSON.")
    ] = _DEFAULT.log_format,
    log_level: Annotated[
        LogLevel, _logs("--log-level", help="The lowest level that is logged.")
    ] = _DEFAULT.log_level,
    log_transcripts: Annotated[
        bool, _logs("--log-transcripts", help="Log the text of each final.")
    ] = False,
    # Not public. It keeps the daemon of `streamdp mic` from outliving that command.
    exit_with_stdin: Annotated[bool, typer.Option("--exit-with-stdin", hidden=True)] = False,
) -> None:
    """Run the daemon: websockets, OpenAI's API, the browser page and metrics, all on one port."""
    from streamdp.server.processes.daemon import serve

    workers = _worker_count(workers)
    if tls_key and not tls_cert:
        raise RequestError("--tls-key needs --tls-cert")
    if wyoming_host is not None and wyoming_port is None:
        raise RequestError("--wyoming-host needs --wyoming-port")
    if wyoming_host is None:
        wyoming_host = _wyoming_host(host, bool(token or token_file))
    settings = Settings(
        host=host,
        port=port,
        workers=workers,
        models=tuple(map(_model, model or [_BUILT_IN])),
        revise=revise,
        **_vocabulary(phrases, grammar),
        language=None if language is None else _language(language),
        wyoming_host=wyoming_host,
        wyoming_port=wyoming_port,
        vosk_rate=vosk_rate,
        vosk_endpoint=vosk_endpoint,
        max_upload_bytes=max_upload * MIB,
        max_streams=max_streams or STREAMS_PER_WORKER * workers,
        max_beam=max_beam,
        max_active=max_active,
        idle_timeout=idle_timeout,
        drain_timeout=drain_timeout,
        tokens=_tokens(token or [], token_file),
        token_file=_text(token_file),
        origins=tuple(map(_origin, allow_origin or [])),
        tls_cert=_text(tls_cert),
        tls_key=_text(tls_key),
        log_format=log_format,
        log_level=log_level,
        log_transcripts=log_transcripts,
        ready_file=_text(ready_file),
        exit_with_stdin=exit_with_stdin,
    )
    serve(with_file_read(settings), _reporting, worker_module=__name__)


def _reporting() -> AbstractContextManager[Any]:
    """Without a terminal, slow steps go into the log, whose every line a program may parse."""
    return reporting(log_step=lambda step: log("preparing", step=step))


def _worker_count(asked: int | None) -> int:
    if os.name == "posix":
        return asked or usable_cores()
    if asked and asked > 1:
        raise RequestError("there can be only one worker on Windows; run several daemons instead")
    return 1


def _model(entry: str) -> tuple[str | None, str | None]:
    named = re.fullmatch(r"([\w.-]+)=(.+)", entry)
    name, folder = named.groups() if named else (None, entry)
    return name, None if folder == _BUILT_IN else os.path.expanduser(folder)


def _vocabulary(phrases: Path | None, grammar: Path | None) -> dict[str, Any]:
    """A mistake in these files should stop the daemon, and not each of its streams."""
    if not (phrases or grammar):
        return {}  # The readers are slow to import.
    fields = stream_fields(phrases=phrases, grammar=grammar)
    parse(fields, Update)
    return fields


def _language(code: str) -> str:
    if not (found := re.fullmatch(r"([a-z]{2,3})([-_]\w+)*", code.lower())):
        raise RequestError(f"--language takes a code such as en or de, not {code}")
    return found[1]


def _tokens(given: list[str], file: Path | None) -> tuple[Token, ...]:
    # An empty secret is nearly always a deployment's mistake, and must not leave the door open.
    if not given and not file and "STREAMDP_TOKEN" in os.environ:
        raise RequestError("STREAMDP_TOKEN is empty; give it a token, or unset it")
    return given_tokens(given)


def _wyoming_host(host: str, has_tokens: bool) -> str:
    """Wyoming takes no token, so its port would let in those whom the tokens keep out."""
    from streamdp.server.network.access import is_loopback

    return _DEFAULT.wyoming_host if has_tokens and not is_loopback(host) else host


def _origin(origin: str) -> str:
    from streamdp.server.network.access import site_of

    if origin != "*" and not site_of(origin):
        raise RequestError(f"--allow-origin takes one like https://example.com, not {origin}")
    return origin


def _text(path: Path | None) -> str | None:
    return None if path is None else str(path)


if __name__ == "__main__":  # How the supervisor starts a worker.
    from streamdp.server.processes.child import work

    work(_reporting)
