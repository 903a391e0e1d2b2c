"""The client for ordinary code: the asyncio one, run on a thread of its own.

So a stream keeps reading, answering pings and resuming while its caller is busy.
"""

import asyncio
import threading
from collections.abc import AsyncIterator, Coroutine, Generator, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from queue import SimpleQueue
from ssl import SSLContext
from typing import Any, Self, TypeVar

from .address import DEFAULT_URL
from .asynchronous import BUFFER_BYTES, RETRY_SECONDS, AsyncClient
from .errors import ClientError
from .events import Event, Transcript
from .payload import Data
from .sources import Source
from .stream import AsyncStream

Result = TypeVar("Result")


class _LoopThread:
    """An event loop on a daemon thread. Closing it cancels all that still runs there."""

    def __init__(self) -> None:
        started: Future[asyncio.AbstractEventLoop] = Future()
        self._closing = asyncio.Event()
        self._open = True
        self._lock = threading.RLock()

        async def serve() -> None:
            started.set_result(asyncio.get_running_loop())
            await self._closing.wait()

        self._thread = threading.Thread(
            target=lambda: asyncio.run(serve()), name="streamdp client", daemon=True
        )
        self._thread.start()
        self._loop = started.result()

    def start(self, coroutine: Coroutine[Any, Any, Result]) -> Future[Result]:
        with self._lock:
            if self._open:
                return asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        coroutine.close()
        raise CancelledError

    def run(self, coroutine: Coroutine[Any, Any, Result]) -> Result:
        try:
            return self.start(coroutine).result()
        except CancelledError:
            raise ClientError("the stream has ended; open another") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            if self._open:
                self._open = False
                self._loop.call_soon_threadsafe(self._closing.set)
        if threading.current_thread() is not self._thread:  # The collector may run on any thread.
            self._thread.join(timeout=5)


class _Relay:
    """Hands events over from the loop. A queue loses none if Ctrl-C interrupts the reader."""

    def __init__(self, loop: _LoopThread, events: AsyncIterator[Event]) -> None:
        self._queue: SimpleQueue[Event | None] = SimpleQueue()
        self._outcome = loop.start(self._forward(events))
        self._outcome.add_done_callback(lambda _: self._queue.put(None))

    async def _forward(self, events: AsyncIterator[Event]) -> None:
        async for event in events:
            self._queue.put(event)

    def __iter__(self) -> Iterator[Event]:
        while (event := self._queue.get()) is not None:
            yield event
        self._queue.put(None)
        with suppress(CancelledError):
            self._outcome.result()


class Stream:
    """One recognition. Enter it with `with`, send input, and iterate over its events.

    One thread may send while another iterates.
    """

    def __init__(self, stream: AsyncStream) -> None:
        self._stream = stream
        self._running: tuple[_LoopThread, _Relay] | None = None

    @property
    def id(self) -> str:
        """The daemon's name for the current connection, as in its log."""
        return self._stream.id

    @property
    def model(self) -> str:
        return self._stream.model

    def __enter__(self) -> Self:
        loop = _LoopThread()
        try:
            loop.run(self._stream.__aenter__())
        except BaseException:
            loop.__exit__()
            raise
        self._running = loop, _Relay(loop, self._stream)
        return self

    def __exit__(self, *exception: object) -> None:
        self._loop.__exit__()

    def send(self, data: Data) -> None:
        """Send bytes, an array or a list of phone slots. Waits while the buffer is full."""
        self._loop.run(self._stream.send(data))

    def flush(self) -> None:
        """End the segment here. It gets a final, even if nothing was said."""
        self._loop.run(self._stream.flush())

    def update(self, **fields: Any) -> None:
        """Change `phrases`, `grammar`, `endpoint` or `eagerness`, as the protocol's `update`."""
        self._loop.run(self._stream.update(**fields))

    def end(self) -> None:
        """Say that no more input will come. The events stop after the last final."""
        self._loop.run(self._stream.end())

    def __iter__(self) -> Iterator[Event]:
        return iter(self._parts()[1])

    @property
    def _loop(self) -> _LoopThread:
        return self._parts()[0]

    def _parts(self) -> tuple[_LoopThread, _Relay]:
        if not self._running:
            raise ClientError("enter the stream first: `with client.stream(...) as stream`")
        return self._running


class Client:
    """The blocking form of `AsyncClient`, with the same arguments and methods."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        ssl: SSLContext | None = None,
        retry_seconds: float = RETRY_SECONDS,
        buffer_bytes: int = BUFFER_BYTES,
    ) -> None:
        self._client = AsyncClient(
            url, token=token, ssl=ssl, retry_seconds=retry_seconds, buffer_bytes=buffer_bytes
        )

    def stream(self, **options: Any) -> Stream:
        """A stream that the caller feeds."""
        return Stream(self._client.stream(**options))

    def listen(self, source: Source, **options: Any) -> Generator[Event, None, None]:
        """The events for a file, an array, an iterator of chunks or a `Microphone`, as they come.

        If the source fails, its error is raised after the finals for what it gave.
        """
        with _LoopThread() as loop:
            yield from _Relay(loop, self._client.listen(source, **options))

    def transcribe(self, source: Source, **options: Any) -> Transcript:
        """All that `source` says."""
        with _LoopThread() as loop:
            return loop.run(self._client.transcribe(source, **options))
