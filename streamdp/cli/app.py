"""Gathers the commands, and turns their errors into a message and an exit status."""

import importlib
import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from streamdp.cli.help import Command, Group
from streamdp.errors import StreamdpError

_MODULES = {
    "serve": "serve",
    "mic": "mic",
    "decode": "decode",
    "eval": "evaluate",
    "tune": "tune",
    "calibrate": "calibrate",
    "learn": "learn",
    "enroll": "enroll",
    "spell": "spell",
    "load": "load",
    "model": "model",
    "lattice": "lattice",
    "cache": "cache",
}
"""The module of each command. It has a function `command`, or an `app` of several."""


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
    app = typer.Typer(
        cls=Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [only] if only in _MODULES else _MODULES:
        module = importlib.import_module(f"{__package__}.{_MODULES[name]}")
        if hasattr(module, "app"):
            for command in module.app.registered_commands:
                command.cls = Command
            app.add_typer(module.app, name=name, cls=Group)
        else:
            app.command(name, cls=Command)(module.command)
    return app


def run() -> None:
    # Our matrices are small, and cores are better spent on other streams.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A notebook names its own backend here, and Matplotlib refuses to load if that is missing.
    os.environ["MPLBACKEND"] = "svg"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    words = [*sys.argv[2:], "--help"] if sys.argv[1:2] == ["help"] else sys.argv[1:]
    try:
        try:
            build_app(words[0] if words else None)(words, prog_name="streamdp")
        finally:
            _flush_results()
    except BrokenPipeError:  # The reader has had enough, as `head` has.
        sys.exit(1)
    except (StreamdpError, OSError) as error:
        from streamdp.cli.progress import complain, described

        complain("error", described(error))
        sys.exit(1)


def _flush_results() -> None:
    """Left to Python's exit, a failure would be printed as an exception that was ignored."""
    try:
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        error.filename = "standard output"
        raise
