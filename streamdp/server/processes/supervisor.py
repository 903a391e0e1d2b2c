"""Runs a worker process for each core, and hands each connection to the one with most room.

The supervisor never loads the decoder or reads from a client. It has a Unix socket to each worker,
down which go one-byte orders and clients' descriptors. The end of that socket tells either side
that the other has died.

A descriptor stays open here until the worker says that it has it. macOS may otherwise drop it on
the way, and anywhere it would be lost with a worker that died before reading it.
"""

import asyncio
import contextlib
import logging
import signal
import socket
import subprocess
from collections import deque
from typing import BinaryIO

import msgspec

from streamdp.errors import ModelError
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.monitoring.table import MetricsTable, unnamed_file
from streamdp.server.settings import Settings
from streamdp.system.host import interrupts_blocked, python_command

CLIENT, LOAD, RELOAD, DRAIN, HURRY = b"C", b"L", b"R", b"D", b"H"
"""CLIENT comes with a socket, and RELOAD with a file that holds the new settings."""
TAKEN, LOADED = b"\0", b"\n"
"""A worker's answers to a descriptor and to LOAD. Anything else says why it cannot load."""

_RESTART_SECONDS = (0.1, 1, 2, 5, 10)
"""The pauses before replacing a worker that keeps dying before it has loaded."""
_SILENT_CHECKS = 30
"""A worker with no heartbeat at this many checks in a row, a second apart, is killed."""
_EXIT_SECONDS = 6.0


class Assignment(msgspec.Struct):
    """What a worker reads from its standard input, which keeps tokens out of `ps`."""

    settings: Settings
    index: int
    table: int
    channel: int


class _Child:
    def __init__(self, module: str, settings: Settings, table: MetricsTable, index: int) -> None:
        self.row = table.rows[index]
        self.is_replacement = self.is_loaded = False
        self.handed = self.silent_checks = 0
        self.in_transit: deque[socket.socket | BinaryIO] = deque()
        self.channel, theirs = socket.socketpair()
        self.channel.setblocking(False)
        command, environment = python_command(module)
        with theirs, interrupts_blocked():
            # SIGHUP may go to the whole group too. Leaving this block restores the whole mask.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                pass_fds=(table.descriptor, theirs.fileno()),
                env=environment,
            )
            assignment = Assignment(settings, index, table.descriptor, theirs.fileno())
        assert self.process.stdin
        with contextlib.suppress(BrokenPipeError), self.process.stdin as stdin:
            stdin.write(msgspec.json.encode(assignment))

    def order(self, order: bytes, enclosure: socket.socket | BinaryIO | None = None) -> bool:
        try:
            if enclosure:
                socket.send_fds(self.channel, [order], [enclosure.fileno()])
                self.in_transit.append(enclosure)
            else:
                self.channel.send(order)
        except OSError:
            return False
        return True

    @property
    def connections(self) -> float:
        return self.handed - self.row.get(metrics.CLOSED)

    def preference(self) -> tuple[bool, bool, float]:
        """Lower is better. Counting what we have handed over spreads out a burst evenly."""
        # At launch all load together, so there is nothing to gain by crowding the first.
        is_launching = not (self.is_loaded or self.is_replacement)
        return (
            not (is_launching or metrics.is_responsive(self.row)),
            not (is_launching or self.row.get(metrics.WORKERS_WITH_ROOM)),
            self.connections,
        )


