"""The decoding thread, which serves sessions one slice at a time, the most urgent first.

Sessions whose slices are long have a second thread of low priority, so that the system can
interrupt them. The kernels release the interpreter's lock, and the first thread goes on meanwhile.
"""

import heapq
import itertools
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

_PREPARING_THREADS = 2
"""One long grammar does not hold up the next, and many cannot crowd out the decoder."""
_STUCK_SECONDS = 30.0
_HEAVY_NICENESS = 10


class Task(Protocol):
    @property
    def has_work(self) -> bool: ...

    @property
    def is_heavy(self) -> bool:
        """Whether a slice may take so long that it would hold up the others."""

    def rank(self) -> tuple[int, float]:
        """A class of work, and a place in it. Lower goes first, and equals take turns."""

    def work(self) -> Callable[[], None] | None:
        """Do a few milliseconds of work, or return a longer job for another thread."""


class _Lane:
    """The tasks that wait for one thread."""

    def __init__(self, lock: Any) -> None:
        self.changed = threading.Condition(lock)
        self.waiting: list[tuple[Any, int, Task]] = []
        self.slice_began: float | None = None


class Scheduler:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._usual, self._heavy = _Lane(self._lock), _Lane(self._lock)
        self._held: set[Task] = set()
        """Tasks that are waiting or being served. No task is ever on two threads."""
        self._turns: dict[Task, tuple[Any, int]] = {}
        """The rank and the turn of each that is waiting. Its other places in a lane are void."""
        self._turn = itertools.count()
        self._long_jobs: queue.SimpleQueue[tuple[Task, Callable[[], None]]] = queue.SimpleQueue()

    def start(self) -> None:
        threading.Thread(
            target=self._decode, args=[self._usual], name="decode", daemon=True
        ).start()
        threading.Thread(target=self._decode_heavy, name="heavy", daemon=True).start()
        for _ in range(_PREPARING_THREADS):
            threading.Thread(target=self._prepare, name="prepare", daemon=True).start()

    def wake(self, task: Task) -> None:
        """Call this after giving a task work, which may also make it more urgent."""
        with self._lock:
            if task in self._turns:
                if (rank := task.rank())[0] < self._turns[task][0][0]:
                    self._line_up(task, rank)
            elif task not in self._held and task.has_work:  # Or else its release finds the work.
                self._held.add(task)
                self._line_up(task, task.rank())

    def _line_up(self, task: Task, rank: Any) -> None:
        lane = self._heavy if task.is_heavy else self._usual
        self._turns[task] = rank, next(self._turn)
        heapq.heappush(lane.waiting, (*self._turns[task], task))
        lane.changed.notify()

    @property
    def is_contended(self) -> bool:
        return bool(self._turns)

    @property
    def is_stuck(self) -> bool:
        began = self._usual.slice_began
        return began is not None and time.monotonic() - began > _STUCK_SECONDS

    def _decode(self, lane: _Lane) -> None:
        while True:
            task = self._most_urgent(lane)
            lane.slice_began = time.monotonic()
            self._serve(task)
            lane.slice_began = None

    def _decode_heavy(self) -> None:
        if sys.platform == "linux":  # Elsewhere, threads have no niceness of their own.
            with suppress(OSError):
                os.nice(_HEAVY_NICENESS)
        self._decode(self._heavy)

    def _most_urgent(self, lane: _Lane) -> Task:
        with self._lock:
            while True:
                while not lane.waiting:
                    lane.changed.wait()
                rank, turn, task = heapq.heappop(lane.waiting)
                if self._turns.get(task) == (rank, turn):
                    del self._turns[task]
                    return task

    def _serve(self, task: Task) -> None:
        long_job = task.work()
        if long_job:
            self._long_jobs.put((task, long_job))
        else:
            self._release(task)

    def _prepare(self) -> None:
        while True:
            self._run_long_job(*self._long_jobs.get())

    def _run_long_job(self, task: Task, job: Callable[[], None]) -> None:
        job()
        self._release(task)

    def _release(self, task: Task) -> None:
        with self._lock:
            self._held.discard(task)
            self.wake(task)
