"""Where units end, in the formats that state it. What is in them is left to FFmpeg."""

import re
import zlib
from collections.abc import Iterable

from streamdp.audio.incoming import MAX_PACKET_BYTES, Incoming, Reading
from streamdp.audio.losses import DAMAGED, Loss
from streamdp.audio.signatures import AC3, ADTS, FRAME_BYTES, MPEG, start_of
from streamdp.audio.units import (
    HEAD_BYTES,
    STEP_BYTES,
    TO_THE_END,
    Framing,
    Unit,
    Units,
    run_of,
)
from streamdp.errors import LimitError

MAX_HEADER_BYTES = 128 << 20
"""FFmpeg holds a header in memory, with any fonts and pictures that are attached to it."""
MAX_INDEXED_PACKETS = 10_000_000
"""A few bytes of MP4 can declare any number of like packets, and FFmpeg lists them all."""


def _pattern(text: bytes) -> re.Pattern[bytes]:
    return re.compile(text, re.DOTALL)


class Frames(Framing):
    """MP3, AAC and AC-3 are bare frames."""

    witnesses, has_tags = 2, True
    spare_bytes = 4096  # Older kinds of tag follow the last frame.

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.sync = {"MP3": MPEG, "AAC": ADTS, "AC-3": AC3}[name]

    def measure(self, data: bytearray, at: int) -> int:
        return FRAME_BYTES[self.name](data[at : at + 7])


class Transport(Framing):
    """MPEG-TS is cells of one size, which are marked with "G". They are passed on in groups."""

    witnesses = 4
    _MARKS = ((188, 0), (192, 4), (204, 0))
    """The size of a cell, and the place of its mark."""
    _GROUP = 10

    def __init__(self, name: str, head: bytes) -> None:
        super().__init__(name)
        self._size, self._mark = max(self._MARKS, key=lambda m: head[m[1] :: m[0]].count(b"G"))
        self.sync = _pattern(b"." * self._mark + b"G")

    def measure(self, data: bytearray, at: int) -> int:
        return self._size if data.startswith(b"G", at + self._mark) else 0

    def run(self, source: Incoming, size: int) -> Units | None:
        return self._cells(source, size, size * self._GROUP)

    def _cells(self, source: Incoming, size: int, step: int) -> Units:
        yield from source.wait(step)
        marks = source.buffer[self._mark :: size]
        count = (len(marks) - len(marks.lstrip(b"G"))) * size
        count = min(count, len(source.buffer)) // step * step or count
        yield Unit(data := source.take_at_most(count), step)
        return len(data) == count


class WavPack(Framing):
    sync = start_of("WavPack")

    def measure(self, data: bytearray, at: int) -> int:
        return (
            8 + int.from_bytes(data[at + 4 : at + 8], "little") if self.sync.match(data, at) else 0
        )

    def starts_again(self, head: bytes) -> bool:
        return False  # Every block has the signature, and needs no other.


class Flv(Framing):
    sync, witnesses = _pattern(rb"[\x08\x09\x12]\0.{6}\0\0\0"), 2
    _TAG = _pattern(rb"[\x08\x09\x12](...).{4}\0\0\0")

    def measure(self, data: bytearray, at: int) -> int:
        if tag := self._TAG.match(data, at):
            return 15 + int.from_bytes(tag[1])
        return 0 if self.has_begun else 4 + int.from_bytes(data[at + 5 : at + 9])

    def prepared(self, data: bytes) -> Iterable[Unit | Loss]:
        """A tag ends with its size. If that is wrong, FFmpeg finds no later tag in a stream."""
        if self._TAG.match(data) and len(data) == 15 + int.from_bytes(data[1:4]):
            data = data[:-4] + (len(data) - 4).to_bytes(4)
        return super().prepared(data)


class Avi(Framing):
    """Lists of chunks are stepped into. After each gigabyte comes another, which is called AVIX."""

    sync, witnesses = _pattern(rb"\d\d(wb|d[bc])..[\0-\x0f]\0"), 1
    _LIST = _pattern(rb"RIFF....AVI[ X]|LIST....(movi|rec )")
    _CHUNK = _pattern(rb"(?:\d\d[a-z]{2}|ix\d\d|idx1|indx|LIST|JUN[KQ])(....)")
    _HEADER_CHUNK = _pattern(rb"[ -~]{4}(...\0)")

    def measure(self, data: bytearray, at: int) -> int:
        if self._LIST.match(data, at):
            return 12
        if not (chunk := (self._CHUNK if self.has_body else self._HEADER_CHUNK).match(data, at)):
            return 0
        return 8 + (int.from_bytes(chunk[1], "little") + 1 & ~1)

    def run(self, source: Incoming, size: int) -> Units | None:
        is_long = size > self.max_bytes and source.buffer.startswith(b"idx1")
        return run_of(source, size, STEP_BYTES, None) if is_long else None


