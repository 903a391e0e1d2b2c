"""Where the boxes of MP4 and QuickTime end, and whether the index comes before the audio."""

import contextlib
import re
import struct

from streamdp.audio.demuxer import MAX_HEADER_BYTES, read_units
from streamdp.audio.incoming import CutShort, Incoming, Parser, Reading, Units
from streamdp.audio.libraries import Unnamed
from streamdp.audio.spool import read_spooled
from streamdp.audio.track import TrackReader
from streamdp.errors import InputError, LimitError

MAX_INDEXED_PACKETS = 10_000_000
"""A few bytes of index can declare any number of like packets, and FFmpeg lists them all."""
_START, _INDEX, _FRAGMENT, _DATA = b"ftyp", b"moov", b"moof", b"mdat"
_NAME = re.compile(rb"[ -~]{4}")
_PACKET_COUNT = re.compile(rb"(?:trun.{4}|stsz.{8})(.{4})", re.DOTALL)
_UNCOMPRESSED = re.compile(rb"stts\0{7}\x01.{4}\0\0\0\x01.{4}stsc.{8,4000}?stsz", re.DOTALL)
"""Such a track counts each sample as a packet, but is listed in chunks."""


def read_mp4(source: Incoming, reader: TrackReader) -> Parser:
    at = 0
    while (box := (yield from _peek_box(source, at))) and box[0] not in (_INDEX, _DATA) and box[1]:
        at += box[1]
    if box and box[0] == _DATA:
        yield from read_spooled("MP4", _units(source, until=_INDEX), reader)
        with contextlib.suppress(CutShort):  # Only notes follow, up to any next recording.
            while (box := (yield from _peek_box(source, 0))) and box[0] != _START and box[1]:
                yield from source.skip(box[1])
    else:
        yield from read_units("MP4", "mov", _units(source), reader)


def is_whole(file: Unnamed, file_bytes: int) -> bool:
    at, name = 0, b""
    while at < file_bytes and file.seek(at) == at and (box := _box(file.read(16))):
        name, size = box
        at += size or file_bytes - at
    return name != _FRAGMENT and (at <= file_bytes or name not in (_INDEX, _DATA))


def _units(source: Incoming, until: bytes | None = None) -> Units:
    """One recording, or as much of it as ends with the box `until`."""
    name, has_index, has_fragments = b"", False, False
    while name != until and (box := (yield from _peek_box(source, 0))):
        if box[0] == _START and has_index:  # The recorder has started again.
            break
        name, size = box
        if name in (_INDEX, _FRAGMENT):
            has_index, has_fragments = True, name == _FRAGMENT
            yield from _checked_index(source, size or 8)
            continue
        try:
            yield from source.units(size)
        except CutShort:
            return has_index and name != _DATA
    if has_fragments and not box and (yield from source.goes_on()):
        raise InputError("the MP4 stream is damaged: bytes are missing or out of order")
    return has_index and name != _FRAGMENT


def _checked_index(source: Incoming, size: int) -> Units:
    if size > MAX_HEADER_BYTES:
        raise LimitError(f"the MP4 index is over the limit of {MAX_HEADER_BYTES >> 20} MiB")
    index = bytearray()
    for unit in source.units(size):
        if isinstance(unit, bytes):
            index += unit
        else:
            yield unit
    counts = _PACKET_COUNT.findall(_UNCOMPRESSED.sub(b"", index))
    if sum(map(int.from_bytes, counts)) > MAX_INDEXED_PACKETS:
        raise LimitError(
            f"the MP4 index lists more packets than the limit of {MAX_INDEXED_PACKETS:,}"
        )
    yield bytes(index)
    return True


def _peek_box(source: Incoming, at: int) -> Reading[tuple[bytes, int | None] | None]:
    header = (yield from source.peek(at + 8))[at:]
    if header.startswith(b"\0\0\0\1"):
        header = (yield from source.peek(at + 16))[at:]
    return _box(header)


def _box(header: bytes) -> tuple[bytes, int | None] | None:
    """Its name and whole size, which is None if it runs to the end. None if it is no box."""
    if not _NAME.fullmatch(header[4:8]):
        return None
    size, name = struct.unpack_from(">I4s", header)
    size = int.from_bytes(header[8:16]) if size == 1 else size
    return None if 0 < size < 8 else (name, size or None)
