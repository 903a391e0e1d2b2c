"""Audio files and pipes of any usual format, recognised by content and read in flat memory."""

import contextlib
import io
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from streamdp.audio.containers import ContainerStream
from streamdp.audio.converter import Converter
from streamdp.audio.ffmpeg import FORMATS, Window, probed_seconds
from streamdp.audio.incoming import READ_BYTES, Result
from streamdp.audio.pcm import Layout, Pcm, Samples
from streamdp.audio.raw import RawStream
from streamdp.audio.signatures import (
    MPEG,
    SEARCH_BYTES,
    SIGNATURE_BYTES,
    container_of,
    frames_at,
)
from streamdp.audio.track import check_track
from streamdp.errors import InputError, LimitError, StreamdpError
from streamdp.events import Notice
from streamdp.options import AudioInput, Encoding, parse

_WITHOUT_LENGTH = ("AAC", "AC-3", "AMR", "MP3", "MPEG-PS", "MPEG-TS")
"""These need not state their length, so FFmpeg's figure may be a guess that is far too high."""
_USUAL_RAW = Layout("s16le", 16_000, 1)
_RAW_SUFFIXES = {
    ".raw": _USUAL_RAW,
    ".pcm": _USUAL_RAW,
    ".ulaw": Layout("mulaw", 8_000, 1),
    ".alaw": Layout("alaw", 8_000, 1),
}


class AudioFile:
    """Iterate it once, for blocks of mono samples at `rate`.

    `rate`, `encoding` and `channels` describe audio that has no header; one that has is believed.
    Audio that is longer than `max_seconds` is refused, and at once if its header says so.
    """

    def __init__(
        self,
        source: str | Path | BinaryIO,
        channel: int | None = None,
        *,
        rate: int | None = None,
        encoding: Encoding | None = None,
        channels: int = 1,
        track: int | None = None,
        max_seconds: float = float("inf"),
    ) -> None:
        is_path = isinstance(source, str | Path)
        self.name = str(source if is_path else getattr(source, "name", "the input"))
        self._converter = Converter(None, channel)
        self._track, self._max_seconds = track, max_seconds
        self._stream: ContainerStream | None = None
        self.seconds: float | None = None
        """The length that the file claims, if it does. A pipe claims none."""
        self._resources = contextlib.ExitStack()
        with self._naming_the_file(), contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            if isinstance(source, str | Path):
                source = self._resources.enter_context(open(source, "rb"))
            size = _size(source)
            self._blocks = self._converter.convert_all(
                self._open(source, size, rate, encoding, channels)
            )
            self._first = list(itertools.islice(self._blocks, 1))
            if size:
                self._measure(source, size)
            on_failure.pop_all()
        self.rate = self._converter.target_rate or rate or _USUAL_RAW.rate
        self.channels = self._converter.channels

    @property
    def notices(self) -> list[Notice]:
        """Some, like that of a truncated file, are there only after the last block."""
        return self._converter.notices

    def __iter__(self) -> Iterator[Samples]:
        with self._naming_the_file():
            for block in itertools.chain(self._first, self._blocks, self._converter.drain()):
                self._check_length(self._converter.seconds)
                yield block

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
            raise InputError(f"cannot read {self.name}: {cause}") from None
        except StreamdpError as error:
            raise type(error)(f"{self.name}: {error}") from None

    def _open(
        self, file: BinaryIO, size: int | None, rate: int | None, encoding: str | None, count: int
    ) -> Iterator[Result]:
        """`count` is that of the channels."""
        if isinstance(file, io.TextIOBase):
            raise InputError("open it in binary mode")
        # A pipe gives what it has, so that live audio is not kept waiting.
        read = getattr(file, "read1", file.read)
        head = b""
        may_be_raw = rate or encoding or Path(self.name).suffix.lower() in _RAW_SUFFIXES
        while len(head) < (SEARCH_BYTES if MPEG.match(head) and may_be_raw else SIGNATURE_BYTES):
            if not (more := read(SEARCH_BYTES)):
                break
            head += more
        pieces = itertools.chain([head], iter(lambda: read(READ_BYTES), b""))
        has_header = container_of(head) or frames_at(head) == "MP3"
        if layout := None if has_header else self._raw_layout(rate, encoding, count):
            check_track(self._track)
            self.seconds = size and size / layout.frame_bytes / layout.rate
            self._check_length(self.seconds)
            return _decode(pieces, RawStream(layout))
        if not head:
            raise InputError("it is empty")
        self._stream = ContainerStream(
            None, self._track, file=file if size else None, max_spooled_bytes=sys.maxsize
        )
        self._resources.callback(self._stream.close)
        return self._stream.finish() if size else _decode(pieces, self._stream)

    def _measure(self, file: BinaryIO, size: int) -> None:
        if not (self._stream and (recordings := self._stream.recordings).first):
            return
        name, start = recordings.first
        window = Window(file, start, size)
        self.seconds = recordings.reader.stated_seconds or probed_seconds(window, FORMATS[name])
        if name not in _WITHOUT_LENGTH:
            self._check_length(self.seconds)

    def _check_length(self, seconds: float | None) -> None:
        if seconds and seconds > (limit := self._max_seconds):
            length = f"{limit / 3600:g} hours" if limit > 3600 else f"{limit:g} seconds"
            raise LimitError(f"the audio is over the limit of {length}")

    def _raw_layout(self, rate: int | None, encoding: str | None, channels: int) -> Layout | None:
        usual = _RAW_SUFFIXES.get(Path(self.name).suffix.lower())
        if encoding == "auto" or not (usual or rate or encoding):
            return None
        usual = usual or _USUAL_RAW
        layout = Layout(encoding or usual.encoding, rate or usual.rate, channels)
        parse(layout._asdict(), AudioInput)
        if rate is None:
            message = f"the audio has no header, so it is taken to be {layout}"
            self._converter.notice(Notice("no_header", message))
        return layout


def read_audio(path: str | Path | BinaryIO, rate: int) -> Samples:
    """A whole file as mono samples at `rate`."""
    with AudioFile(path) as file:
        converter = Converter(rate, None)
        blocks = list(converter.convert_all(Pcm(block, file.rate) for block in file))
        return np.concatenate([np.empty(0, np.float32), *blocks, *converter.drain()])


def _size(file: BinaryIO) -> int | None:
    """None if it has to be read as a pipe is."""
    if not (file.seekable() and file.tell() == 0):
        return None
    size = file.seek(0, 2)
    file.seek(0)
    return size


def _decode(pieces: Iterator[bytes], stream: RawStream | ContainerStream) -> Iterator[Result]:
    for piece in pieces:
        yield from stream.feed(piece)
    yield from stream.finish()
