"""Plays speech to a daemon at real-time pace over many connections, and times the answers.

This does not use the client library, whose retries would hide the very refusals it is counting.
"""

import asyncio
import contextlib
import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException

from streamdp.errors import RequestError

RATE = 16_000
_SAMPLE_BYTES = 2
_RETRY_SECONDS = 1.0
_ANSWER_SECONDS = 10.0
"""How long after the run a call that has ended may still wait for its final."""
_PRECISION = 0.05
"""A search stops when it knows the capacity to within this share."""


class Clip(NamedTuple):
    audio: bytes
    """16-bit samples at `RATE`."""
    text: str


@dataclass(frozen=True)
class Plan:
    url: str
    clips: Sequence[Clip]
    seconds: float = 30.0
    ramp_seconds: float = 2.0
    message_seconds: float = 0.1
    token: str | None = None
    fields: dict[str, Any] = field(default_factory=dict)


@dataclass
class Tally:
    """What happened in one run. Calls that were still playing at its end are dropped."""

    streams: int
    seconds: float
    heard: list[tuple[Clip, str]] = field(default_factory=list)
    final_seconds: list[float] = field(default_factory=list)
    """Each wait from sending `end` to the last final."""
    partial_seconds: list[float] = field(default_factory=list)
    """Each wait from sending the audio that a partial covers to the partial."""
    late_seconds: list[float] = field(default_factory=list)
    """How late our own messages were, which is the load generator's fault."""
    refusals: int = 0
    errors: Counter[str] = field(default_factory=Counter)
    bytes_sent: int = 0
    bytes_received: int = 0

    @property
    def audio_seconds(self) -> float:
        return self.bytes_sent / (RATE * _SAMPLE_BYTES)

    def holds(self, target_seconds: float) -> bool:
        is_quick = percentile(self.final_seconds, 95) <= target_seconds
        return is_quick and not (self.refusals or self.errors)


class _Message(msgspec.Struct):
    type: str
    text: str = ""
    time: float = 0.0
    code: str = ""
    message: str = ""


def percentile(values: Sequence[float], percent: float) -> float:
    """The percentile by nearest rank, which is infinite if there are no values."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1] if values else math.inf


def play(plan: Plan, streams: int) -> Tally:
    """Keep `streams` callers busy, each playing one clip after another, a connection for each."""
    return asyncio.run(_Run(plan, streams).play())


def largest(holds: Callable[[int], bool], first: int) -> int:
    """The largest number of streams that holds, by doubling and then halving the interval."""
    good, bad, streams = 0, math.inf, first
    while bad - good > max(1, _PRECISION * good):
        if holds(streams):
            good = streams
        else:
            bad = streams
        streams = 2 * good if bad == math.inf else int(good + bad) // 2
    return good


class _Run:
    def __init__(self, plan: Plan, streams: int) -> None:
        self._plan = plan
        self._tally = Tally(streams, plan.seconds)
        self._clips: Iterator[Clip] = itertools.cycle(plan.clips)
        self._decode = msgspec.json.Decoder(_Message).decode
        source = {"kind": "audio", "encoding": "s16le", "rate": RATE}
        self._start = msgspec.json.encode({"type": "start", "input": source} | plan.fields)
        self._deadline = time.monotonic() + plan.seconds
        self._was_reached = False

    async def play(self) -> Tally:
        streams = self._tally.streams
        delays = (self._plan.ramp_seconds * n / streams for n in range(streams))
        await asyncio.gather(*map(self._caller, delays))
        return self._tally

    async def _caller(self, delay: float) -> None:
        await asyncio.sleep(delay)
        while (left := self._deadline - time.monotonic()) > 0:
            try:
                async with asyncio.timeout(left + _ANSWER_SECONDS):
                    problem = await self._call()
            except InvalidStatus as error:
                problem = self._refusal(error.response.status_code, bytes(error.response.body))
            except msgspec.DecodeError:
                raise RequestError("the server at that address is not a streamdp daemon") from None
            except (OSError, WebSocketException) as error:
                if not self._was_reached:
                    raise RequestError(f"no daemon answers at that address: {error}") from None
                problem = "timeout" if isinstance(error, TimeoutError) else "disconnected"
            if problem == "overloaded":
                self._tally.refusals += 1
            elif problem:
                self._tally.errors[problem] += 1
            if problem:
                await asyncio.sleep(min(_RETRY_SECONDS, left))

    def _refusal(self, status: int, body: bytes) -> str:
        if status < 500:
            with contextlib.suppress(msgspec.DecodeError):
                body = self._decode(body).message.encode()
            reason = body[:200].decode(errors="replace").strip()
            raise RequestError(f"the daemon answered with status {status}: {reason}")
        self._was_reached = True
        return "overloaded" if status == 503 else f"HTTP {status}"

    async def _call(self) -> str | None:
        """Play the next clip, and return the code of the error that cut it short."""
        plan = self._plan
        headers = {"Authorization": f"Bearer {plan.token}"} if plan.token else None
        async with connect(
            plan.url,
            additional_headers=headers,
            compression=None,
            max_size=None,
            ping_interval=None,
            proxy=None,
            close_timeout=1,
        ) as socket:
            self._was_reached = True
            await socket.send(self._start, text=True)
            clip, sent_at = next(self._clips), list[float]()
            speaking = asyncio.create_task(self._speak(socket, clip, sent_at))
            try:
                return await self._listen(socket, clip, sent_at)
            finally:
                speaking.cancel()

    async def _speak(self, socket: ClientConnection, clip: Clip, sent_at: list[float]) -> None:
        """Each message goes when a microphone would have finished recording it."""
        size = round(self._plan.message_seconds * RATE) * _SAMPLE_BYTES
        began = time.monotonic()
        with contextlib.suppress(WebSocketException):  # The listener hears of it too.
            for start in range(0, len(clip.audio), size):
                piece = clip.audio[start : start + size]
                due = began + (start + len(piece)) / (RATE * _SAMPLE_BYTES)
                await asyncio.sleep(min(due, self._deadline) - time.monotonic())
                if due > self._deadline:
                    await socket.close()
                    return
                sent_at.append(time.monotonic())
                self._tally.late_seconds.append(sent_at[-1] - due)
                self._tally.bytes_sent += len(piece)
                await socket.send(piece)
            sent_at.append(time.monotonic())
            await socket.send('{"type": "end"}')

    async def _listen(
        self, socket: ClientConnection, clip: Clip, sent_at: list[float]
    ) -> str | None:
        texts, final_at = [], 0.0
        async for raw in socket:
            now, message = time.monotonic(), self._decode(raw)
            self._tally.bytes_received += len(raw)
            if message.type == "partial":
                # The message that completed the audio up to the partial's time.
                index = min(int(message.time / self._plan.message_seconds + 1e-6), len(sent_at) - 1)
                self._tally.partial_seconds.append(now - sent_at[index])
            elif message.type == "final":
                texts.append(message.text)
                final_at = now
            elif message.type == "done":
                self._tally.final_seconds.append(max(final_at - sent_at[-1], 0))
                self._tally.heard.append((clip, " ".join(filter(None, texts))))
            elif message.type == "error":
                if message.code in ("bad_request", "unknown_model"):
                    raise RequestError(message.message)
                return message.code
        return None