class Ogg(Framing):
    """RFC 3533. A page has a checksum, and a number within its track."""

    sync = start_of("Ogg")
    _FIRST_PAGE, _HEADER_BYTES, _MAX_TRACKS = 2, 27, 64
    _MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._next_pages: dict[bytes, int] = {}
        self._has_later_pages = False

    def measure(self, data: bytearray, at: int) -> int:
        if not self.sync.match(data, at):
            return 0
        sizes = at + self._HEADER_BYTES
        count = data[sizes - 1] if sizes <= len(data) else 0
        return self._HEADER_BYTES + count + sum(data[sizes : sizes + count])

    def prepared(self, data: bytes) -> Iterable[Unit | Loss]:
        # The checksum is zlib's, but with the bits in the other order and none of them inverted.
        page = (data[:22] + bytes(4) + data[26:]).translate(self._MIRRORED)
        checksum = zlib.crc32(page, 0xFFFF_FFFF) ^ 0xFFFF_FFFF
        if checksum.to_bytes(4).translate(self._MIRRORED) != data[22:26]:
            return []
        self._has_later_pages |= not data[5] & self._FIRST_PAGE
        track, number = data[14:18], int.from_bytes(data[18:22], "little")
        has_hole = number > self._next_pages.get(track, number)
        # A broadcast sends its header, whose pages have no time, and then joins in anywhere.
        if any(data[6:14].strip(b"\xff")) and len(self._next_pages) < self._MAX_TRACKS:
            self._next_pages[track] = number + 1
        unit = Unit(data, is_header=not self._next_pages)
        return [DAMAGED, unit] if has_hole else [unit]

    def starts_again(self, head: bytes) -> bool:
        return self._has_later_pages and any(flags & self._FIRST_PAGE for flags in head[5:6])


class Matroska(Framing):
    """RFC 9559. The segment and its clusters are stepped into, as a live recorder's must be."""

    _SEGMENT, _CLUSTER = b"\x18\x53\x80\x67", b"\x1f\x43\xb6\x75"
    witnesses = 2
    sync = _pattern(_CLUSTER + rb"|[\xa0\xa3]([\x84-\xff]|[\x40-\x7f].)[\x81-\x8f\xa1]")
    _ELEMENT = _pattern(
        rb"(\x1a\x45\xdf\xa3|\x11\x4d\x9b\x74|\x15\x49\xa9\x66|\x16\x54\xae\x6b|\x1c\x53\xbb\x6b"
        rb"|\x19\x41\xa4\x69|\x10\x43\xa7\x70|\x12\x54\xc3\x67|%b|%b|\x58\x54|[\xa0\xa3\xec]"
        rb"|[\xa7\xab\xbf\xe7](?=[\x80-\x88]|\x01\0{6}))[^\0]" % (_SEGMENT, _CLUSTER)
    )
    """The header, its parts, blocks and padding; and a cluster's numbers, which are short."""
    _UNKNOWN_SIZE = b"\x01" + b"\xff" * 7

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._stated_bytes = 0

    def measure(self, data: bytearray, at: int) -> int:
        if not (element := self._ELEMENT.match(data, at)):
            return 0
        end, size = self._size(data, element.end(1))
        if element[1] in (self._SEGMENT, self._CLUSTER):
            return end - at
        is_block = element[1] == b"\xa3"
        if is_block and (size < 4 or (end < len(data) and not 0x80 < data[end] < 0xC0)):
            return 0  # It must start with the number of a track.
        return end - at + size

    def run(self, source: Incoming, size: int) -> Units | None:
        is_long = size > self.max_bytes and source.buffer[0] < 0x20
        return run_of(source, size, STEP_BYTES, None) if is_long else None

    def prepared(self, data: bytes) -> Iterable[Unit | Loss]:
        if data.startswith(self._SEGMENT):
            self._stated_bytes = self._size(data, 4)[1]
        if data.startswith((self._SEGMENT, self._CLUSTER)):  # A hole would make the size wrong.
            data = data[:4] + self._UNKNOWN_SIZE
        return super().prepared(data)

    def is_whole(self, size: int) -> bool:
        return size >= self._stated_bytes

    @staticmethod
    def _size(data: bytes | bytearray, at: int) -> tuple[int, int]:
        """Where the number ends, by its leading zeros; and its value, or 0 for all ones."""
        length = 9 - data[at].bit_length() if at < len(data) else 1
        ones = (1 << 7 * length) - 1
        return at + length, (int.from_bytes(data[at : at + length]) & ones) % ones


