"""The daemon's own process: the ports, the signals, and saying when it is ready."""

import asyncio
import contextlib
import errno
import logging
import os
import re
import signal
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from streamdp.errors import RequestError
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log, start_logging
from streamdp.server.monitoring.table import MetricsTable
from streamdp.server.network.access import is_loopback, tls_context
from streamdp.server.processes.polling import new_loop
from streamdp.server.processes.reloading import reload_on_hangup
from streamdp.server.processes.supervisor import Supervisor
from streamdp.server.settings import Settings

if TYPE_CHECKING:
    from streamdp.server.processes.worker import Reporting, Worker

_BACKLOG = 2048
_WANTED_DESCRIPTORS = 65_536


def serve(settings: Settings, reporting: "Reporting", worker_module: str) -> None:
    """Run until a signal says to stop, and the open streams have ended.

    With several workers, each is started by running `worker_module`, which calls `child.work`.
    """
    tls_context(settings)  # A bad certificate should fail here, and once.
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.host, settings.port, "--port"))
        settings = msgspec.structs.replace(settings, port=listener.getsockname()[1])
        listeners = [listener]
        if settings.wyoming_port == settings.port:  # Workers know the protocol by the port.
            raise RequestError("--wyoming-port must differ from --port")
        if settings.wyoming_port is not None:
            wyoming = _listen(settings.wyoming_host, settings.wyoming_port, "--wyoming-port")
            listeners.append(stack.enter_context(wyoming))
            settings = msgspec.structs.replace(settings, wyoming_port=wyoming.getsockname()[1])
        _clear_ready_file(settings)
        start_logging(settings)
        _warn_of_open_ports(settings, *listeners)
        _allow_many_descriptors()
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(_serve(settings, listeners, reporting, worker_module))
    log("stopped")


def _warn_of_open_ports(
    settings: Settings, listener: socket.socket, wyoming: socket.socket | None = None
) -> None:
    if not (is_loopback(listener.getsockname()[0]) or settings.tokens):
        advice = "anyone who can reach this port can use it; set --token"
        log("listening beyond loopback without a token", logging.WARNING, detail=advice)
    if wyoming and not is_loopback(wyoming.getsockname()[0]):
        advice = "Wyoming has no tokens or TLS, so anyone who can reach this port can use it"
        log("listening for Wyoming beyond loopback", logging.WARNING, detail=advice)


async def _serve(
    settings: Settings, listeners: list[socket.socket], reporting: "Reporting", worker_module: str
) -> None:
    server: Worker | Supervisor
    if settings.workers == 1:
        from streamdp.server.processes import worker  # A supervisor needs no aiohttp.

        server = worker.Worker(settings, MetricsTable(metrics.LAYOUT, 1))
        loading = asyncio.create_task(server.load(reporting))
    else:
        server = Supervisor(settings, worker_module)
        loading = asyncio.create_task(server.load())
    reload_on_hangup(settings, server.reload, _stop_on_request(settings, server))
    accepting = [asyncio.create_task(_accept(listener, server.adopt)) for listener in listeners]
    running = asyncio.create_task(server.run())
    log("loading", **_addresses(settings), workers=settings.workers, pid=os.getpid())
    try:
        await asyncio.wait([loading, running], return_when=asyncio.FIRST_COMPLETED)
        if not running.done():
            await loading
            _announce(settings)
    except Exception:
        server.stop(now=True)
        raise
    finally:
        await running
        for task in (*accepting, loading):
            task.cancel()


def _listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        found = socket.getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = address[0] == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server(
            address, family=family, backlog=_BACKLOG, dualstack_ipv6=both
        )
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise RequestError(f"port {port} is in use; choose another with {flag}") from None
        raise RequestError(f"cannot listen on {host}, port {port}: {error}") from None
    listener.setblocking(False)
    return listener


async def _accept(listener: socket.socket, adopt: Callable[[socket.socket], None]) -> None:
    while True:
        try:
            client, _ = await asyncio.get_running_loop().sock_accept(listener)
        except ConnectionError:
            continue
        except OSError as error:  # Out of descriptors or memory, which waiting may mend.
            log("cannot accept a connection", logging.ERROR, detail=str(error))
            await asyncio.sleep(1)
        else:
            adopt(client)
            await asyncio.sleep(0)  # With a backlog, accepting would never yield.


def _stop_on_request(settings: Settings, server: "Worker | Supervisor") -> Callable[[], None]:
    """The first signal drains the streams, and a second ends them at once. Returns the handler."""
    loop, is_stopping = asyncio.get_running_loop(), False

    def stop(now: bool = False) -> None:
        nonlocal is_stopping
        if not is_stopping:
            log("shutting down", deadline_seconds=0 if now else settings.drain_timeout)
            _notify_systemd("STOPPING=1")
        server.stop(now=now or is_stopping)
        is_stopping = True

    def stop_with_stdin() -> None:
        with contextlib.suppress(OSError):
            while os.read(0, 4096):
                pass
        with contextlib.suppress(RuntimeError):  # We have stopped already.
            loop.call_soon_threadsafe(stop, True)

    for number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(number, stop)
        except NotImplementedError:  # Windows.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
    if settings.exit_with_stdin:
        threading.Thread(target=stop_with_stdin, daemon=True).start()
    return stop


def _announce(settings: Settings) -> None:
    addresses = _addresses(settings)
    log("ready", **addresses)
    _notify_systemd("READY=1")
    _write_ready_file(settings, addresses["address"] + "\n")


def _clear_ready_file(settings: Settings) -> None:
    """An earlier daemon's address must go. A file with anything else in it is someone's own."""
    name = settings.ready_file
    if not (name and os.path.isfile(name)):
        return
    with contextlib.suppress(OSError), open(name, "rb") as file:
        if not re.fullmatch(rb"(wss?://\S+)?\s*", file.read(4096)):
            raise RequestError(f"--ready-file would overwrite {name}; name a new or an empty file")
    _write_ready_file(settings, "")


def _write_ready_file(settings: Settings, text: str) -> None:
    if settings.ready_file:
        try:
            Path(settings.ready_file).write_text(text)
        except OSError as error:
            raise RequestError(f"cannot write {settings.ready_file}: {error.strerror}") from None


def _addresses(settings: Settings) -> dict[str, Any]:
    """The addresses that a client on this machine can use."""
    rest = f"{'s' if settings.tls_cert else ''}://{_reachable(settings.host)}:{settings.port}"
    addresses = {"address": f"ws{rest}", "page": f"http{rest}/"}
    if settings.wyoming_port:
        addresses["wyoming"] = f"tcp://{_reachable(settings.wyoming_host)}:{settings.wyoming_port}"
    return addresses


def _reachable(host: str) -> str:
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]" if ":" in host else host


def _notify_systemd(state: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        address = "\0" + path[1:] if path.startswith("@") else path
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.sendto(state.encode(), address)


def _allow_many_descriptors() -> None:
    """The usual soft limit, 1,024 or even 256, is less than a worker may need."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _WANTED_DESCRIPTORS if hard == resource.RLIM_INFINITY else hard
        if 0 <= soft < _WANTED_DESCRIPTORS:
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, _WANTED_DESCRIPTORS), hard))
