"""Files, arrays, iterators and microphones, each as chunks and the options that describe them."""

import os
import re
import wave
from collections.abc import AsyncIterable, Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from .errors import ClientError
from .events import Notice
from .headers import HEADER, HEADER_BYTES
from .microphone import Microphone
from .mp4 import open_mp4
from .payload import Data, Fields, channels_last, start_fields
from .session import MESSAGE_BYTES

Source = str | os.PathLike[str] | BinaryIO | Microphone | Data | Iterable[Data]
AsyncSource = Source | AsyncIterable[Data]
Chunks = Iterable[Data | Notice]
"""A notice among them is for the caller, and is not sent."""

_ROWS = 4096
"""A whole array goes in pieces of this many rows, so that the buffer's bound holds."""
_NOTE = re.compile(rb"(?!RIFF|RF64|BW64|data)[ -~]{4}(....)", re.DOTALL)
_RAW_SUFFIXES = {
    ".raw": ("s16le", 16_000),
    ".pcm": ("s16le", 16_000),
    ".ulaw": ("mulaw", 8_000),
    ".alaw": ("alaw", 8_000),
}


def open_source(source: Source, options: Mapping[str, Any]) -> tuple[Chunks, Fields]:
    """The chunks of `source`, and `options` with what it can tell about itself filled in."""
    fields = start_fields(options)
    if isinstance(source, Microphone):
        return source, _with_input(fields, rate=source.rate, channels=source.channels)
    if isinstance(source, str | os.PathLike):
        return _open_file(Path(source), {"latency": "accurate", **fields})
    if isinstance(source, np.ndarray):
        return _open_array(source, fields)
    if isinstance(source, bytes | bytearray | memoryview):
        return _slices(source, MESSAGE_BYTES), describe_bytes(fields)
    if hasattr(source, "read"):
        return _pieces(source), describe_bytes(fields)
    if not isinstance(source, Iterable):
        raise ClientError(f"cannot read input from a {type(source).__name__}", "bad_input")
    return cast(Iterable[Data], source), describe_bytes(fields)


def describe_bytes(fields: Fields) -> Fields:
    """Audio of which nothing is said is left to the daemon to recognise."""
    return _with_input(fields, encoding="auto") if _is_undescribed(fields) else fields


def _is_undescribed(fields: Fields) -> bool:
    return fields["input"]["kind"] == "audio" and not {"rate", "encoding"} & fields["input"].keys()


def _with_input(fields: Fields, **defaults: Any) -> Fields:
    return fields | {"input": defaults | fields["input"]}


def _open_array(array: np.ndarray, fields: Fields) -> tuple[Chunks, Fields]:
    if not array.ndim:
        raise ClientError("cannot read input from a single number", "bad_input")
    if fields["input"]["kind"] == "audio":
        array = channels_last(array)
        encoding = "f32le" if array.dtype.kind == "f" else "s16le"
        channels = array.shape[1] if array.ndim > 1 else 1
        fields = _with_input(fields, encoding=encoding, channels=channels)
    return _slices(array, _ROWS), fields


def _slices(whole: Any, length: int) -> Iterator[Data]:
    return (whole[start : start + length] for start in range(0, len(whole), length))


def _pieces(file: Any) -> Iterator[bytes]:
    read = getattr(file, "read1", file.read)  # From a pipe, take what has come so far.
    while piece := read(MESSAGE_BYTES):
        yield piece


def _open_file(path: Path, fields: Fields) -> tuple[Chunks, Fields]:
    try:
        head = b"" if path.is_fifo() else _head(path)  # A pipe can be read only once.
        if head.startswith(b"\x93NUMPY"):
            scores = np.load(path, mmap_mode="r", allow_pickle=False)
            return _slices(scores, _ROWS), fields | {"input": fields["input"] | {"kind": "scores"}}
        input = fields["input"]
        if head[4:8] == b"ftyp" and (sound := open_mp4(path, input.get("track"))):
            rest = {name: value for name, value in input.items() if name != "track"}
            return sound[0], fields | {"input": rest | sound[1]}
        if head.startswith(b"RIFF") and _is_undescribed(fields) and (layout := _plain_wav(path)):
            return _wav_samples(path), _with_input(fields, **layout)
        may_be_raw = input["kind"] == "audio" and input.get("encoding") != "auto"
        if may_be_raw and path.suffix.lower() in _RAW_SUFFIXES and not HEADER.match(head):
            return _open_raw(path, fields)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    return _file_pieces(path), describe_bytes(fields)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEADER_BYTES)


def _unreadable(path: Path, error: Exception) -> ClientError:
    cause = getattr(error, "strerror", None) or error
    return ClientError(f"cannot read {path}: {cause}", "bad_input")


def _file_pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from _pieces(file)


def _plain_wav(path: Path) -> Fields | None:
    """The layout of a file that is one intact 16-bit WAV. Sent as raw samples, it can resume."""
    try:
        with path.open("rb") as file, wave.open(file) as wav:
            layout = {"rate": wav.getframerate(), "channels": wav.getnchannels()}
            size = wav.getnframes() * 2 * wav.getnchannels()
            if wav.getsampwidth() != 2 or not size:
                return None
            return layout if _ends_with_notes(file, file.tell() + size) else None
    except (wave.Error, EOFError, RuntimeError):
        return None


def _ends_with_notes(file: BinaryIO, at: int) -> bool:
    """Whether only whole chunks lie between `at` and the end, and no more audio."""
    end = file.seek(0, os.SEEK_END)
    while at < end and file.seek(at) and (chunk := _NOTE.match(file.read(8))):
        at += 8 + int.from_bytes(chunk[1], "little")
        at += at % 2 and at < end
    return at == end


def _wav_samples(path: Path) -> Iterator[bytes]:
    with wave.open(str(path)) as wav:
        while samples := wav.readframes(MESSAGE_BYTES // 2):
            yield samples


def _open_raw(path: Path, fields: Fields) -> tuple[Chunks, Fields]:
    """A file without a header, of which only the extension tells anything."""
    encoding, rate = _RAW_SUFFIXES[path.suffix.lower()]
    guessed = _with_input(fields, encoding=encoding, rate=rate)
    if "rate" in fields["input"]:
        return _file_pieces(path), guessed
    layout = f"{guessed['input']['encoding']} at {rate} Hz"
    notice = Notice("no_header", f"the audio has no header, so it is taken to be {layout}")
    return chain([notice], _file_pieces(path)), guessed
