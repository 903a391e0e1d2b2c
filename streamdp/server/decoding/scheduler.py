"""The decoding thread, which serves sessions one slice at a time, the most urgent first."""

import heapq
import itertools
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

_PREPARING_THREADS = 2
"""One long grammar does not hold up the next, and many cannot crowd out the decoder."""
_STUCK_SECONDS = 30.0


class Task(Protocol):
    @property
    def has_work(self) -> bool: ...

    def rank(self) -> Any:
        """Lower goes first; equals take turns."""

    def work(self) -> Callable[[], None] | None:
        """Do a few milliseconds of work, or return a longer job for another thread."""


class Scheduler:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._waiting: list[tuple[Any, int, Task]] = []
        self._held: set[Task] = set()
        """Tasks that are waiting or being served. No task is ever on two threads."""
        self._turn = itertools.count()
        self._long_jobs: queue.SimpleQueue[tuple[Task, Callable[[], None]]] = queue.SimpleQueue()
        self._slice_began: float | None = None

    def start(self) -> None:
        threading.Thread(target=self._decode, name="decode", daemon=True).start()
        for _ in range(_PREPARING_THREADS):
            threading.Thread(target=self._prepare, name="prepare", daemon=True).start()

    def wake(self, task: Task) -> None:
        """Call this after giving a task work."""
        if task in self._held:  # Its release will find the work.
            return
        with self._lock:
            if task not in self._held and task.has_work:
                self._held.add(task)
                heapq.heappush(self._waiting, (task.rank(), next(self._turn), task))
                self._changed.notify()

    @property
    def is_contended(self) -> bool:
        return bool(self._waiting)

    @property
    def is_stuck(self) -> bool:
        began = self._slice_began
        return began is not None and time.monotonic() - began > _STUCK_SECONDS

    def _decode(self) -> None:
        while True:
            self._serve(self._most_urgent())

    def _most_urgent(self) -> Task:
        with self._lock:
            while not self._waiting:
                self._changed.wait()
            return heapq.heappop(self._waiting)[2]

    def _serve(self, task: Task) -> None:
        self._slice_began = time.monotonic()
        long_job = task.work()
        self._slice_began = None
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
