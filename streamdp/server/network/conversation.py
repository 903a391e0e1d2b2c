"""A call that lasts for as long as the client likes, and may hold one stream after another."""

import time
from collections import deque
from collections.abc import Sequence

from streamdp.server.decoding.resources import Resources
from streamdp.server.decoding.session import Session
from streamdp.server.network.call import Call, OnEnd
from streamdp.server.network.connection import Connection
from streamdp.server.protocols.jobs import Done, Failure, Job, Reply, TurnTaking


class Conversation(Call):
    _protocol: TurnTaking
    _idle_advice = "connect again when there is audio to send"

    def __init__(
        self, connection: Connection, protocol: TurnTaking, shared: Resources, on_end: OnEnd
    ) -> None:
        super().__init__(connection, protocol, shared, on_end)
        self._waiting: deque[tuple[Job, int]] = deque()
        """Jobs for the next stream, with their sizes."""
        self._earlier = (0.0, 0)
        self._is_draining = self._is_last_stream = False

    @property
    def is_full(self) -> bool:
        return bool(self._waiting) or super().is_full

    def drain(self) -> None:
        self._is_draining = True
        super().drain()

    def take(self, jobs: Sequence[Job], size: int) -> None:
        self._last_active = time.monotonic()
        for job in jobs:
            if isinstance(job, Reply):
                self.connection.send([job.text])
            else:
                self._waiting.append((job, len(job) if isinstance(job, bytes) else size))
        self._submit_waiting()

    def finish_turn(self) -> bool:
        """The client will send no more. Returns whether a transcript is still to come."""
        self._is_last_stream = True
        self.connection.probe(self._shared.settings.idle_timeout)
        return self._session.is_ending

    def on_gone(self) -> None:
        self._end(None if self._protocol.is_in_turn or self._session.is_ending else Done())

    def _submit_waiting(self) -> None:
        while self._waiting and not self._session.is_ending:
            job, size = self._waiting.popleft()
            super().take([job], size)

    def _deliver(self, texts: list[bytes], outcome: Done | Failure | None) -> None:
        if self._is_last_stream or not (isinstance(outcome, Done) and self._on_end):
            super()._deliver(texts, outcome)
            return
        self.connection.send(texts)
        self._earlier = self._totals()
        self._session = Session(self._id, self._protocol, self, self._shared)
        self._submit_waiting()
        self.connection.has_room.set()
        if self._is_draining:
            self._session.drain()

    def _totals(self) -> tuple[float, int]:
        seconds, finals = super()._totals()
        return self._earlier[0] + seconds, self._earlier[1] + finals
