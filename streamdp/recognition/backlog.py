"""A stream's heavy work that waits for spare time, while its first pass goes on with partials.

What the work is was fixed when it was queued, and it is done in order. So no final depends on how
long it waits.
"""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamdp.recognition.grouping import Waiting

MOST_JOBS = 3
"""A stream with more jobs takes no input until one is done. The bound keeps memory flat."""
GLANCE_SLACK, MID_SPEECH_SLACK = 0.8, 2.0
"""A job that ends a segment is due at once. A glance, or a job in the middle of a segment, is due
after these many seconds."""


class Job(NamedTuple):
    steps: Iterator[None]
    taken: Sequence[Waiting] | None
    """The stretches that it revises. A glance has none."""
    due: float


class Backlog:
    def __init__(self) -> None:
        self._jobs: deque[Job] = deque()
        self.is_awaited = False
        """Whether the stream can take no input until a job is done."""

    def __len__(self) -> int:
        return len(self._jobs)

    @property
    def due(self) -> float:
        """When the most urgent job is due, on the monotonic clock."""
        return min(job.due for job in self._jobs)

    @property
    def stretches(self) -> list[Waiting]:
        return [each for job in self._jobs for each in job.taken or ()]

    def add(self, steps: Iterator[None], taken: Sequence[Waiting] | None) -> None:
        """Any glance that is still waiting or under way is overtaken, and dropped."""
        self._jobs = deque(job for job in self._jobs if job.taken is not None)
        slack = GLANCE_SLACK if taken is None else MID_SPEECH_SLACK
        if any(each.part.reason for each in taken or ()):
            slack = 0.0
        self._jobs.append(Job(steps, taken, time.monotonic() + slack))

    def step(self) -> bool:
        """Do a few milliseconds of the first job, and tell whether that finished it."""
        job, self.is_awaited = self._jobs.popleft(), False  # If it fails, it is gone.
        for _ in job.steps:
            self._jobs.appendleft(job)
            return False
        return True

    def drain(self, left: int = 0) -> Iterator[None]:
        """Work in steps until so many jobs are left. A glance would be stale by then, and goes."""
        if len(self._jobs) > left:
            self._jobs = deque(job for job in self._jobs if job.taken is not None)
        while len(self._jobs) > left:
            self.step()
            self.is_awaited = len(self._jobs) > left
            yield

    def clear(self) -> None:
        self._jobs.clear()
        self.is_awaited = False
