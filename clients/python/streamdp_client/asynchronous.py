"""The client for asyncio."""

import asyncio
import threading
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator
from concurrent.futures import Future
from contextlib import ExitStack, aclosing
from itertools import islice
from queue import SimpleQueue
from ssl import SSLContext
from typing import Any

from .address import DEFAULT_URL, Address, stream_url
from .errors import ClientError
from .events import Event, Final, Notice, Transcript, relabelled
from .microphone import Microphone
from .payload import Data, start_fields
from .session import Session
from .sources import AsyncSource, Chunks, describe_bytes, open_source
from .stream import AsyncStream

RETRY_SECONDS = 30.0
BUFFER_BYTES = 1 << 25
"""17 minutes of 16 kHz audio, and still over a minute of 48 kHz stereo floats."""


class AsyncClient:
    """A daemon to open streams on. It holds no connection itself, so one can be shared.

    After a failure a stream tries for `retry_seconds` to resume, from at most `buffer_bytes`
    of unsettled input. Every method's `options` are the fields of a `start` message.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        ssl: SSLContext | None = None,
        retry_seconds: float = RETRY_SECONDS,
        buffer_bytes: int = BUFFER_BYTES,
    ) -> None:
        if buffer_bytes < 1:
            raise ClientError("`buffer_bytes` must be at least 1")
        self._address = Address(stream_url(url), token and token.strip(), ssl)
        self._retry_seconds = retry_seconds
        self._buffer_bytes = buffer_bytes

    def stream(self, **options: Any) -> AsyncStream:
        """A stream that the caller feeds."""
        return AsyncStream(self._address, Session(options, self._buffer_bytes), self._retry_seconds)

    async def listen(self, source: AsyncSource, **options: Any) -> AsyncGenerator[Event, None]:
        """The events for a file, an array, an iterator of chunks or a `Microphone`, as they come.

        If the source fails, its error is raised after the finals for what it gave.
        """
        with ExitStack() as stack:
            chunks: AsyncIterable[Data | Notice]
            if isinstance(source, AsyncIterable):
                chunks, fields = source, describe_bytes(start_fields(options))
            else:
                blocking, fields = open_source(source, options)
                chunks = _in_thread(blocking)
            if isinstance(source, Microphone):
                stack.enter_context(source)
            async with self.stream(**fields) as stream:
                feeder = asyncio.create_task(_feed(stream, chunks, source))
                stack.callback(feeder.cancel)
                async for event in stream:
                    yield event
                if failure := await feeder:
                    raise failure

    async def transcribe(self, source: AsyncSource, **options: Any) -> Transcript:
        """All that `source` says."""
        if options.get("speakers"):
            options.setdefault("relabel", True)
        transcript = Transcript([], [])
        async with aclosing(self.listen(source, **{"partials": False, **options})) as events:
            async for event in events:
                if isinstance(event, Final):
                    transcript.finals.append(event)
                elif isinstance(event, Notice):
                    transcript.warnings.append(event)
        return Transcript(relabelled(transcript.finals), transcript.warnings)


async def _feed(
    stream: AsyncStream, chunks: AsyncIterable[Data | Notice], source: AsyncSource
) -> Exception | None:
    overflows = 0
    try:
        async for chunk in chunks:
            if isinstance(chunk, Notice):
                stream._warn(chunk.code, chunk.message)
            else:
                await stream.send(chunk)
            if isinstance(source, Microphone) and source.overflows > overflows:
                overflows = source.overflows
                stream._warn("overflow", "the microphone overflowed, so some audio was lost")
    except Exception as error:
        return error
    finally:
        await stream.end()
    return None


async def _in_thread(chunks: Chunks) -> AsyncIterator[Data | Notice]:
    """Iterate without blocking the loop.

    The thread is a daemon, not an executor's: one stuck on a pipe must not hold up an exit.
    """
    requests: SimpleQueue[Future[list[Data | Notice]] | None] = SimpleQueue()
    iterator = iter(chunks)

    def answer() -> None:
        while (request := requests.get()) and request.set_running_or_notify_cancel():
            try:
                request.set_result(list(islice(iterator, 1)))
            except Exception as error:
                request.set_exception(error)

    threading.Thread(target=answer, name="streamdp source", daemon=True).start()
    try:
        while True:
            request: Future[list[Data | Notice]] = Future()
            requests.put(request)
            if not (next_one := await asyncio.wrap_future(request)):
                return
            yield next_one[0]
    finally:
        requests.put(None)