class Caf(Framing):
    """Packets of one size can be read in order. Others need a table, which may follow them."""

    PACKET_SHAPE = slice(36, 44)
    """The bytes and the samples of a packet, in the first chunk. 0 means that they vary."""
    _CHUNK = _pattern(rb"[ -~]{4}(\0\0\0.{5}|\xff{8})")
    _EMPTY_DATA_BYTES = 16

    def __init__(self, name: str, head: bytes) -> None:
        super().__init__(name)
        shape = head[self.PACKET_SHAPE]
        self.is_in_order = any(shape[:4]) and any(shape[4:])
        self._needed = {b"data"} if self.is_in_order else {b"data", b"pakt"}

    def measure(self, data: bytearray, at: int) -> int:
        if chunk := self._CHUNK.match(data, at):
            return min(12 + int.from_bytes(chunk[1]), TO_THE_END)
        return 0 if self.has_begun else 8

    def run(self, source: Incoming, size: int) -> Units | None:
        return self._data(source, size) if source.buffer.startswith(b"data") else None

    def _data(self, source: Incoming, size: int) -> Units:
        if self.is_in_order:
            source.buffer[4:12] = b"\xff" * 8  # Otherwise FFmpeg would look past the audio.
            size = size if size > self._EMPTY_DATA_BYTES else TO_THE_END
        is_whole = yield from run_of(source, size, STEP_BYTES, start_of(self.name))
        self._has_come(b"data")
        return is_whole

    def prepared(self, data: bytes) -> Iterable[Unit | Loss]:
        self._has_come(data[:4])
        # FFmpeg cannot skip a chunk that it has no use for, except in a whole file.
        is_needed = not self.is_in_order or data.startswith((b"caff", b"desc", b"kuki"))
        return [Unit(data if is_needed else b"")]

    def _has_come(self, name: bytes) -> None:
        self._needed.discard(name)
        self.is_complete = not self._needed


