"""A worker process's side of the channel to its supervisor."""

import asyncio
import contextlib
import importlib
import signal
import socket
import sys
import threading

import msgspec

from streamdp.errors import StreamdpError
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import start_logging
from streamdp.server.monitoring.table import MetricsTable
from streamdp.server.processes.polling import new_loop
from streamdp.server.processes.supervisor import (
    CLIENT,
    DRAIN,
    LOAD,
    LOADED,
    RELOAD,
    TAKEN,
    Assignment,
)
from streamdp.server.processes.worker import Reporting, Worker
from streamdp.server.settings import Settings


def work(reporting: Reporting) -> None:
    assignment = msgspec.json.decode(sys.stdin.buffer.read(), type=Assignment)
    start_logging(assignment.settings, assignment.index)
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(_Child(assignment, reporting if assignment.index == 0 else None).run())


class _Child:
    def __init__(self, assignment: Assignment, reporting: Reporting | None) -> None:
        self._assignment = assignment
        self._reporting = reporting or contextlib.nullcontext
        self._channel = socket.socket(fileno=assignment.channel)
        self._channel.setblocking(False)
        self._channel.set_inheritable(False)
        self._may_load = asyncio.Event()
        self._unacknowledged = 0

    async def run(self) -> None:
        settings, loop = self._assignment.settings, asyncio.get_running_loop()
        table = MetricsTable(metrics.LAYOUT, settings.workers, self._assignment.table)
        self._worker = Worker(settings, table, self._assignment.index)
        loop.add_signal_handler(signal.SIGTERM, self._worker.stop)
        loop.add_reader(self._channel, self._read_orders)
        loading = asyncio.create_task(self._load())
        await self._worker.run()
        loading.cancel()

    async def _load(self) -> None:
        # Importing is half of the time, and need not wait for the first worker.
        decoder = ("streamdp.recognizer",)
        threading.Thread(target=importlib.import_module, args=decoder, daemon=True).start()
        await self._may_load.wait()
        answer = LOADED
        try:
            await self._worker.load(self._reporting)
        except Exception as error:
            answer = (str(error) if isinstance(error, StreamdpError) else repr(error)).encode()
            self._worker.stop()
        with contextlib.suppress(OSError):
            self._channel.sendall(answer.replace(TAKEN, b""))

    def _read_orders(self) -> None:
        order = CLIENT
        while order:
            try:
                order, descriptors, _, _ = socket.recv_fds(self._channel, 1, 1)
            except BlockingIOError:
                return
            except ConnectionError:
                order, descriptors = b"", []
            self._obey(order, descriptors)
        asyncio.get_running_loop().remove_reader(self._channel)

    def _obey(self, order: bytes, descriptors: list[int]) -> None:
        if order in (CLIENT, RELOAD):
            self._unacknowledged += 1
            self._acknowledge()
        if order == CLIENT:
            for descriptor in descriptors:  # There is none if we have run out of them.
                self._worker.adopt(socket.socket(fileno=descriptor))
        elif order == RELOAD and descriptors:
            with open(descriptors[0], "rb") as file:
                self._worker.reload(msgspec.json.decode(file.read(), type=Settings))
        elif order == LOAD:
            self._may_load.set()
        else:  # With no order, the supervisor is dead. With a lost RELOAD, it replaces us.
            self._worker.stop(now=order != DRAIN)

    def _acknowledge(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            self._unacknowledged -= self._channel.send(TAKEN * self._unacknowledged)
        except BlockingIOError:
            pass
        except OSError:  # The supervisor is dead.
            self._unacknowledged = 0
        if self._unacknowledged:
            loop.add_writer(self._channel, self._acknowledge)
        else:
            loop.remove_writer(self._channel)
