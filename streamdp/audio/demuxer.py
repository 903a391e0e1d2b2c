"""Runs FFmpeg's demuxers on bytes that are still arriving.

They pull their input, so each runs in a thread, which takes turns with the caller and never runs
beside it. A container's module only says where its units end. FFmpeg is given those whole, so it
never waits for more than it needs, and cannot tell how the bytes were cut into messages.
"""

import threading
from collections import deque
from collections.abc import Generator, Iterator
from queue import SimpleQueue
from typing import TYPE_CHECKING

from streamdp.audio.ffmpeg import open_container, sound_packets
from streamdp.audio.incoming import CutShort, Parser, Units
from streamdp.audio.pcm import Pcm
from streamdp.audio.track import TrackReader
from streamdp.errors import InputError, LimitError, StreamdpError
from streamdp.events import Notice

if TYPE_CHECKING:
    import av

MAX_HEADER_BYTES = 128 << 20
"""FFmpeg holds a header in memory, with any fonts and pictures that are attached to it."""
_TURN_BYTES = 1 << 16


def read_units(name: str, format: str, units: Units, reader: TrackReader) -> Parser:
    """One recording. `name` is the container's name for users, and `format` for FFmpeg."""
    demuxer = _Demuxer(name, format, reader)
    try:
        try:
            is_whole = yield from _pass_on(units, demuxer)
        except CutShort:
            yield from demuxer.take_last_turn()
            if not demuxer.has_started:
                raise
            is_whole = False
        yield from demuxer.finish(is_whole)
    finally:
        demuxer.stop()


def _pass_on(
    units: Units, demuxer: "_Demuxer"
) -> Generator[Pcm | Notice | None, None, bool | None]:
    while True:
        try:
            unit = next(units)
        except StopIteration as end:
            return end.value
        except StreamdpError:
            yield from demuxer.take_turn()  # The audio before the fault still counts.
            raise
        if isinstance(unit, bytes):
            if demuxer.queue(unit) >= _TURN_BYTES:
                yield from demuxer.take_turn()
        else:
            yield from demuxer.take_turn()
            yield unit


class _Pipe:
    """What FFmpeg reads from. It passes the turn back when it is empty."""

    def __init__(self) -> None:
        self.units: deque[memoryview] = deque()
        self.is_closed = False
        self.was_read_to_end = False
        self.header_bytes: int | None = 0
        """None once the header has been read."""
        self.turns: SimpleQueue[None] = SimpleQueue()
        self.turns_back: SimpleQueue[None] = SimpleQueue()

    def read(self, size: int) -> bytes:
        while not self.units and not self.is_closed:
            self.turns_back.put(None)
            self.turns.get()
        if not self.units or self.is_over_limit:
            self.was_read_to_end = True
            return b""
        unit = self.units.popleft()
        if len(unit) > size:
            self.units.appendleft(unit[size:])
        if self.header_bytes is not None:
            self.header_bytes += min(size, len(unit))
        return bytes(unit[:size])

    @property
    def is_over_limit(self) -> bool:
        return (self.header_bytes or 0) > MAX_HEADER_BYTES


class _Demuxer:
    def __init__(self, name: str, format: str, reader: TrackReader) -> None:
        self._name, self._format, self._reader = name, format, reader
        self._pipe = _Pipe()
        self._queued_bytes = 0
        self._packets: deque[av.Packet] = deque()
        self._fault: Exception | None = None
        self.has_started = self._has_ended = False
        self._thread = threading.Thread(target=self._run, name="demuxer", daemon=True)
        self._thread.start()

    def queue(self, unit: bytes) -> int:
        """The bytes that are waiting for a turn."""
        if unit and not self._has_ended:
            self._pipe.units.append(memoryview(unit))
            self._queued_bytes += len(unit)
        return self._queued_bytes

    def take_turn(self) -> Iterator[Pcm | Notice]:
        """Packets are decoded in the caller's thread, so that its CPU time accounts for them."""
        if not self._has_ended and (self._queued_bytes or self._pipe.is_closed):
            self._pipe.turns.put(None)
            self._pipe.turns_back.get()
        self._queued_bytes = 0
        while self._packets:
            yield from self._reader.decode(self._packets.popleft())
        if self._fault:
            raise self._fault

    def take_last_turn(self) -> Iterator[Pcm | Notice]:
        self._pipe.is_closed = True
        return self.take_turn()

    def finish(self, is_whole: bool | None) -> Iterator[Pcm | Notice]:
        yield from self.take_last_turn()
        if not self.has_started:
            raise self._damaged()
        yield from self._reader.finish(is_whole)

    def stop(self) -> None:
        self._pipe.units.clear()
        self._pipe.is_closed = True
        self._pipe.turns.put(None)

    def _run(self) -> None:
        import av

        self._pipe.turns.get()
        try:
            with open_container(self._pipe, self._format) as container:
                if not self._pipe.is_over_limit:
                    track = self._reader.start(container)
                    self.has_started, self._pipe.header_bytes = True, None
                    for packet in sound_packets(container, track):
                        self._packets.append(packet)
        except av.FFmpegError:
            self._fault = None if self._pipe.was_read_to_end else self._damaged()
        except Exception as error:
            self._fault = error
        finally:
            if self._pipe.is_over_limit:
                limit = f"the limit of {MAX_HEADER_BYTES >> 20} MiB"
                self._fault = LimitError(f"the {self._name} stream has a header over {limit}")
            self._has_ended = True
            self._pipe.turns_back.put(None)

    def _damaged(self) -> InputError:
        return InputError(f"the {self._name} stream is damaged: bytes are missing or out of order")
