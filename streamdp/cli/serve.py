"""`streamdp serve`: the daemon."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from streamdp.cli.progress import reporting
from streamdp.errors import RequestError
from streamdp.host import usable_cores
from streamdp.options import MAX_RATE, MIN_RATE
from streamdp.server.settings import STREAMS_PER_WORKER, LogFormat, LogLevel, Settings
from streamdp.textfile import read_text

_DEFAULT = Settings()
_BUILT_IN = "default"
_MAX_WORKERS = 1024
_MAX_SECONDS = 1e7


def _option(name: str, panel: str, help: str, **details: Any) -> Any:
    variable = "STREAMDP_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, rich_help_panel=panel, help=help, **details)


def command(
    host: Annotated[str, _option("host", "Serving", "0.0.0.0 or :: for all.")] = _DEFAULT.host,
    port: Annotated[
        int, _option("port", "Serving", "0 picks a free one.", min=0, max=65535)
    ] = _DEFAULT.port,
    workers: Annotated[
        int | None,
        _option(
            "workers", "Serving", "Processes.", min=1, max=_MAX_WORKERS, show_default="one a core"
        ),
    ] = None,
    model: Annotated[
        list[str] | None,
        _option(
            "model",
            "Serving",
            f"May be repeated. The first is the default; the DIR `{_BUILT_IN}` is built in.",
            metavar="[NAME=]DIR",
        ),
    ] = None,
    vosk_rate: Annotated[
        int,
        _option(
            "vosk-rate", "Serving", "For Vosk clients that name none.", min=MIN_RATE, max=MAX_RATE
        ),
    ] = _DEFAULT.vosk_rate,
    max_streams: Annotated[
        int | None,
        _option(
            "max-streams",
            "Limits",
            "Over all workers.",
            min=1,
            show_default=f"{STREAMS_PER_WORKER} a worker",
        ),
    ] = None,
    max_beam: Annotated[
        float, _option("max-beam", "Limits", "Caps a stream's `beam`.", min=1)
    ] = _DEFAULT.max_beam,
    max_active: Annotated[
        int, _option("max-active", "Limits", "Caps a stream's `max_active`.", min=1)
    ] = _DEFAULT.max_active,
    idle_timeout: Annotated[
        float,
        _option(
            "idle-timeout",
            "Limits",
            "Seconds that a client may go without sending, or without reading.",
            min=0.5,
            max=_MAX_SECONDS,
        ),
    ] = _DEFAULT.idle_timeout,
    drain_timeout: Annotated[
        float,
        _option(
            "drain-timeout",
            "Limits",
            "Seconds that streams get to reach a pause at shutdown.",
            min=0,
            max=_MAX_SECONDS,
        ),
    ] = _DEFAULT.drain_timeout,
    token: Annotated[
        list[str] | None, _option("token", "Security", "A bearer token. May be repeated.")
    ] = None,
    token_file: Annotated[
        Path | None, _option("token-file", "Security", "Bearer tokens, one a line.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        _option(
            "allow-origin",
            "Security",
            "Lets in another site's pages: https://example.com, or * for all. May be repeated.",
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, _option("tls-cert", "Security", "A PEM certificate chain.")
    ] = None,
    tls_key: Annotated[
        Path | None, _option("tls-key", "Security", "Its key, if that is in another file.")
    ] = None,
    log_format: Annotated[
        LogFormat, _option("log-format", "Logs", "auto is text on a terminal, and else JSON.")
    ] = _DEFAULT.log_format,
    log_level: Annotated[
        LogLevel, _option("log-level", "Logs", "The least that is logged.")
    ] = _DEFAULT.log_level,
    log_transcripts: Annotated[
        bool, _option("log-transcripts", "Logs", "Log the text of each final.")
    ] = False,
    ready_file: Annotated[
        Path | None, _option("ready-file", "As a subprocess", "Gets the address, once ready.")
    ] = None,
    exit_with_stdin: Annotated[
        bool, _option("exit-with-stdin", "As a subprocess", "Stop when standard input closes.")
    ] = False,
) -> None:
    """Run the daemon: websockets, the browser page and metrics, all on one port."""
    from streamdp.server.processes.daemon import serve

    workers = _worker_count(workers)
    if tls_key and not tls_cert:
        raise RequestError("--tls-key needs --tls-cert")
    settings = Settings(
        host=host,
        port=port,
        workers=workers,
        models=tuple(map(_model, model or [_BUILT_IN])),
        vosk_rate=vosk_rate,
        max_streams=max_streams or STREAMS_PER_WORKER * workers,
        max_beam=max_beam,
        max_active=max_active,
        idle_timeout=idle_timeout,
        drain_timeout=drain_timeout,
        tokens=tuple(_tokens(token or [], token_file)),
        origins=tuple(map(_origin, allow_origin or [])),
        tls_cert=_text(tls_cert),
        tls_key=_text(tls_key),
        log_format=log_format,
        log_level=log_level,
        log_transcripts=log_transcripts,
        ready_file=_text(ready_file),
        exit_with_stdin=exit_with_stdin,
    )
    serve(settings, reporting, worker_module=__name__)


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


def _tokens(given: list[str], file: Path | None) -> list[str]:
    # An empty secret is nearly always a deployment's mistake, and must not leave the door open.
    listed = [line.strip() for line in read_text(file).splitlines() if line.strip()] if file else []
    if file and not listed:
        raise RequestError(f"{file} has no tokens in it")
    if not given and not listed and "STREAMDP_TOKEN" in os.environ:
        raise RequestError("STREAMDP_TOKEN is empty; give it a token, or unset it")
    if not all(re.fullmatch(r"[!-~]+", token) for token in given + listed):
        raise RequestError("a token must be one or more ASCII characters, with no spaces")
    return given + listed


def _origin(origin: str) -> str:
    from streamdp.server.network.access import site_of

    if origin != "*" and not site_of(origin):
        raise RequestError(f"--allow-origin takes one like https://example.com, not {origin}")
    return origin


def _text(path: Path | None) -> str | None:
    return None if path is None else str(path)


if __name__ == "__main__":  # How the supervisor starts a worker.
    from streamdp.server.processes.child import work

    work(reporting)
