"""The command line. Each command is a file here that parses, calls and prints."""

import importlib
import importlib.util
import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from streamdp.errors import StreamdpError

_COMMANDS = {
    "serve": "serve",
    "mic": "mic",
    "decode": "decode",
    "eval": "evaluate",
    "model": "model",
    "lattice": "lattice",
    "learn": "learn",
    "enroll": "enroll",
    "tune": "tune",
    "spell": "spell",
    "load": "load",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(metadata.version("streamdp"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A fast streaming speech decoder."""


def build_app(only: str | None = None) -> typer.Typer:
    """With `only` a command's name, the others are not imported."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [only] if only in _COMMANDS else _COMMANDS:
        if importlib.util.find_spec(f"{__name__}.{_COMMANDS[name]}") is None:
            continue
        module = importlib.import_module(f"{__name__}.{_COMMANDS[name]}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def main() -> None:
    # Our matrices are small, and cores are better spent on other streams.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="streamdp")
    except KeyboardInterrupt:  # While the command is imported. From then on, typer does this.
        sys.exit(130)
    except (StreamdpError, OSError) as error:
        from streamdp.cli.progress import complain

        complain("error", _described(error))
        sys.exit(1)


def _described(error: Exception) -> str:
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    cause = error.strerror.lower()
    return cause if error.filename is None else f"{error.filename}: {cause}"
