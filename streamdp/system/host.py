"""What the machine offers: its cores, and a Python for child processes."""

import math
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def python_command(module: str, *arguments: str) -> tuple[list[str], dict[str, str]]:
    """The command and environment that run `module` with the packages that this process sees."""
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return [sys.executable, "-P", "-m", module, *arguments], os.environ | {"PYTHONPATH": path}


@contextmanager
def interrupts_blocked() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. A child that is started in here never gets it."""
    if sys.platform == "win32":
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or its container's CPU quota if that is less."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    # Rounding up would get every worker throttled, which live streams feel as stalls.
    return max(1, math.floor(min([cores, *_cpu_quotas(root)])))


def _cpu_quotas(root: Path) -> list[float]:
    """The quotas, in cores, of our control group and those above it, in either version."""
    quotas = []
    mount = root / "sys/fs/cgroup"
    for membership in _words(root / "proc/self/cgroup"):
        group = Path(membership.rpartition(":/")[2])
        for folder in (group, *group.parents):
            old = mount / "cpu" / folder
            limit = _words(mount / folder / "cpu.max") or (
                _words(old / "cpu.cfs_quota_us") + _words(old / "cpu.cfs_period_us")
            )
            if len(limit) == 2 and limit[0].isdigit():
                quotas.append(int(limit[0]) / int(limit[1]))
    return quotas


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
