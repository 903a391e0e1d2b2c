"""Temporary files for clients' input, with one limit on the disk that they take together."""

import errno
import io
import tempfile
import threading
from typing import Any

MAX_TOTAL_BYTES = 4 << 30
"""The most that the temporary files of one process may take together."""


class ScratchFile(io.BufferedRandom):
    """It is in no folder, so nothing is left however the process ends.

    A write past the limit fails as on a full disk. The limit is at least `most_bytes`, the size
    that this one file is allowed, so that a file that is alone always fits.
    """

    name = "file"
    """For messages. Its suffix also tells the kinds of audio that have no header."""
    _total_bytes = _own_bytes = 0
    _lock = threading.RLock()  # The collector may close one file while another is counted.

    def __init__(self, most_bytes: int) -> None:
        super().__init__(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        self._limit = max(MAX_TOTAL_BYTES, most_bytes)

    def write(self, data: Any) -> int:
        with self._lock:
            if ScratchFile._total_bytes + len(data) > self._limit:
                limit = f"the limit of {self._limit / 2**30:.3g} GiB"
                raise OSError(errno.ENOSPC, f"all temporary files together are at {limit}")
            self._count(len(data))
        return super().write(data)

    def close(self) -> None:
        with self._lock:
            self._count(-self._own_bytes)
        super().close()

    def _count(self, size: int) -> None:
        self._own_bytes += size
        ScratchFile._total_bytes += size
