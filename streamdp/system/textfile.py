"""The one reader of users' text files: Unicode, with any usual compression and line ending."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from streamdp.errors import InputError, LimitError

MAX_BYTES = 8 << 30
MAX_EXPANSION = 200
"""Text shrinks tenfold at most; a file that unpacks to far more is not a model."""
_ALWAYS_ALLOWED_BYTES = 64 << 20
_STEP_BYTES = 1 << 22

_COMPRESSIONS: dict[bytes, Callable[[Any], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CURE = "save it as UTF-8"
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an office document; unpack it, or save it as plain text",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip, bzip2 or xz",
    b"%PDF-": "a PDF document; save it as plain text",
    b"{\\rtf": "a rich-text document; save it as plain text",
    b"version https://git-lfs": "a Git LFS pointer; get the real file with `git lfs pull`",
}


def read_text(path: str | Path) -> str:
    """The file's text, with newlines as "\\n" and no byte-order mark."""
    return to_utf8(read_bytes(path), path).decode()


def piped_lines(pipe: IO[bytes], name: str | Path) -> Iterator[str]:
    """Lines as they arrive, with their endings."""
    for number, line in enumerate(pipe, 1):
        if line.startswith(tuple(_MARKS)):  # In these encodings a line does not end at this byte.
            line += pipe.read()
        yield from to_utf8(line, name, number).decode().splitlines(keepends=True)


def read_bytes(path: str | Path) -> bytes:
    """The file's content, unpacked if it is compressed. It is read once, so a pipe will do."""
    try:
        with open(path, "rb") as file:
            data = _read_at_most(file, MAX_BYTES, f"{path} is larger than")
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or 'failed').lower()}") from None
    for signature, unpack in _COMPRESSIONS.items():
        if re.match(signature, data):
            limit = min(MAX_BYTES, max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * len(data)))
            try:
                return _read_at_most(unpack(io.BytesIO(data)), limit, f"{path} unpacks to over")
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(f"cannot unpack {path}: it is damaged or cut short") from None
    return data


def to_utf8(data: bytes, path: str | Path, first_line: int = 1) -> bytes:
    """A file's content as valid UTF-8, for a reader that is too busy to make strings of it."""
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {what}")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = first_line + _plain(data[: error.start].decode(encoding)).count("\n")
        raise InputError(f"{path}, line {line}: not {encoding.upper()}; {_CURE}") from None
    if "\0" in text:
        line = first_line + _plain(text.partition("\0")[0]).count("\n")
        raise InputError(f"{path}, line {line}: not a text file, or not UTF-8; {_CURE}")
    return _plain(text).encode()


def _plain(text: str) -> str:
    """With one kind of newline, and without the marks of byte order and of DOS's end of file.

    Files that were joined have byte-order marks in the middle too.
    """
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").removesuffix("\x1a")


def _read_at_most(file: io.BufferedIOBase, limit: int, complaint: str) -> bytes:
    content = io.BytesIO()
    while step := file.read(_STEP_BYTES):
        if content.tell() + len(step) > limit:
            raise LimitError(f"{complaint} {limit >> 20:,} MiB, which is the limit")
        content.write(step)
    return content.getvalue()
