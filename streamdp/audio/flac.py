"""FLAC as it arrives (RFC 9639).

A frame does not state its size, so it ends where a header with the next number begins. (FFmpeg's
own splitter waits for ten such headers, which is seconds of speech.)
"""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from streamdp.audio.codec import Codec, new_decoder
from streamdp.audio.incoming import DAMAGED, TRUNCATED, Incoming, Parser, Reading
from streamdp.audio.pcm import Pcm
from streamdp.errors import InputError
from streamdp.events import Notice

if TYPE_CHECKING:
    import av

_SYNC = re.compile(rb"\xff[\xf8\xf9]")
_SYNC_OR_FILE = re.compile(_SYNC.pattern + rb"|fLaC[\0\x80]\0\0\x22")
_MAX_FALSE_HEADERS = 3
"""Coded audio passes for a header about once in 8 MB."""
_MAX_HEADER_BYTES = 16
_MAX_BLOCK = 65_536
_MAX_LOST_FRAMES = 8


class _Header(NamedTuple):
    form: tuple[int, int, int]
    """What stays the same from frame to frame: how they are numbered, the rate, the depth."""
    number: int
    """Of the frame, or of its first sample where blocks vary in length."""

    def follows(self, earlier: "_Header") -> bool:
        reach = _MAX_BLOCK if self.form[0] else _MAX_LOST_FRAMES
        return self.form == earlier.form and 0 < self.number - earlier.number <= reach


class FlacCodec(Codec):
    def __init__(self, info: bytes) -> None:
        super().__init__(new_decoder("flac", info))

    def decode(self, data: "bytes | av.Packet") -> Iterator[Pcm | Notice]:
        """FFmpeg would decode all the frames in a packet at once, and they may last for hours."""
        if not (frame := bytes(data)):
            return iter(())
        headers = sum(bool(_header(frame, sync.start())) for sync in _SYNC.finditer(frame))
        return super().decode(frame) if 0 < headers <= _MAX_FALSE_HEADERS + 1 else iter([DAMAGED])


def read_flac(source: Incoming) -> Parser:
    """Several files in a row are one stream."""
    while (yield from source.wait(1)):
        info = yield from _read_metadata(source)
        codec, damaged, whole = FlacCodec(info), False, True
        while size := (yield from _frame_size(source)):
            if damaged:
                whole = False
                yield DAMAGED
            results = list(codec.decode((yield from source.take(size))))
            # A bad last frame is a cut, and gets that warning instead.
            if not (damaged := any(result is DAMAGED for result in results)):
                yield from results
        stated = int.from_bytes(info[13:18]) & (1 << 36) - 1
        if damaged or (whole and codec.frames < stated):
            yield TRUNCATED


def _read_metadata(source: Incoming) -> Reading[bytes]:
    """Returns the first block, which describes the stream."""
    header = (yield from source.take(8))[4:]
    if header[0] & 127 or int.from_bytes(header[1:]) != 34:
        raise InputError("the FLAC header is damaged")
    info = yield from source.take(34)
    while not header[0] & 128:
        header = yield from source.take(4)
        yield from source.skip(int.from_bytes(header[1:]))
    return info


def _frame_size(source: Incoming) -> Reading[int]:
    """It is 0 at the end of the file."""
    this = _header((yield from source.peek(_MAX_HEADER_BYTES)), 0)
    searched, passed = 0, 0
    while True:
        if sync := _SYNC_OR_FILE.search(source.buffer, searched):
            at = sync.start()
            if source.buffer[at] != 255:
                return at
            yield from source.wait(at + _MAX_HEADER_BYTES)
            if at and (other := _header(source.buffer, at)):
                if this is None or other.follows(this) or passed == _MAX_FALSE_HEADERS:
                    return at
                passed += 1
            searched = at + 2
        else:
            searched = max(searched, len(source.buffer) - 7)
            if not (yield from source.wait(len(source.buffer) + 1)):
                return len(source.buffer)


def _header(buffer: bytes | bytearray, at: int) -> _Header | None:
    data = bytes(buffer[at : at + _MAX_HEADER_BYTES])
    if len(data) < 6 or not _SYNC.match(data):
        return None
    # The number is coded as UTF-8 codes a character.
    ones = 8 - (data[4] ^ 255).bit_length()
    number, end = data[4] & 127 >> ones, 4 + max(ones, 1)
    for byte in data[5:end]:
        number = number << 6 | byte & 63
    end += {6: 1, 7: 2}.get(data[2] >> 4, 0) + {12: 1, 13: 2, 14: 2}.get(data[2] & 15, 0)
    if end >= len(data) or _crc8(data[:end]) != data[end]:
        return None
    return _Header((data[1] & 1, data[2] & 15, data[3] & 15), number)


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ (0x107 if crc & 128 else 0)
    return crc
