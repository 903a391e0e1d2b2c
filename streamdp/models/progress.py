"""How slow work reports on itself, from this process or from a child."""

import gc
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import TypeVar

from streamdp.system.host import python_command

Progress = Callable[[str, float | None], None]
"""Called with the name of a step, and the share of it that is done if that is known."""

Item = TypeVar("Item")


def silent(step: str, share: float | None) -> None:
    """Report to no one."""


def start_child(module: str, *arguments: str) -> Popen[bytes] | None:
    """Run a module that calls `work_as_child`. None where no other process can be had.

    Compiling takes 200 MB that a process never gives back, and a daemon lives long.
    """
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None  # Python is embedded in another program.
    command, environment = python_command(module, *arguments)
    try:
        return Popen(command, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL, env=environment)
    except OSError:
        return None


def work_as_child(work: Callable[[Progress], None]) -> None:
    """Looking for garbage, as it works and as it exits, would take a tenth of a child's time."""
    gc.freeze()
    gc.set_threshold(500_000)
    work(lambda step, share: print(step, flush=True))
    os._exit(0)


def done_by_child(module: str, path: Path, progress: Progress) -> bool:
    """Run a module on a model's folder, and tell whether that worked."""
    if (child := start_child(module, str(path))) is None:
        return False
    with child:
        for step in child.stdout or ():
            progress(step.decode(errors="replace").strip(), None)
    return child.returncode == 0


def tracked(items: Sequence[Item], step: str, progress: Progress) -> Iterator[Item]:
    for done, item in enumerate(items):
        progress(step, done / len(items))
        yield item
