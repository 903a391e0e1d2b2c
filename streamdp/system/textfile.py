"""The one reader of users' text files: any usual compression, encoding and line ending."""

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
        if b"\0" in line:  # In UTF-16 a line does not end at this byte.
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
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError:
            raise InputError(f"{path} is not text, or is {wide.upper()} and damaged") from None
    if b"\0" in data:
        raise InputError(f"{path} is not a text file")
    if not data.isascii():
        # Files that were joined have marks in the middle too.
        data = _from_narrow_encoding(data, path, first_line).replace(codecs.BOM_UTF8, b"")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def _read_at_most(file: io.BufferedIOBase, limit: int, complaint: str) -> bytes:
    content = io.BytesIO()
    while step := file.read(_STEP_BYTES):
        if content.tell() + len(step) > limit:
            raise LimitError(f"{complaint} {limit >> 20:,} MiB, which is the limit")
        content.write(step)
    return content.getvalue()


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each space, digit and Latin letter.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > 10 * min(even, odd) + min(len(data), 4096) // 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _from_narrow_encoding(data: bytes, path: str | Path, first_line: int) -> bytes:
    try:
        data.decode()
        return data
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + first_line
    # Any bytes "decode" as Windows-1252, so first rule out what else they could be: UTF-8 with a
    # fault, or a code page for another script, whose words are long runs of high bytes.
    high = len(data) - len(data.decode("ascii", "ignore"))
    valid = data.decode(errors="ignore")
    in_utf8 = len(valid.encode()) - (len(data) - high)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{4,}", data)))
    if max(in_utf8, in_runs) * 3 < high and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        return data.decode("cp1252").encode()
    raise InputError(f"{path}, line {line}: not UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
