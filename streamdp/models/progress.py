"""How slow work reports on itself, from this process or from a child."""

import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import TypeVar

from streamdp.host import python_command

Progress = Callable[[str, float | None], None]
"""Called with the name of a step, and the share of it that is done if that is known."""

Item = TypeVar("Item")


def silent(step: str, share: float | None) -> None:
    """Report to no one."""


def to_parent(step: str, share: float | None) -> None:
    """Report to the process that called `done_by_child`."""
    print(step, flush=True)


def done_by_child(module: str, path: Path, progress: Progress) -> bool:
    """Run a module on a model's folder, and tell whether that worked.

    Compiling takes 200 MB that a process never gives back, and a daemon lives long.
    """
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return False  # Python is embedded in another program.
    command, environment = python_command(module, str(path))
    with Popen(command, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL, env=environment) as child:
        for step in child.stdout or ():
            progress(step.decode(errors="replace").strip(), None)
    return child.returncode == 0


def tracked(items: Sequence[Item], step: str, progress: Progress) -> Iterator[Item]:
    for done, item in enumerate(items):
        progress(step, done / len(items))
        yield item
