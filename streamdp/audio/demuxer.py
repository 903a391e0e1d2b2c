"""Runs FFmpeg's demuxers on units that are still arriving, or on a whole recording.

They pull their input, so each runs in a thread, which takes turns with the caller and never runs
beside it.
"""

import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from queue import SimpleQueue
from typing import TYPE_CHECKING

from streamdp.audio.ffmpeg import FORMATS, Window, open_container, packets_of
from streamdp.audio.framing import MAX_HEADER_BYTES
from streamdp.audio.incoming import CutShort, Decoding, Result
from streamdp.audio.losses import DAMAGED, TRUNCATED, Loss, unread
from streamdp.audio.track import OPENINGS_PER_SECOND, SPARE_OPENINGS, TrackReader
from streamdp.audio.units import Unit, Units
from streamdp.errors import InputError, LimitError, StreamdpError

if TYPE_CHECKING:
    import av

_TURN_BYTES, _TURN_PACKETS = 1 << 18, 128
_MAX_REPEATED_BYTES = 1 << 20
"""After damage that stops FFmpeg, it starts anew from the header, if that is no larger."""
_WITHOUT_HEADER = ("aac", "ac3", "mpeg", "mpegts", "wv")
_WITHOUT_END = ("asf", "mpeg", "mpegts")
"""In these, only a lack of packets shows that something else has been joined to the recording."""
_MAX_BARREN_BYTES = 1 << 13


def read_units(name: str, units: Units, reader: TrackReader) -> Decoding:
    """One recording, in the container that `FORMATS` has under `name`."""
    with closing(_Demuxer(name, reader)) as demuxer:
        is_whole = yield from _pass_on(units, demuxer)
        yield from demuxer.finish(is_whole)


def read_whole(name: str, file: Window, is_whole: bool | None, reader: TrackReader) -> Decoding:
    """One recording in which FFmpeg has to seek."""
    with closing(_Demuxer(name, reader, file)) as demuxer:
        yield from demuxer.finish(is_whole)


def _pass_on(units: Units, demuxer: "_Demuxer") -> Generator[Result | None, None, bool | None]:
    while True:
        try:
            unit = next(units)
        except StopIteration as end:
            return end.value
        except CutShort:
            return False
        except StreamdpError:
            yield from demuxer.take_turns()  # The audio before the fault still counts.
            raise
        if unit is None:
            yield from demuxer.take_turns()
            yield None
        elif demuxer.queue(unit) >= _TURN_BYTES:
            yield from demuxer.take_turns()


