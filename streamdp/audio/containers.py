"""The one way from a file, a pipe or a stream to samples: one recording after another."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from streamdp.audio import framing, spool
from streamdp.audio.clock import Silence
from streamdp.audio.codec import Lossy
from streamdp.audio.demuxer import read_units
from streamdp.audio.flac import read_flac
from streamdp.audio.incoming import CutShort, Decoding, Incoming, Reading, Result
from streamdp.audio.losses import TRUNCATED, unread
from streamdp.audio.mp3 import read_mp3
from streamdp.audio.pcm import BLOCK_FRAMES, Layout, Pcm
from streamdp.audio.signatures import (
    ANY_START,
    SEARCH_BYTES,
    SIGNATURE_BYTES,
    TAG,
    container_of,
    is_whole,
    joined_container,
    likely_container,
    start_of,
    stated_bytes,
)
from streamdp.audio.track import TrackReader, check_track
from streamdp.audio.units import (
    HEAD_BYTES,
    LIVE_STEP_BYTES,
    STEP_BYTES,
    TO_THE_END,
    Framing,
    Unit,
    Units,
    framed_units,
    run_of,
    skip_junk,
    skip_tag,
)
from streamdp.audio.wav import read_wav
from streamdp.errors import InputError, LimitError, StreamdpError

MIN_BYTES_PER_SECOND = 16
"""Under what a usual encoder needs for pure silence. It bounds the work that a byte can cause."""
_SPARE_SECONDS = 60.0
_FRAMINGS: dict[str, type[Framing]] = {
    "AAC": framing.Frames,
    "AC-3": framing.Frames,
    "AVI": framing.Avi,
    "FLV": framing.Flv,
    "Ogg": framing.Ogg,
    "WavPack": framing.WavPack,
    "WebM": framing.Matroska,
}
_SIZED = ("AIFF", "AU", "SPHERE", "Wave64")
"""Their headers tell where they end."""
_SPARSE = ("AMR", "AU")
"""They have few bytes a second, and no way to tell their audio from a recording that follows."""
_HEADER_BYTES = 1024
_UNSTATED_SIZES = {
    "AIFF": [(rb"\AFORM....", b"FORM\x7f\xff\xff\xf0"), (rb"SSND....", b"SSND\x7f\xff\0\0")],
    "Wave64": [
        (rb"\A(.{16}).{8}", rb"\1" + bytes(7) + b"\2"),
        (rb"(data\xf3\xac\xd3\x11.{8}).{8}", rb"\1" + bytes(7) + b"\1"),
    ],
}
"""FFmpeg refuses what a writer to a pipe puts for these sizes, so it is given large ones."""


class ContainerStream:
    """Decodes any format that a file may have. It never opens anything that the data names."""

    def __init__(
        self,
        declared: Layout | None = None,
        track: int | None = None,
        *,
        file: IO[bytes] | None = None,
        max_spooled_bytes: int | None = None,
    ) -> None:
        """With a seekable `file`, nothing is fed, and `finish` reads it all."""
        self._source = Incoming(file)
        self.recordings = _Recordings(
            self._source, declared, track, max_spooled_bytes or spool.MAX_SPOOLED_BYTES
        )
        self._results = self.recordings.read()
        self._fault: StreamdpError | None = None
        self._seconds = 0.0

    def feed(self, data: bytes) -> Iterator[Result]:
        if self._fault:  # The place in the stream is lost for good.
            raise self._fault
        self._source.add(data)
        try:
            yield from _in_blocks(self._ready())
        except StreamdpError as error:
            self._fault = error
            self.close()
            raise

    def finish(self) -> Iterator[Result]:
        self._source.closed = not self._source.file
        return iter(()) if self._fault else self.feed(b"")

    def close(self) -> None:
        """End any thread, and delete any temporary file."""
        self._results.close()

    def _ready(self) -> Iterator[Result]:
        for result in self._results:
            if result is None:
                return
            if isinstance(result, Pcm) and type(result) is not Silence:
                self._seconds += len(result.samples) / result.rate
                if self._seconds > _SPARE_SECONDS + self._source.position / MIN_BYTES_PER_SECOND:
                    raise LimitError(
                        f"the audio takes under {MIN_BYTES_PER_SECOND} bytes a second, which is "
                        "the limit on compression; encode it in shorter blocks"
                    )
            yield result


def _in_blocks(results: Iterator[Result]) -> Iterator[Result]:
    """Joins the samples of short packets, because each block has a cost further on."""
    held: list[Pcm] = []
    kind, count = None, 0

    def block() -> list[Pcm]:
        if not held:
            return []
        samples, rate = held[0]
        samples = np.concatenate([pcm.samples for pcm in held]) if len(held) > 1 else samples
        if type(held[0]) is Lossy:
            samples = np.fmin(np.fmax(samples, -1), 1)
        held.clear()
        return [Pcm(samples, rate)]

    try:
        for result in results:
            if not isinstance(result, Pcm):
                yield from (*block(), result)
                continue
            samples = result.samples
            new_kind = type(result), result.rate, samples.dtype, samples.shape[1:]
            if new_kind != kind or count + len(samples) > BLOCK_FRAMES:
                yield from block()
                kind, count = new_kind, 0
            held.append(result)
            count += len(samples)
    except StreamdpError:
        yield from block()
        raise
    yield from block()


class _Recordings:
    def __init__(
        self, source: Incoming, declared: Layout | None, track: int | None, max_spooled_bytes: int
    ) -> None:
        self._source, self._declared, self._max_spooled_bytes = source, declared, max_spooled_bytes
        self.reader, self._is_first = TrackReader(track), True
        self.first: tuple[str, int] | None = None
        """The format of the first recording, and the position at which it starts."""

    def read(self) -> Decoding:
        """Only the first recording can be refused. After that, what is lost gets a warning."""
        source, cause = self._source, ""
        name = yield from self._recognise()
        if not name and source.buffer:
            raise InputError(
                "not audio in a known format, such as WAV, MP3, MP4 or WebM; send a recording "
                "from its first piece on, or for raw samples give their `encoding` and `rate`"
            )
        self.first = (name, source.position) if name else None
        while name or source.buffer:
            start = source.position
            try:
                yield from self._read_one(name) if name else ()
            except CutShort:
                source.buffer.clear()
                yield TRUNCATED
            except InputError as error:
                if self._is_first:
                    raise
                cause = str(error)
            if source.position == start:
                source.take_at_most(1)
            if cause or not name:
                junk, _ = yield from skip_junk(source)
                if cause or junk > HEAD_BYTES:
                    yield unread(source.position - start, *[cause] if cause else [])
            self._is_first, cause = False, ""
            name = yield from self._recognise()

    def _recognise(self) -> Reading[str | None]:
        """Skips what comes before a recording."""
        source, is_first, is_tagged = self._source, self._is_first, False
        while TAG.match(start := (yield from source.peek(SIGNATURE_BYTES))):
            yield from skip_tag(source)
            is_tagged = start.startswith(b"ID3")
        if name := likely_container(start) if is_first or is_tagged else container_of(start):
            return name
        head = yield from source.peek(SEARCH_BYTES)
        if not is_first and (signature := ANY_START.search(head)):
            head = head[: signature.start()]
        if joined := joined_container(head):
            yield from source.skip(joined[1])
            return joined[0]
        # Padding of any length may follow a tag, and stands for one that was removed.
        is_padded = (is_tagged and any(head)) or (is_first and not any(head))
        return "MP3" if head and is_padded else None

    def _read_one(self, name: str) -> Decoding:
        source, reader = self._source, self.reader
        if name in ("WAV", "RIFX", "FLAC", "MP3"):
            check_track(reader.wanted)
        if name in ("WAV", "RIFX"):
            yield from read_wav(source, self._declared, reader)
        elif name == "FLAC":
            yield from read_flac(source, reader)
        elif name == "MP3":
            yield from read_mp3(source)
        elif cutter := (yield from self._framing(name)):
            read = self._in_order if cutter.is_in_order else self._whole
            yield from read(name, framed_units(source, cutter))
            if cutter.is_complete:
                notes = framed_units(source, cutter)
                yield from (each for each in notes if not isinstance(each, Unit))
        else:
            head = yield from source.peek(_HEADER_BYTES if name in _SIZED else 0)
            is_described_last = name == "AIFF" and b"SSND" in head.partition(b"COMM")[0]
            read = self._whole if is_described_last else self._in_order
            yield from read(name, self._unframed(name, head))

    def _framing(self, name: str) -> Reading[Framing | None]:
        if name == "MP4":
            return framing.Mp4(name, (yield from framing.Mp4.starts_in_order(self._source)))
        if name == "CAF":
            return framing.Caf(name, (yield from self._source.peek(framing.Caf.PACKET_SHAPE.stop)))
        if name == "MPEG-TS":
            return framing.Transport(name, (yield from self._source.peek(_HEADER_BYTES)))
        return _FRAMINGS[name](name) if name in _FRAMINGS else None

    def _in_order(self, name: str, units: Units) -> Decoding:
        try:
            yield from read_units(name, units, self.reader)
        except InputError:
            if not self._is_first:  # Its end does not depend on when the fault showed.
                yield from (None for unit in units if unit is None)
            raise

    def _whole(self, name: str, units: Units) -> Decoding:
        return spool.read_spooled(name, self._source, units, self.reader, self._max_spooled_bytes)

    def _unframed(self, name: str, head: bytes) -> Units:
        source, start, stated = self._source, self._source.position, stated_bytes(head)
        size, signature = stated or TO_THE_END, bytes(source.buffer[:SIGNATURE_BYTES])
        is_sparse = name in _SPARSE and not stated
        step = LIVE_STEP_BYTES if is_sparse or name == "WMA" else STEP_BYTES
        stop = ANY_START if is_sparse else start_of(name) if container_of(signature) else None
        if not stated and name in _UNSTATED_SIZES:
            yield from source.skip(len(head))
            for pattern, large in _UNSTATED_SIZES[name]:
                head = re.sub(pattern, large, head, count=1, flags=re.DOTALL)
            source.unread(head)
        yield from run_of(source, size, step, stop)
        return is_whole(stated, source.position - start)
