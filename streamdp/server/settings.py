"""What an operator can set, and the limits that are fixed."""

import math
import os
from pathlib import Path
from typing import Literal

from msgspec import Struct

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
STREAMS_PER_WORKER = 200
"""The default of `max_streams`. It bounds memory; the CPU usually runs out first."""

LogFormat = Literal["auto", "text", "json"]
LogLevel = Literal["debug", "info", "warning", "error"]


class Settings(Struct, frozen=True, kw_only=True):
    """The options of `streamdp serve`."""

    host: str = "127.0.0.1"
    port: int = 2700
    workers: int = 1
    models: tuple[tuple[str | None, str | None], ...] = ((None, None),)
    """Names and folders. Without a name a model keeps its own; no folder means the default."""
    max_streams: int = STREAMS_PER_WORKER
    max_beam: float = 200.0
    max_active: int = 10_000
    idle_timeout: float = 60.0
    drain_timeout: float = 20.0
    tokens: tuple[str, ...] = ()
    origins: tuple[str, ...] = ()
    tls_cert: str | None = None
    tls_key: str | None = None
    vosk_rate: int = 8000
    log_format: LogFormat = "auto"
    log_level: LogLevel = "info"
    log_transcripts: bool = False
    ready_file: str | None = None
    exit_with_stdin: bool = False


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
