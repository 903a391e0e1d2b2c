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

from streamdp.audio import mp3
from streamdp.audio.containers import ContainerStream, container_of
from streamdp.audio.converter import Converter
from streamdp.audio.libraries import Opened, open_with_library
from streamdp.audio.pcm import Layout, Pcm, Samples
from streamdp.audio.raw import RawStream
from streamdp.audio.wav import CompressedWav, wav_seconds
from streamdp.errors import InputError, StreamdpError
from streamdp.events import Notice
from streamdp.options import AudioInput, Encoding, parse

_READ_BYTES = 1 << 16
_HEAD_BYTES = 1 << 13
_LIVE_HEAD_BYTES = 256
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
    ) -> None:
        is_path = isinstance(source, str | Path)
        self.name = str(source if is_path else getattr(source, "name", "the input"))
        self._converter = Converter(None, channel)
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
            if not seekable and container_of(head) and len(head) > _LIVE_HEAD_BYTES:
                break
        pieces = itertools.chain([head], iter(lambda: read(_READ_BYTES), b""))
        container = container_of(head) or ("MP3" if mp3.starts_with_frames(head) else None)
        layout = None if container else self._raw_layout(rate, encoding, channels)
        if layout:
            seconds = size and size / layout.frame_bytes / layout.rate
            return _decode(pieces, RawStream(layout)), seconds
        if not head:
            raise InputError("it is empty")
        with contextlib.suppress(CompressedWav):
            # Where a long chunk hides the format, it may turn out to be compressed.
            if container == "WAV" and (b"fmt " in head or not seekable or len(head) == size):
                return _decode(pieces, ContainerStream()), wav_seconds(head, size)
        # Matroska has WebM's signature, but may hold any codec.
        is_webm = container == "WebM" and b"webm" in head[:64]
        if not seekable and (is_webm or container in ("FLAC", "Ogg", "MP3")):
            return _decode(pieces, ContainerStream()), None
        if not seekable:  # MP4, for one, may have its index at the end.
            pipe, file = file, self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.write(head)
            shutil.copyfileobj(pipe, file)
        results, seconds = open_with_library(file, self._resources)
        if is_webm and seconds is None:  # A live recording, in which FFmpeg would not see a cut.
            file.seek(len(head))
            results = _decode(pieces, ContainerStream())
        return results, seconds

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


def _decode(pieces: Iterator[bytes], stream: RawStream | ContainerStream) -> Iterator[Pcm | Notice]:
    for piece in pieces:
        yield from stream.feed(piece)
    yield from stream.finish()
