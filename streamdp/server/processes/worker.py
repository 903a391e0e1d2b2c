"""The life of one serving process: load the models, serve, drain and stop."""

import asyncio
import contextlib
import gc
import logging
import os
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from aiohttp import web

from streamdp.errors import StreamdpError
from streamdp.events import Notice
from streamdp.server.decoding.admission import Admission
from streamdp.server.decoding.catalogue import Catalogue
from streamdp.server.decoding.resources import Resources
from streamdp.server.decoding.scheduler import Scheduler
from streamdp.server.faults import shutting_down
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.monitoring.table import MetricsTable
from streamdp.server.network.access import tls_context
from streamdp.server.network.connection import Connection
from streamdp.server.network.http import Http
from streamdp.server.network.registry import Registry
from streamdp.server.network.routes import Routes
from streamdp.server.network.wyoming import serve_wyoming
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.wyoming import Wyoming
from streamdp.server.settings import HANDSHAKE_SECONDS, MAX_TEXT_BYTES, Settings

Reporting = Callable[[], AbstractContextManager[Any]]
"""Gives the `progress` callback for loading models."""

_TICK_SECONDS = 0.25
_FAREWELL_SECONDS = 2.0
"""After the deadline, the time for the last finals to be made, and again for them to be read."""
_SWITCH_SECONDS = 0.0005
"""The decoder takes the GIL back after every kernel; by default each time could cost it 5 ms."""


class Worker:
    def __init__(self, settings: Settings, table: MetricsTable, index: int = 0) -> None:
        self._shared = Resources(
            settings, Catalogue(settings), Scheduler(), Admission(), table, table.rows[index]
        )
        self._changed = asyncio.Event()
        self._registry = Registry(self._shared, self._changed.set)
        self._offer = Offer(settings, lambda: self._shared.catalogue.descriptions)
        self._routes = Routes(self._shared, self._registry, self._offer)
        self._web = web.Server(self._routes.answer)
        self._tls = tls_context(settings)
        self._openings: set[asyncio.Task[None]] = set()
        self._is_hurried = False

    async def load(self, reporting: Reporting) -> None:
        """Load the models. Clients are accepted meanwhile, and their input waits."""
        loaded: Future[float] = Future()
        loaded.set_running_or_notify_cancel()
        with reporting() as progress:
            # Not an executor's thread, which would keep a stopped daemon waiting for the compiler.
            threading.Thread(target=self._load, args=(progress, loaded), daemon=True).start()
            stream_cost = await asyncio.wrap_future(loaded)
        self._shared.admission.expect(stream_cost)
        log("models loaded", logging.DEBUG, stream_cost=round(stream_cost, 4))
        gc.freeze()  # Full collections would otherwise walk all of Numba, and stall every stream.
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._shared.scheduler.start()
        self._registry.is_loaded = True
        self._registry.publish()

    def _load(self, progress: Callable[..., None] | None, loaded: Future[float]) -> None:
        try:
            self._shared.catalogue.load(progress)
            self._try_defaults()
            loaded.set_result(self._shared.catalogue.stream_cost())
        except Exception as error:
            loaded.set_exception(error)

    def _try_defaults(self) -> None:
        """So a default that the first model cannot use stops the daemon, and not every stream."""
        settings, catalogue = self._shared.settings, self._shared.catalogue
        has_defaults = settings.phrases or settings.grammar or settings.language
        if has_defaults and "audio" in catalogue.descriptions[0]["inputs"]:
            source = {"kind": "audio", "rate": 16_000}
            fields = {"input": source, "phrases": settings.phrases, "grammar": settings.grammar}
            for event in catalogue.open(catalogue.options(fields)[0]).finish():
                if isinstance(event, Notice):
                    log("default vocabulary", logging.WARNING, detail=event.message)

    def adopt(self, client: socket.socket) -> None:
        """Serve a socket that has just been accepted."""
        opening = asyncio.create_task(self._open(client))
        self._openings.add(opening)
        opening.add_done_callback(self._openings.discard)

    def reload(self, settings: Settings) -> None:
        """Use these tokens, and the certificate that is in its file now, for new connections."""
        self._routes.reload(settings)
        with contextlib.suppress(StreamdpError):  # The daemon's own process has logged it.
            self._tls = tls_context(settings)

    def stop(self, *, now: bool = False) -> None:
        """End each stream at its next pause, or `now`. Then `run` returns."""
        self._registry.is_draining = True
        self._is_hurried |= now
        self._registry.publish()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(self._watch())
            await self._until(lambda: self._registry.is_draining)
            await self._drain()
            watching.cancel()

    async def _drain(self) -> None:
        registry, calls = self._registry, self._registry.calls
        if registry.is_loaded:
            for call in calls:
                call.drain()
            timeout = self._shared.settings.drain_timeout
            await self._until(lambda: self._is_hurried or not calls, timeout)
            for call in calls:
                call.interrupt(shutting_down())
            await self._until(lambda: not calls, _FAREWELL_SECONDS)
        for call in list(calls):
            call.cut(shutting_down())
        await self._until(lambda: not registry.is_saying_goodbye, _FAREWELL_SECONDS)

    async def _until(self, condition: Callable[[], bool], timeout: float | None = None) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not condition():
                    self._changed.clear()
                    await self._changed.wait()

    async def _open(self, client: socket.socket) -> None:
        if _local_port(client) == self._shared.settings.wyoming_port:
            reader = asyncio.StreamReader(MAX_TEXT_BYTES)
            connection = Connection(asyncio.StreamReaderProtocol(reader), self._registry)
            if await self._connect(client, connection, None):
                await serve_wyoming(connection, reader, Wyoming(self._offer), self._registry)
        else:
            connection = Connection(Http(self._web, has_tls=bool(self._tls)), self._registry)
            await self._connect(client, connection, self._tls)

    async def _connect(
        self, client: socket.socket, connection: Connection, tls: ssl.SSLContext | None
    ) -> bool:
        timeout = HANDSHAKE_SECONDS if tls else None
        try:
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: connection,
                client,
                ssl=tls,
                ssl_handshake_timeout=timeout,
                ssl_shutdown_timeout=timeout,
            )
        except OSError as error:
            client.close()
            self._registry.lost(connection)
            log("TLS handshake failed", logging.DEBUG, detail=str(error))
            return False
        return True

    async def _watch(self) -> None:
        shared = self._shared
        while True:
            self._registry.publish()
            began, cpu_began = time.monotonic(), time.thread_time()
            await asyncio.sleep(_TICK_SECONDS)
            self._registry.enforce_time_limits()
            network_seconds = time.thread_time() - cpu_began
            shared.admission.update(time.monotonic() - began, network_seconds)
            shared.row.add(metrics.CPU_SECONDS, network_seconds, "network")
            shared.row.set(metrics.MEMORY, _private_bytes())


def _local_port(client: socket.socket) -> int:
    try:
        return client.getsockname()[1]
    except OSError:  # The client has gone already.
        return 0


def _private_bytes() -> int:
    try:
        _, resident, mapped, *_ = Path("/proc/self/statm").read_text().split()
    except OSError:
        return 0
    return (int(resident) - int(mapped)) * os.sysconf("SC_PAGE_SIZE")