class _Pipe:
    """What FFmpeg reads from. No read goes past the end of a unit."""

    def __init__(self) -> None:
        self.units: deque[Unit | Loss] = deque()
        self.losses: deque[tuple[int, Loss]] = deque()
        """The losses that FFmpeg has read past, by their position."""
        self.is_closed = self.is_empty = self.was_read_to_end = False
        self.position = self.packets_end = 0
        """The bytes that FFmpeg has read, and about how far its packets reach in them."""
        self.is_open = self.owes_packets = False
        self.turns: SimpleQueue[None] = SimpleQueue()
        self.turns_back: SimpleQueue[None] = SimpleQueue()
        self._unit, self._at, self._is_stuck = Unit(b""), 0, False
        self._header = bytearray()

    def read(self, size: int) -> bytes:
        while self._at == len(self._unit.data):
            if not self._next_unit():
                return b""
        at, step = self._at, self._unit.step
        data = self._unit.data[at : at + (min(size, step - at % step) if step else size)]
        self._at, self.position = at + len(data), self.position + len(data)
        return data

    def pass_turn(self) -> None:
        self.turns_back.put(None)
        self.turns.get()

    def rewind(self, needs_header: bool) -> bool:
        """Skip the rest of this unit and repeat the header, if that can be done."""
        step = self._unit.step  # A header cannot be joined to the middle of a run.
        if needs_header and (step or not 0 < len(self._header) <= _MAX_REPEATED_BYTES):
            return False
        if step:
            self.units.appendleft(Unit(self._unit.data[-(-self._at // step) * step :], step))
        self._unit, self._at, self._is_stuck = Unit(bytes(self._header) * needs_header), 0, False
        self.position = self.packets_end = 0
        self.is_open = self.owes_packets = False
        return True

    def skip_rest(self) -> int:
        count = len(self._unit.data) - self._at
        self._is_stuck, self.is_open, self.owes_packets = False, True, False
        while self._next_unit():
            count, self.owes_packets = count + len(self._unit.data), False
        return count

    @property
    def is_over_limit(self) -> bool:
        return not self.is_open and self.position > MAX_HEADER_BYTES

    def _next_unit(self) -> bool:
        self._is_stuck |= self.owes_packets and self.is_open
        while not (self._is_stuck or self.is_over_limit):
            while not self.units and not self.is_closed:
                self.is_empty = True
                self.pass_turn()
            self.is_empty = False
            if not self.units:
                self.was_read_to_end = True
                break
            if isinstance(unit := self.units.popleft(), Loss):
                self.losses.append((self.position, unit))
                continue
            if unit.is_header and len(self._header) <= _MAX_REPEATED_BYTES:
                self._header += unit.data
            self._unit, self._at, self.owes_packets = unit, 0, unit.has_packets and self.is_open
            return True
        return False


class _Demuxer:
    def __init__(self, name: str, reader: TrackReader, file: Window | None = None) -> None:
        if not reader.may_open():
            raise LimitError(
                f"the audio starts anew too often: the limit is {SPARE_OPENINGS} recordings, and "
                f"{OPENINGS_PER_SECOND} more for each second of sound"
            )
        self._name, self._format, self._reader, self._file = name, FORMATS[name], reader, file
        self._pipe = _Pipe()
        self._queued_bytes = 0
        self._results: deque[av.Packet | Loss] = deque()
        self._track: int | None = None
        self._fault: Exception | None = None
        self._has_ended = False
        threading.Thread(target=self._run, name="demuxer", daemon=True).start()

    def queue(self, unit: Unit | Loss) -> int:
        """The bytes that are waiting for a turn."""
        self._pipe.units.append(unit)
        self._queued_bytes += len(unit.data) if isinstance(unit, Unit) else 1
        return self._queued_bytes

    def take_turns(self) -> Iterator[Result]:
        """Packets are decoded in the caller's thread, so that its CPU time accounts for them."""
        pipe, self._queued_bytes = self._pipe, 0
        while not self._has_ended and (pipe.units or pipe.is_closed or not pipe.is_empty):
            pipe.turns.put(None)
            pipe.turns_back.get()
            while self._results:
                yield from self._reader.decode(self._results.popleft())
        if self._fault:
            raise self._fault

    def finish(self, is_whole: bool | None) -> Iterator[Result]:
        self._pipe.is_closed = True
        yield from self.take_turns()
        if self._track is not None:
            yield from self._reader.finish(is_whole)
        elif is_whole is False and not self._file:
            yield TRUNCATED
        else:
            raise self._damaged()

    def close(self) -> None:
        self._pipe.units.clear()
        self._pipe.is_closed = self._has_ended = True
        self._pipe.turns.put(None)

    def _run(self) -> None:
        self._pipe.turns.get()
        try:
            self._read_all()
        except Exception as error:
            self._fault = error
        finally:
            if self._pipe.is_over_limit:
                limit = f"the limit of {MAX_HEADER_BYTES >> 20} MiB"
                self._fault = LimitError(f"the {self._name} audio has a header over {limit}")
            self._has_ended = True
            self._pipe.turns_back.put(None)

    def _read_all(self) -> None:
        pipe = self._pipe
        while True:
            has_failed = not self._read_container() or pipe.owes_packets
            if self._track is None:
                if pipe.was_read_to_end or self._file:
                    return
                raise self._damaged()
            self._results += (loss for _, loss in pipe.losses)
            pipe.losses.clear()
            if self._file or self._has_ended:
                return
            if pipe.was_read_to_end or not has_failed:
                break
            if not pipe.rewind(needs_header=self._format not in _WITHOUT_HEADER):
                break
            self._results.append(DAMAGED)
            pipe.pass_turn()  # The packets so far earn another opening.
            if self._has_ended or not self._reader.may_open():
                break
        count = pipe.skip_rest()
        if self._format in _WITHOUT_END:
            count += pipe.position - pipe.packets_end
            # The index of a video in ASF grows with its length.
            has_failed = count > _MAX_BARREN_BYTES + (self._format == "asf") * pipe.position / 500
        if count and has_failed:
            self._results.append(unread(count))

    def _read_container(self) -> bool:
        """Whether FFmpeg came to what it takes for the end."""
        import av

        pipe, results = self._pipe, self._results
        try:
            with open_container(self._file or pipe, self._format) as container:
                if pipe.is_over_limit:
                    return False
                if self._track is None:
                    self._track = self._reader.start(container).index
                pipe.is_open = True
                for packet in packets_of(container):
                    end = (packet.pos or pipe.packets_end) + packet.size * 9 // 8
                    pipe.packets_end, pipe.owes_packets = max(pipe.packets_end, end), False
                    while pipe.losses and (packet.pos or 0) >= pipe.losses[0][0]:
                        results.append(pipe.losses.popleft()[1])
                    if packet.stream_index == self._track:
                        results.append(packet)
                    if self._has_ended:
                        break
                    if len(results) >= _TURN_PACKETS:
                        pipe.pass_turn()
        except (av.FFmpegError, EOFError):
            if self._file and self._track is not None:
                results.append(TRUNCATED)
            return False
        return True

    def _damaged(self) -> InputError:
        if self._file:
            return InputError(f"this {self._name} file is damaged, or cut short before its index")
        return InputError(f"the {self._name} audio is damaged: bytes are missing or out of order")
