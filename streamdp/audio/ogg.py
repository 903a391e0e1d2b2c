"""Ogg as it arrives (RFC 3533), with Opus, Vorbis or FLAC inside."""

import struct
from collections.abc import Iterator

from streamdp.audio.codec import Codec
from streamdp.audio.flac import FlacCodec
from streamdp.audio.incoming import Incoming, Parser, check_packet_size
from streamdp.audio.pcm import Pcm
from streamdp.errors import InputError
from streamdp.events import Notice

_PAGE_HEADER = struct.Struct("<5sB8xI8xB")  # Signature, flags, track, number of segments.
_FIRST_PAGE, _LAST_PAGE = 2, 4
_CODECS = {b"OpusHead": "opus", b"\x01vorbis": "vorbis", b"\x7fFLAC": "flac"}


def read_ogg(source: Incoming) -> Parser:
    """Follows the first audio track, and each one that is chained after it."""
    track, opening = None, True
    while (yield from source.wait(1)):
        header = yield from source.take(_PAGE_HEADER.size)
        signature, flags, serial, count = _PAGE_HEADER.unpack(header)
        if signature != b"OggS\0":
            raise InputError("the Ogg stream is damaged: bytes are missing or out of order")
        sizes = yield from source.take(count)
        if flags & _FIRST_PAGE and (track is None or not opening):
            start = yield from source.peek(8)
            name = next((name for mark, name in _CODECS.items() if start.startswith(mark)), None)
            track = _Track(name, serial) if name else None
        opening = bool(flags & _FIRST_PAGE)
        if track is None and not opening:
            raise InputError("the Ogg stream does not start with an Opus, Vorbis or FLAC header")
        if track is None or serial != track.serial:
            yield from source.skip(sum(sizes))
            continue
        for size in sizes:
            yield from track.add((yield from source.take(size)))


def is_whole(start: bytes, end: bytes) -> bool | None:
    """Whether a file's last page closes the track of its first; None if it closes another."""
    at = end.rfind(b"OggS\0")
    if at < 0 or len(end) - at < _PAGE_HEADER.size or len(start) < _PAGE_HEADER.size:
        return False
    _, flags, serial, count = _PAGE_HEADER.unpack_from(end, at)
    body = end[at + _PAGE_HEADER.size :]
    if not flags & _LAST_PAGE or len(body) < count + sum(body[:count]):
        return False
    return serial == _PAGE_HEADER.unpack_from(start)[2] or None


class _Track:
    def __init__(self, name: str, serial: int) -> None:
        self.serial = serial
        self._name = name
        self._packet = bytearray()
        self._headers: list[bytes] = []
        self._codec: Codec | None = None

    def add(self, segment: bytes) -> Iterator[Pcm | Notice]:
        """A packet is segments of 255 bytes, and a shorter one to end it."""
        self._packet += segment
        check_packet_size(len(self._packet))
        if len(segment) == 255:
            return
        packet, self._packet = bytes(self._packet), bytearray()
        if self._codec is None:
            self._headers.append(packet)
            if len(self._headers) == {"opus": 2, "vorbis": 3, "flac": 1}[self._name]:
                setup = self._setup()
                self._codec = FlacCodec(setup) if self._name == "flac" else Codec(self._name, setup)
                self._headers = []
        elif self._name != "flac" or packet.startswith(b"\xff"):  # The rest is metadata.
            yield from self._codec.decode(packet)

    def _setup(self) -> bytes:
        """The headers, in the form that the decoder wants them."""
        first = self._headers[0]
        if self._name == "vorbis":
            # The second holds only tags, so an empty one stands in for it.
            return bytes((2, len(first) & 255, 0)) + first + self._headers[2]
        return first if self._name == "opus" else first[17:]
