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
"""With more, the stream takes no input until one is done. The bound keeps memory flat."""
GLANCE_SLACK, MID_SPEECH_SLACK = 0.8, 2.0
"""The seconds for which such work gives way to work that a final waits for."""


class Job(NamedTuple):
    steps: Iterator[None]
    taken: Sequence[Waiting] | None
    """The stretches that it revises. A glance has none."""
    due: float


class Backlog:
    def __init__(self) -> None:
        self._jobs: deque[Job] = deque()
        self.is_awaited = False

    def __len__(self) -> int:
        return len(self._jobs)

    @property
    def due(self) -> float:
        """On the monotonic clock."""
        return min(job.due for job in self._jobs)

    @property
    def stretches(self) -> list[Waiting]:
        return [each for job in self._jobs for each in job.taken or ()]

    def add(self, steps: Iterator[None], taken: Sequence[Waiting] | None) -> None:
        """Any glance that is still waiting or under way is overtaken, and dropped."""
        self._jobs = deque(job for job in self._jobs if job.taken is not None)
        slack = GLANCE_SLACK if taken is None else MID_SPEECH_SLACK
        slack *= not any(each.part.reason for each in taken or ())
        self._jobs.append(Job(steps, taken, time.monotonic() + slack))

    def step(self) -> bool:
        """Do a few milliseconds of the first job, and tell whether that finished it."""
        job, self.is_awaited = self._jobs.popleft(), False  # If it fails, it is gone.
        for _ in job.steps:
            self._jobs.appendleft(job)
            return False
        return True

    def worked_off(self, left: int = 0) -> Iterator[None]:
        """The steps until so many jobs are left. A glance is of no use by then."""
        if len(self._jobs) > left:
            self._jobs = deque(job for job in self._jobs if job.taken is not None)
        while len(self._jobs) > left:
            self.step()
            self.is_awaited = len(self._jobs) > left
            yield

    def clear(self) -> None:
        self._jobs.clear()
        self.is_awaited = False
