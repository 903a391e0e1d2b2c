"""FLAC as it arrives (RFC 9639).

A frame does not state its size, so it ends where a header with the next number begins. (FFmpeg's
own splitter waits for ten such headers, which is seconds of speech.)
"""

import re
from typing import NamedTuple

from streamdp.audio.codec import DAMAGED, Codec
from streamdp.audio.incoming import CutShort, Incoming, Parser, Reading
from streamdp.errors import InputError

_SYNC = re.compile(rb"\xff[\xf8\xf9]")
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


def read_flac(source: Incoming) -> Parser:
    info = yield from _read_metadata(source)
    codec = Codec("flac", info)
    while (yield from source.wait(1)):
        size = yield from _frame_size(source)
        for result in codec.decode((yield from source.take(size))):
            if result is DAMAGED and source.closed and not source.buffer:
                raise CutShort
            yield result
    if codec.frames < int.from_bytes(info[13:18]) & (1 << 36) - 1:
        raise CutShort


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
    this = _header((yield from source.peek(_MAX_HEADER_BYTES)))
    searched = 2
    while True:
        if sync := _SYNC.search(source.buffer, searched):
            at = sync.start()
            yield from source.wait(at + _MAX_HEADER_BYTES)
            other = _header(bytes(source.buffer[at : at + _MAX_HEADER_BYTES]))
            if other and (this is None or other.follows(this)):
                return at
            searched = at + 2
        else:
            searched = max(searched, len(source.buffer) - 1)
            if not (yield from source.wait(len(source.buffer) + 1)):
                return len(source.buffer)


def _header(data: bytes) -> _Header | None:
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