class Mp4(Framing):
    """A fragment is one unit: its index, `moof`, and then its packets, `mdat`."""

    max_bytes = MAX_HEADER_BYTES
    _FRAGMENT = _pattern(rb"\0...moof\0\0\0\x10mfhd")
    _FIRST_BOX = _pattern(rb"....[ -~]{4}")
    _LATER_BOX = _pattern(rb"....(mdat|mo..|mfra|meta|udta|uuid|free|skip|wide|s...|emsg|prft)")
    _PACKET_COUNT = _pattern(rb"(?:trun.{4}|stsz.{8})(.{4})")
    _UNCOMPRESSED = _pattern(rb"stts\0{7}\x01.{4}\0\0\0\x01.{4}stsc.{8,4000}?stsz")
    """Such a track counts each sample as a packet, but is listed in chunks."""
    _PLACED_TRACK = _pattern(rb"\0\0\0([\x18-\x28])tfhd\0[\0\1]\0.")
    _EDITED = _pattern(rb"elst[\0\1]\0{5}(?!\0[\0\1]|\0\x02(.{4}|.{8})\xff{4})")
    """Matches a list of edits that does more than delay the track, and so may go back in it."""
    _LEAST_FRAGMENT_BYTES = 512

    def __init__(self, name: str, is_in_order: bool) -> None:
        super().__init__(name)
        self.is_in_order, self._has_index, self._has_data = is_in_order, False, False
        self._first_fragment: int | None = None
        self._passed_bytes, self._is_placed = 0, False

    @classmethod
    def starts_in_order(cls, source: Incoming) -> Reading[bool]:
        """Whether the index comes before the audio, and takes that in the order of the file."""
        at, data = 0, source.buffer
        while at < MAX_PACKET_BYTES and (yield from source.wait(at + HEAD_BYTES)):
            name, end = data[at + 4 : at + 8], at + cls._box_bytes(data, at)
            if name == b"moov" and end - at <= cls.max_bytes:
                yield from source.wait(end)
                return data.find(b"mvex", at, end) >= 0 or not cls._EDITED.search(data, at, end)
            if name == b"mdat" or end == at:
                break
            at = end
        return False

    @classmethod
    def _box_bytes(cls, data: bytes | bytearray, at: int) -> int:
        if not cls._FIRST_BOX.match(data, at):
            return 0
        size = int.from_bytes(data[at : at + 4])
        if size == 1:
            size = int.from_bytes(data[at + 8 : at + 16].ljust(8, b"\0"))
        return min(size, TO_THE_END) if size >= 8 else 0 if size else TO_THE_END

    def measure(self, data: bytearray, at: int) -> int:
        name, size = data[at + 4 : at + 8], self._box_bytes(data, at)
        if self._has_index and not self._LATER_BOX.match(data, at):
            return 0
        if name == b"mdat" and (self.is_complete or (self.has_body and size <= self.max_bytes)):
            return 0  # It has lost its index.
        if name == b"moov" and size > self.max_bytes:
            raise LimitError(f"the MP4 index is over the limit of {self.max_bytes >> 20} MiB")
        if name != b"moof" or not size:
            return size
        if len(data) < at + size + HEAD_BYTES:
            return size + HEAD_BYTES
        if data[at + size + 4 : at + size + 8] != b"mdat":
            return 0
        whole = size + self._box_bytes(data, at + size)
        return 0 if whole == size else whole if whole <= self.max_bytes else size

    def run(self, source: Incoming, size: int) -> Units | None:
        name = source.buffer[4:8]
        is_long = size > self.max_bytes and name != b"moof" and not self.has_body
        return self._run(source, size) if name == b"mdat" or is_long else None

    def _run(self, source: Incoming, size: int) -> Units:
        self._has_data |= source.buffer[4:8] == b"mdat" and size > HEAD_BYTES
        self._passed_bytes += size
        if source.file and not self.is_in_order:  # FFmpeg will read it from the file.
            left = source.file.seek(0, 2) - source.position
            yield from source.skip(min(size, left))
            return size <= left or size == TO_THE_END
        return (yield from run_of(source, size, STEP_BYTES, None))

    def prepared(self, data: bytes) -> Iterable[Unit | Loss]:
        name, start = data[4:8], self._passed_bytes
        self._passed_bytes += len(data)
        if name not in (b"moov", b"moof"):
            return super().prepared(data)
        index = data[: self._box_bytes(data, 0)]
        counts = self._PACKET_COUNT.findall(self._UNCOMPRESSED.sub(b"", index))
        if sum(map(int.from_bytes, counts)) > MAX_INDEXED_PACKETS:
            if self.has_body and self._first_fragment is not None:
                return []
            raise LimitError(
                f"the MP4 index lists more packets than the limit of {MAX_INDEXED_PACKETS:,}"
            )
        if name == b"moov":
            self._has_index, has_fragments = True, b"mvex" in index
            self.is_complete = self._has_data and not (self.is_in_order or has_fragments)
            self.sync = self._FRAGMENT if has_fragments and self.is_in_order else None
            return super().prepared(data)
        if self._first_fragment is None:
            self._first_fragment = start
            self._is_placed = self.is_in_order and start.to_bytes(8) in index
        has_packets = len(data) - len(index) > self._LEAST_FRAGMENT_BYTES
        data = self._unplaced(index) + data[len(index) :] if self._is_placed else data
        return [Unit(data, has_packets=has_packets)]

    def _unplaced(self, index: bytes) -> bytes:
        """Some writers give a fragment's place in the file, which a hole before it would move.

        That field is taken out, and a flag says that packets are counted from the fragment.
        """
        changed = bytearray(index)
        for track in self._PLACED_TRACK.finditer(index):
            flags, end = track.end() - 3, track.start() + track[1][0]
            if index[flags + 2] & 1 and end <= len(index):
                changed[flags] |= 2
                changed[flags + 2] &= ~1
                changed[flags + 7 : end] = index[flags + 15 : end] + bytes(8)
        return bytes(changed)

    def is_whole(self, size: int) -> bool:
        return self._has_index
