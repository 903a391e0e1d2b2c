"""One websocket to a daemon: opening it, saying why that failed, and noticing when it dies."""

import asyncio
import os
import ssl
import time
from contextlib import suppress
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.http11 import Response

from .address import Address
from .errors import ClientError, Interruption

OPEN_SECONDS = 10.0
SILENCE_SECONDS = 30.0
"""A daemon that sends nothing for this long, not even a pong, is taken for dead."""
MAX_MESSAGE_BYTES = 1 << 26


class Unreachable(Interruption):
    """Nothing answered. On a stream's first attempt, the address is probably wrong."""


class Connection:
    def __init__(self, socket: ClientConnection) -> None:
        self._socket = socket
        self._heard_at = time.monotonic()
        self._tasks = [asyncio.create_task(job) for job in (self._ping(), self._watch())]

    @classmethod
    async def open(cls, address: Address) -> "Connection":
        settings: dict[str, Any] = {"ssl": address.ssl} if address.ssl else {}
        if address.token:
            settings["additional_headers"] = {"Authorization": f"Bearer {address.token}"}
        try:
            socket = await connect(
                address.url,
                proxy=None if address.is_local else True,
                compression=None,
                open_timeout=OPEN_SECONDS,
                ping_interval=None,
                close_timeout=1,
                max_size=MAX_MESSAGE_BYTES,
                **settings,
            )
        except InvalidStatus as error:
            raise _refusal(address, error.response) from None
        except ssl.SSLCertVerificationError as error:
            problem = f"the certificate of {address} is not trusted ({error.verify_message})"
            advice = "name its authority's file in SSL_CERT_FILE, or in `ssl`"
            raise ClientError(f"{problem}; {advice}", "unreachable") from None
        except (OSError, EOFError, UnicodeError, WebSocketException) as error:
            raise Unreachable(f"cannot reach {address}: {_cause(error)}", "unreachable") from None
        return cls(socket)

    async def send(self, message: bytes | str) -> None:
        with suppress(ConnectionClosed):  # `receive` reports it, after the daemon's last words.
            await self._socket.send(message)

    async def receive(self) -> bytes | str:
        try:
            message = await self._socket.recv()
        except ConnectionClosed as closed:
            if closed.rcvd and closed.rcvd.code == 1009:
                problem = f"a message is too large for the daemon: {closed.rcvd.reason}"
                raise ClientError(problem, "too_large") from None
            raise Interruption("the connection to the daemon was lost", "connection_lost") from None
        self._hear()
        return message

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._socket.close()
        finally:
            self._socket.transport.abort()

    def _hear(self) -> None:
        self._heard_at = time.monotonic()

    async def _ping(self) -> None:
        """While a file's index is still to come, a pong is all that the daemon sends."""
        with suppress(ConnectionClosed):
            while True:
                await asyncio.sleep(SILENCE_SECONDS / 6)
                await (await self._socket.ping())
                self._hear()

    async def _watch(self) -> None:
        # A ping waits behind all the input sent before it, so websockets' own keep-alive would
        # cut off a long file. Here any message is a sign of life.
        while time.monotonic() - self._heard_at < SILENCE_SECONDS:
            await asyncio.sleep(SILENCE_SECONDS / 6)
        self._socket.transport.abort()


def _refusal(address: Address, response: Response) -> ClientError:
    status = f"{response.status_code} {response.reason_phrase}".strip()
    if response.status_code == 401:
        problem = "refused the token" if address.token else "needs a token"
        return ClientError(f"the daemon at {address} {problem}", "unauthorized")
    if response.status_code in (429, 502, 503, 504):
        error = Interruption(
            f"the daemon at {address} takes no streams now ({status})", "overloaded"
        )
        for seconds in response.headers.get_all("Retry-After"):
            error.retry_after = float(seconds) if seconds.isdecimal() else 0.0
        return error
    problem = f"{address} answered {status} to a stream; check the address and its path"
    return Unreachable(problem, "unreachable")


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); if the daemon has none, use ws://"
    if isinstance(error, ConnectionRefusedError) or "Connect call failed" in str(error):
        return "nothing answers there; is `streamdp serve` running?"
    if isinstance(error, TimeoutError):
        return f"no answer in {OPEN_SECONDS:g} s"
    if isinstance(error, OSError) and error.errno:
        return (error.strerror or os.strerror(error.errno)).lower()
    return "it did not answer as a websocket; check the port, and ws:// against wss://"
