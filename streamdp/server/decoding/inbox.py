"""A stream's waiting jobs. One thread puts and another takes, and each counts for itself."""

from collections import deque
from collections.abc import Sequence

from streamdp.server.protocols.jobs import Job
from streamdp.server.settings import MAX_QUEUED_BYTES

_JOINED_BYTES = 64 * 1024
_JOB_BYTES = 200
"""What any job costs to keep, so that a flood of tiny ones also fills the inbox."""


class Inbox:
    def __init__(self) -> None:
        self._jobs: deque[tuple[Job, float, int]] = deque()
        self._bytes_put = self._bytes_taken = self._bytes_done = 0
        self._held = bytearray()
        self._position = 0
        self.due = 0
        """The position in the data before which there is nothing to decode. Live messages are far
        shorter than a chunk, so they are held back until then, or until another job comes."""

    def __bool__(self) -> bool:
        return bool(self._jobs)

    @property
    def next_arrival(self) -> float:
        return self._jobs[0][1]

    @property
    def size(self) -> int:
        """The bytes that wait, counting the jobs that are taken but not done."""
        return self._bytes_put - self._bytes_done

    @property
    def is_full(self) -> bool:
        return self.size > MAX_QUEUED_BYTES

    @property
    def is_half_full(self) -> bool:
        return self.size > MAX_QUEUED_BYTES // 2

    def put(self, jobs: Sequence[Job], size: int, arrival: float) -> None:
        """The jobs of one message of `size` bytes."""
        if len(jobs) == 1 and isinstance(data := jobs[0], bytes):
            self._position += size
            if self._position < self.due and len(self._held) + size < _JOINED_BYTES:
                self._held += data
                return
        if self._held:
            jobs, size = [bytes(self._held), *jobs], len(self._held) + size
            self._held.clear()
        for job in jobs:
            self._bytes_put += size + _JOB_BYTES
            self._jobs.append((job, arrival, size + _JOB_BYTES))
            size = 0

    def take(self) -> tuple[Job, float]:
        """The next job and its arrival. Data that has piled up is joined, to be read in one go."""
        job, arrival, size = self._jobs.popleft()
        if isinstance(job, bytes) and self._jobs:
            pieces = [job]
            while (
                self._jobs and size < _JOINED_BYTES and isinstance(more := self._jobs[0][0], bytes)
            ):
                _, arrival, more_size = self._jobs.popleft()
                pieces.append(more)
                size += more_size
            job = b"".join(pieces)
        self._bytes_taken += size
        return job, arrival

    def done(self) -> None:
        """All that was taken has been dealt with."""
        self._bytes_done = self._bytes_taken

    def clear(self) -> None:
        self._jobs.clear()
