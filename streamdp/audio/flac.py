"""FLAC, a frame at a time (RFC 9639).

A frame does not state its size, so it ends at a later header. (FFmpeg's own splitter waits for ten
such headers, which is seconds of speech.)
"""

import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from streamdp.audio.codec import Codec, new_decoder
from streamdp.audio.incoming import Decoding, Incoming, Reading, Result
from streamdp.audio.losses import DAMAGED, TRUNCATED, unread
from streamdp.audio.pcm import Pcm
from streamdp.audio.units import HEAD_BYTES, skip_junk, starts_other
from streamdp.errors import InputError

if TYPE_CHECKING:
    import av

    from streamdp.audio.track import TrackReader

_SYNC = re.compile(rb"\xff[\xf8\xf9]")
_MAX_FALSE_HEADERS = 3
"""Coded audio passes for a header about once in 8 MB."""
_MAX_FALSE_ENDS = 8
_BLOCK_BYTES, _RATE_BYTES = {6: 1, 7: 2}, {12: 1, 13: 2, 14: 2}
"""These codes in a header say that the value itself follows."""
_MAX_BAD_FRAMES = 8
"""After so many in a row, no more effort goes into ruling out false headers."""


class _Header(NamedTuple):
    counts_samples: bool
    """Whether `number` is that of the first sample, as where blocks vary in length."""
    number: int


class _Info:
    """What the first block of metadata says."""

    def __init__(self, block: bytes) -> None:
        fields = int.from_bytes(block[10:18])
        self.block_frames = int.from_bytes(block[2:4])
        self.rate, self.frames = fields >> 44, fields & (1 << 36) - 1
        channels, bits = (fields >> 41 & 7) + 1, (fields >> 36 & 31) + 1
        self.max_frame_bytes = 1024 + self.block_frames * channels * bits // 4
        """Twice what the samples take uncompressed."""

    def first_sample(self, header: _Header) -> int:
        return header.number * (1 if header.counts_samples else self.block_frames)


class FlacCodec(Codec):
    """The codec of FLAC that lies in another container."""

    def __init__(self, info: bytes) -> None:
        super().__init__(new_decoder("flac", info))

    def decode(self, data: "bytes | av.Packet") -> Iterator[Result]:
        """FFmpeg would decode all the frames in a packet at once, and they may last for hours."""
        if not (frame := bytes(data)):
            return iter(())
        headers = sum(bool(_header(frame, sync.start())) for sync in _SYNC.finditer(frame))
        return super().decode(frame) if 0 < headers <= _MAX_FALSE_HEADERS + 1 else iter([DAMAGED])


def read_flac(source: Incoming, reader: "TrackReader") -> Decoding:
    block = yield from _read_metadata(source)
    info, codec, clock = _Info(block), Codec(new_decoder("flac", block)), reader.clock
    reader.state_length(info.frames / info.rate if info.rate else 0)
    origin, due, bad_frames, junk = None, 0, 0, 0
    good_end = source.position
    while head := (yield from source.peek(HEAD_BYTES)):
        header, pcm = _header(head, 0), None
        if header:
            pcm = yield from _read_frame(source, header, info, codec, bad_frames)
        elif due - (origin or 0) == info.frames > 0 or (yield from starts_other(source)):
            break
        if not (header and pcm):
            bad_frames += bool(_SYNC.match(head))
            source.take_at_most(1)
            junk += (yield from skip_junk(source, _SYNC, lambda: _is_header(source)))[0]
            continue
        first = info.first_sample(header)
        if origin is None:  # A recording that was cut from another does not count from 0.
            origin = due = 0 if junk and first < info.frames else first
            clock.start(origin / pcm.rate, may_reset=True)
        if first > due or junk:
            clock.expect_gap()
            yield DAMAGED
        yield from clock.place(pcm, first / pcm.rate)
        due, bad_frames, junk, good_end = first + len(pcm.samples), 0, 0, source.position
    if junk > info.max_frame_bytes or (junk > HEAD_BYTES and not (bad_frames or info.frames)):
        yield unread(source.position - good_end)
    elif bad_frames or due - (origin or 0) < info.frames:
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


def _read_frame(
    source: Incoming, header: _Header, info: _Info, codec: Codec, bad_frames: int
) -> Reading[Pcm | None]:
    """None if it is damaged, and then it stays unread."""
    buffer = source.buffer
    end, following = yield from _next_header(source, 1, info.max_frame_bytes)
    if following and (pcm := _decoded(buffer[:end], codec)):
        step = len(pcm.samples) if header.counts_samples else 1
        if following.number == header.number + step:
            del buffer[:end]
            return pcm
    # That header is false, or other bytes follow the frame. Its checksum tells where it ends.
    for _ in range(1 + _MAX_FALSE_HEADERS * (bad_frames < _MAX_BAD_FRAMES)):
        for size in itertools.islice(_checksum_ends(buffer[:end]), _MAX_FALSE_ENDS):
            if pcm := _decoded(buffer[:size], codec):
                del buffer[:size]
                return pcm
        if not following:
            break
        end, following = yield from _next_header(source, end + 1, info.max_frame_bytes)
    return None


def _decoded(data: bytearray, codec: Codec) -> Pcm | None:
    return next((each for each in codec.decode(bytes(data)) if isinstance(each, Pcm)), None)


def _checksum_ends(data: bytearray) -> Iterator[int]:
    crc = 0
    for end, byte in enumerate(data, 1):
        if not (crc := (crc & 255) << 8 ^ _CRC16[crc >> 8 ^ byte]):
            yield end


def _next_header(source: Incoming, start: int, limit: int) -> Reading[tuple[int, _Header | None]]:
    while True:
        if sync := _SYNC.search(source.buffer, start, limit):
            yield from source.wait(sync.start() + HEAD_BYTES)
            if header := _header(source.buffer, sync.start()):
                return sync.start(), header
            start = sync.end()
        else:
            start = max(start, len(source.buffer) - 1)
            if len(source.buffer) >= limit or not (yield from source.wait(len(source.buffer) + 1)):
                return min(limit, len(source.buffer)), None


def _is_header(source: Incoming) -> Reading[bool]:
    return bool(_header((yield from source.peek(HEAD_BYTES)), 0))


def _header(buffer: bytes | bytearray, at: int) -> _Header | None:
    data = buffer[at : at + HEAD_BYTES]
    if len(data) < 6 or not _SYNC.match(data):
        return None
    # The number is coded as UTF-8 codes a character.
    ones = 8 - (data[4] ^ 255).bit_length()
    number, end = data[4] & 127 >> ones, 4 + max(ones, 1)
    for byte in data[5:end]:
        number = number << 6 | byte & 63
    end += _BLOCK_BYTES.get(data[2] >> 4, 0) + _RATE_BYTES.get(data[2] & 15, 0)
    crc = 0
    for byte in data[: end + 1]:
        crc = _CRC8[crc ^ byte]
    return None if crc or end >= len(data) else _Header(bool(data[1] & 1), number)


def _crc_table(polynomial: int) -> list[int]:
    bits = polynomial.bit_length() - 1
    table = [byte << bits - 8 for byte in range(256)]
    for _ in range(8):
        table = [crc << 1 ^ polynomial * (crc >> bits - 1) for crc in table]
    return table


_CRC8, _CRC16 = _crc_table(0x107), _crc_table(0x18005)