class Supervisor:
    def __init__(self, settings: Settings, worker_module: str) -> None:
        self._settings = settings
        self._table = MetricsTable(metrics.LAYOUT, settings.workers)
        self._spawn = lambda index: _Child(worker_module, self._settings, self._table, index)
        self._children = {index: self._spawn(index) for index in range(settings.workers)}
        self._loaded: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._unloaded = set(self._children)
        self._stopping = asyncio.Event()

    async def load(self) -> None:
        """The first worker goes alone, so that anything still to be compiled is compiled once."""
        self._children[0].order(LOAD)
        await self._loaded

    def adopt(self, client: socket.socket) -> None:
        children = sorted(self._children.values(), key=_Child.preference)
        if self._stopping.is_set():
            # An idle worker is about to exit, and would take the connection with it.
            children.sort(key=lambda child: -child.connections)
        for child in children:
            if child.order(CLIENT, client):
                child.handed += 1
                return
        client.close()

    def reload(self, settings: Settings) -> None:
        self._settings, text = settings, msgspec.json.encode(settings)
        for child in self._children.values():
            file = open(unnamed_file(0), "w+b")  # noqa: SIM115
            file.write(text)
            file.seek(0)
            if not child.order(RELOAD, file):  # It must not go on with a token that is withdrawn.
                file.close()
                child.process.kill()

    def stop(self, *, now: bool = False) -> None:
        self._stopping.set()
        for child in self._children.values():
            child.row.set(metrics.WORKERS_WITH_ROOM, 0)
            child.order(HURRY if now else DRAIN)

    async def run(self) -> None:
        keepers = [asyncio.create_task(self._keep(index)) for index in self._children]
        watching = asyncio.create_task(self._watch())
        await self._stopping.wait()
        await asyncio.wait(keepers, timeout=self._settings.drain_timeout + _EXIT_SECONDS)
        for child in self._children.values():
            child.process.kill()
        await asyncio.gather(*keepers)
        watching.cancel()

    async def _keep(self, index: int) -> None:
        """See that there is a worker for this row of the table of metrics, until we stop."""
        failures = 0
        while True:
            child = self._children[index]
            problem = await self._listen(index, child)
            status = await self._bury(index, child)
            if self._stopping.is_set():
                return
            if not (child.is_loaded or self._loaded.done()):
                ending = f"a worker ended with status {status} while loading the models"
                self._loaded.set_exception(ModelError(problem or ending))
                return
            log("worker ended", logging.ERROR, worker=index, status=status, detail=problem or None)
            failures = 0 if child.is_loaded else min(failures + 1, len(_RESTART_SECONDS) - 1)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), _RESTART_SECONDS[failures])
                return
            self._children[index] = child = self._spawn(index)
            child.is_replacement = True
            child.row.add(metrics.RESTARTS, 1)
            child.order(LOAD)

    async def _listen(self, index: int, child: _Child) -> str:
        """Wait for the worker to end, and return its complaint if it made one."""
        complaint = b""
        with contextlib.suppress(ConnectionError):
            while data := await asyncio.get_running_loop().sock_recv(child.channel, 4096):
                for _ in range(data.count(TAKEN)):
                    child.in_transit.popleft().close()
                data = data.replace(TAKEN, b"")
                if data == LOADED and not complaint:
                    self._on_loaded(index, child)
                else:
                    complaint += data
        return complaint.decode(errors="replace")

    def _on_loaded(self, index: int, child: _Child) -> None:
        child.is_loaded = True
        log("worker ready", logging.DEBUG, worker=index, pid=child.process.pid)
        if len(self._unloaded) == self._settings.workers:
            for other in self._children.values():
                if other is not child:
                    other.order(LOAD)
        self._unloaded.discard(index)
        if not self._unloaded and not self._loaded.done():
            self._loaded.set_result(None)

    async def _bury(self, index: int, child: _Child) -> int:
        del self._children[index]
        child.channel.close()
        while child.in_transit:
            if isinstance(enclosure := child.in_transit.popleft(), socket.socket):
                self.adopt(enclosure)
            else:
                enclosure.close()
        status = await asyncio.to_thread(child.process.wait)
        self._table.vacate(child.row)
        return status

    async def _watch(self) -> None:
        # Checks are counted, not seconds, so that waking from suspend kills nobody.
        while True:
            await asyncio.sleep(1)
            for index, child in self._children.items():
                is_silent = child.is_loaded and not metrics.is_responsive(child.row)
                child.silent_checks = child.silent_checks + 1 if is_silent else 0
                if child.silent_checks == _SILENT_CHECKS:
                    log("worker is stuck", logging.ERROR, worker=index)
                    child.process.kill()
