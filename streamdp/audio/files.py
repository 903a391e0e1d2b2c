"""Audio files and pipes of any usual format, recognised by content and read in flat memory."""

import contextlib
import io
import itertools
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from streamdp.audio import libraries, matroska, mp3, mp4, signatures, wav
from streamdp.audio.containers import ContainerStream
from streamdp.audio.converter import Converter
from streamdp.audio.libraries import Opened, Unnamed
from streamdp.audio.pcm import Layout, Pcm, Samples
from streamdp.audio.raw import RawStream
from streamdp.audio.signatures import container_of, likely_container
from streamdp.audio.track import TrackReader, check_track
from streamdp.errors import InputError, StreamdpError
from streamdp.events import Notice
from streamdp.options import AudioInput, Encoding, parse

_READ_BYTES = 1 << 16
_HEAD_BYTES = 1 << 13
_LIVE_HEAD_BYTES = 256
_LIVE = ("WAV", "FLAC", "Ogg", "WebM", "MP3", "AAC", "MPEG-TS", "FLV")
"""From a pipe, these and fragmented MP4 are decoded as they arrive."""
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
    ) -> None:
        is_path = isinstance(source, str | Path)
        self.name = str(source if is_path else getattr(source, "name", "the input"))
        self._converter = Converter(None, channel)
        self._track = track
        self._resources = contextlib.ExitStack()
        with self._naming_the_file(), contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            if isinstance(source, str | Path):
                source = self._resources.enter_context(open(source, "rb"))
            results, seconds = self._open(source, rate, encoding, channels)
            self._blocks = self._converter.convert_all(results)
            self._first = list(itertools.islice(self._blocks, 1))
            on_failure.pop_all()
        self.rate = self._converter.target_rate or rate or _USUAL_RAW.rate
        self.channels = self._converter.channels
        self.seconds = seconds
        """The length that the file claims, if it does."""

    @property
    def notices(self) -> list[Notice]:
        """Some, like that of a truncated file, are there only after the last block."""
        return self._converter.notices

    def __iter__(self) -> Iterator[Samples]:
        with self._naming_the_file():
            yield from itertools.chain(self._first, self._blocks, self._converter.drain())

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
        self, file: BinaryIO, rate: int | None, encoding: Encoding | None, channels: int
    ) -> Opened:
        seekable = file.seekable() and file.tell() == 0
        size = file.seek(0, 2) if seekable else None
        if seekable:
            file.seek(0)
        if isinstance(file, io.TextIOBase):
            raise InputError("open it in binary mode")
        # A pipe gives what it has, so that live audio is not kept waiting.
        read = getattr(file, "read1", file.read)
        head = b""
        while len(head) < _HEAD_BYTES and (more := read(_HEAD_BYTES)):
            head += more
            if not seekable and len(head) > _LIVE_HEAD_BYTES and _is_live(head):
                break
        pieces = itertools.chain([head], iter(lambda: read(_READ_BYTES), b""))
        container = container_of(head) or ("MP3" if mp3.starts_with_frames(head) else None)
        layout = None if container else self._raw_layout(rate, encoding, channels)
        if layout:
            check_track(self._track)
            seconds = size and size / layout.frame_bytes / layout.rate
            return _decode(pieces, RawStream(layout)), seconds
        if not head:
            raise InputError("it is empty")
        if not seekable and _is_live(head):
            return self._streamed(pieces), None
        if not seekable:  # MP4, for one, may have its index at the end.
            pipe, file = file, self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.write(head)
            shutil.copyfileobj(pipe, file)
        return self._open_whole(_after_tags(file))

    def _open_whole(self, file: Unnamed) -> Opened:
        size = file.seek(0, 2)
        head = _read_at(file, 0, _HEAD_BYTES)
        name = container_of(head)
        if not (name or likely_container(head)) or mp3.frame_bytes(head):
            name, _ = signatures.joined_container(head) or (None, 0)
        is_whole = signatures.is_whole(head, size)
        if name == "WAV" and wav.is_compressed(head) is False:
            return self._streamed(_pieces(file)), wav.wav_seconds(head, size)
        # libsndfile would make noise of the last block of a compressed WAV that is cut short.
        if name in libraries.FOR_LIBSNDFILE and not (name == "WAV" and is_whole is False):
            check_track(self._track)
            if opened := libraries.open_with_libsndfile(file, self._resources, is_whole):
                return opened
        if name == "WebM":
            is_whole = matroska.stated_bytes(head) == size
        elif likely_container(head) == "MP4":
            is_whole = mp4.is_whole(file, size)
        # FFmpeg would not see where these are cut, or where another recording follows.
        if name in ("WAV", "FLAC", "Ogg", "MP3", "WavPack") or (name == "WebM" and not is_whole):
            seconds = libraries.stated_seconds(file)
            return self._streamed(_pieces(file)), seconds
        reader = TrackReader(self._track)
        return libraries.open_with_ffmpeg(file, name, reader, self._resources, is_whole)

    def _streamed(self, pieces: Iterator[bytes]) -> Iterator[Pcm | Notice]:
        stream = ContainerStream(None, self._track)
        self._resources.callback(stream.close)
        return _decode(pieces, stream)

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


def _is_live(head: bytes) -> bool:
    name = likely_container(head)
    if name == "MP4":
        return b"mvex" in head
    return name in _LIVE and not (name == "WAV" and wav.is_compressed(head))


def _after_tags(file: BinaryIO) -> Unnamed:
    """Tagging programs put ID3 before a file of any format."""
    start = 0
    while mp3.ID3.match(header := _read_at(Unnamed(file), start, 10)):
        start += mp3.tag_bytes(header)
    return Unnamed(file, start)


def _read_at(file: Unnamed, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _pieces(file: Unnamed) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(_READ_BYTES), b"")


def _decode(pieces: Iterator[bytes], stream: RawStream | ContainerStream) -> Iterator[Pcm | Notice]:
    for piece in pieces:
        yield from stream.feed(piece)
    yield from stream.finish()
