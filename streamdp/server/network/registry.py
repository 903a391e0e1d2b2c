"""A worker's connections and streams: who is let in, who has overstayed, and the count of them."""

import time
from collections.abc import Callable
from typing import TypeVar

from streamdp.server.decoding.resources import Resources
from streamdp.server.faults import Fault, overloaded, shutting_down
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.network.call import Call
from streamdp.server.network.connection import Connection
from streamdp.server.protocols.jobs import WireProtocol
from streamdp.server.settings import HANDSHAKE_SECONDS

_MAX_SPARE_CONNECTIONS = 1000
"""Past this many connections that are not streams, the oldest makes way."""

Kind = TypeVar("Kind", bound=Call)


class Registry:
    def __init__(self, shared: Resources, on_change: Callable[[], None]) -> None:
        self._shared, self._table, self._on_change = shared, shared.table, on_change
        self._limit = shared.settings.max_streams
        self._spare: dict[Connection, None] = {}
        """Connections that are still opening, or already closing, oldest first."""
        self.calls: list[Call] = []
        self.is_loaded = self.is_draining = False

    def opened(self, connection: Connection) -> None:
        if len(self._spare) >= _MAX_SPARE_CONNECTIONS:
            oldest = next(iter(self._spare))
            del self._spare[oldest]
            oldest.abort()
        self._spare[connection] = None

    def admit(self, kind: type[Kind], connection: Connection, protocol: WireProtocol) -> Kind:
        """Begin a call, or raise the `Fault` that refuses it."""
        if self.is_draining:
            raise shutting_down()
        if not self._shared.admission.has_room:
            raise overloaded("the live streams need all of this server's CPU")
        # Take the place before looking, so that two workers cannot both take the last one.
        self._shared.row.add(metrics.PLACES, 1, "stream")
        if self._table.total(metrics.PLACES, "stream") > self._limit:
            self._shared.row.add(metrics.PLACES, -1, "stream")
            raise overloaded(f"this server is at its limit of {self._limit} streams")
        call = kind(connection, protocol, self._shared, self._ended)
        self.calls.append(call)
        connection.calls.append(call)
        self._spare.pop(connection, None)
        self.publish()
        return call

    def refused(self, connection: Connection, fault: Fault, origin: str | None = None) -> None:
        self._shared.admission.refused()
        self._shared.row.add(metrics.REFUSALS, 1, fault.code)
        name, slot = connection.bearer
        if slot:
            self._shared.row.add(metrics.TOKEN_REFUSALS, 1, slot)
        log("stream refused", code=fault.code, peer=connection.peer, origin=origin, token=name)

    def _ended(self, call: Call) -> None:
        connection = call.connection
        self.calls.remove(call)
        connection.calls.remove(call)
        connection.has_room.set()
        if not connection.calls:
            self._spare[connection] = None
            connection.is_saying_goodbye, connection.waiting_since = True, time.monotonic()
        self.publish()

    def lost(self, connection: Connection) -> None:
        self._spare.pop(connection, None)
        self._shared.row.add(metrics.CLOSED, 1)
        self._on_change()

    @property
    def is_saying_goodbye(self) -> bool:
        return any(connection.is_saying_goodbye for connection in self._spare)

    def enforce_time_limits(self) -> None:
        now = time.monotonic()
        for call in list(self.calls):
            call.watch(now)
        for connection in list(self._spare):
            is_deaf = connection.unread_seconds(now) > self._shared.settings.idle_timeout
            if is_deaf or now - connection.waiting_since > HANDSHAKE_SECONDS:
                connection.abort()

    def publish(self) -> None:
        """Bring this worker's row of the table of metrics up to date."""
        row, admission = self._shared.row, self._shared.admission
        weights = [call.weight for call in self.calls if call.is_live]
        admission.count(len(weights), sum(weights))
        self._place_long_files()
        is_serving = self.is_loaded and not self.is_draining
        row.set(metrics.STREAMS, admission.live_streams, "live")
        row.set(metrics.STREAMS, len(self.calls) - admission.live_streams, "file")
        row.set(metrics.LIVE_LOAD, admission.load)
        row.set(metrics.WORKERS_READY, is_serving)
        row.set(metrics.WORKERS_WITH_ROOM, is_serving and admission.has_room)
        row.set(metrics.DRAINING, self.is_draining)
        if not self._shared.scheduler.is_stuck:
            row.set(metrics.HEARTBEAT, time.monotonic())
        self._on_change()

    def _place_long_files(self) -> None:
        """Count long files against a limit of their own, so they cannot lock microphones out."""
        row = self._shared.row
        elsewhere = self._table.total(metrics.PLACES, "file") - row.get(metrics.PLACES, "file")
        room = int(max(self._limit - elsewhere, 0))
        files = [call for call in self.calls if call.is_long_file]
        for call in files[room:]:
            call.interrupt(overloaded(f"this server is at its limit of {self._limit} long files"))
        row.set(metrics.PLACES, len(files[:room]), "file")
        row.set(metrics.PLACES, len(self.calls) - len(files[:room]), "stream")

    def unreadiness(self) -> str | None:
        """Why the daemon as a whole wants no new streams."""
        rows = [row for row in self._table.rows if metrics.is_responsive(row)]
        if self.is_draining and all(row.get(metrics.DRAINING) for row in rows):
            return "shutting down"
        if not any(row.get(metrics.WORKERS_READY) for row in rows):
            return "shutting down" if self.is_draining else "loading"
        is_full = self._table.total(metrics.PLACES, "stream") >= self._limit
        if is_full or not any(row.get(metrics.WORKERS_WITH_ROOM) for row in rows):
            return "overloaded"
        return None
