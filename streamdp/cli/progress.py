"""Progress, warnings and errors, on standard error."""

import errno
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from rich.console import Console
from rich.text import Text

console = Console(stderr=True, highlight=False, soft_wrap=True)

QUIET_SECONDS = 1.0
"""Without a terminal, only a step that lasts this long is logged."""
NOTE_SECONDS = 10.0
"""Without a terminal, a step's note is logged this often at most."""
_FULL_DISK = os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT)
"""A full disk is told by its message, since our limit on temporary files has the same `errno`."""


class Report(Protocol):
    def __call__(self, step: str, share: float | None, note: str = "", /) -> None:
        """The name of a step, the share of it that is done or None, and more about it."""


def complain(level: str, message: str) -> None:
    """Print an `error` or a `warning`. Control characters in it cannot reach the terminal."""
    message = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    console.print(Text.assemble((f"{level}: ", "red" if level == "error" else "yellow"), message))


def described(error: Exception) -> str:
    """Its message. A full disk is called that, whichever layer met it and however that words it."""
    message = str(error)
    if isinstance(error, OSError) and error.strerror:
        reason = error.strerror.lower()
        message = reason if error.filename is None else f"{error.filename}: {reason}"
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError) and cause.strerror in _FULL_DISK:
            return f"the disk is full: {message}"
        cause = cause.__cause__ or cause.__context__
    return message


def warn(message: str) -> None:
    complain("warning", message)


def _print_step(step: str) -> None:
    console.print(Text(f"{step}..."))


@contextmanager
def reporting(
    shown: bool = True, log_step: Callable[[str], None] = _print_step
) -> Iterator[Report]:
    if not shown:
        yield lambda step, share, note="": None
    else:
        with _bar() if console.is_terminal else _lines(log_step) as report:
            yield report


@contextmanager
def _bar() -> Iterator[Report]:
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    name, more = (
        TextColumn(f"{{task.{f}}}", markup=False) for f in ("description", "fields[note]")
    )
    columns = name, BarColumn(), TimeElapsedColumn(), more
    # Results printed meanwhile must go above the bar, but only if they go to the terminal at all.
    on_screen = sys.stdout.isatty()
    with Progress(*columns, console=console, transient=True, redirect_stdout=on_screen) as bar:
        current: str | None = None

        def report(step: str, share: float | None, note: str = "") -> None:
            nonlocal current
            if step != current:
                for task in bar.task_ids:
                    bar.remove_task(task)
                current = step
                bar.add_task(step, total=None, note="")
            if share is not None:
                bar.update(bar.task_ids[0], total=1.0, completed=share, note=note)

        yield report


@contextmanager
def _lines(log_step: Callable[[str], None]) -> Iterator[Report]:
    timer = threading.Timer(0, lambda: None)
    noted = time.monotonic()

    def report(step: str, share: float | None, note: str = "") -> None:
        nonlocal timer, noted
        if note and time.monotonic() >= noted + NOTE_SECONDS:
            noted = time.monotonic()
            log_step(f"{step}: {note}")
        if timer.name != step:
            timer.cancel()
            timer = threading.Timer(QUIET_SECONDS, log_step, [step])
            timer.name, timer.daemon = step, True
            timer.start()

    try:
        yield report
    finally:
        timer.cancel()
