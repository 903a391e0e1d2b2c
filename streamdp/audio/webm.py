"""WebM as it arrives (RFC 9559).

A live recorder gives its segment and clusters no size, so the nesting is ignored: we step into the
few elements that lead to audio, read the few that describe it, and skip all others.
"""

import struct
from collections.abc import Callable, Iterable

from streamdp.audio.codec import Codec
from streamdp.audio.incoming import Incoming, Parser, Reading
from streamdp.audio.pcm import Layout, Pcm, check_limits
from streamdp.errors import InputError
from streamdp.events import Notice

_SEGMENT, _CLUSTER, _BLOCK_GROUP = 0x18538067, 0x1F43B675, 0xA0
_TRACKS, _TRACK, _AUDIO = 0x1654AE6B, 0xAE, 0xE1
_BLOCK, _SIMPLE_BLOCK = 0xA1, 0xA3
_NUMBER, _CODEC, _SETUP, _RATE, _CHANNELS, _BITS = 0xD7, 0x86, 0x63A2, 0xB5, 0x9F, 0x6264
_CODECS = {b"A_OPUS": "opus", b"A_VORBIS": "vorbis"}
_RAW = {(b"A_PCM/FLOAT/IEEE", 32): "f32le", (b"A_PCM/INT/LIT", 16): "s16le"}
_DAMAGED = "the WebM stream is damaged: bytes are missing or out of order"

_Track = dict[int, bytes]
_Decode = Callable[[bytes], Iterable[Pcm | Notice]]


def read_webm(source: Incoming) -> Parser:
    """Follows the first audio track. A recorder that is restarted sends its header again."""
    track: _Track = {}
    audio: _Track | None = None
    decode: _Decode | None = None
    while (yield from source.wait(1)):
        element = int.from_bytes((yield from _take_number(source)))
        size, _ = _number((yield from _take_number(source)), 0)
        if element == _TRACKS:
            audio = decode = None
        elif element == _TRACK:
            track = {}
        elif element in (_NUMBER, _CODEC, _SETUP, _RATE, _CHANNELS, _BITS):
            track[element] = yield from source.take(size)
            if audio is None and track.get(_CODEC, b"").startswith(b"A_"):
                audio = track
        elif element in (_BLOCK, _SIMPLE_BLOCK):
            if audio is None:
                raise InputError("the WebM stream has no audio track")
            decode = decode or _decoder(audio)
            block = yield from source.take(size)
            for packet in _packets(block, int.from_bytes(audio.get(_NUMBER, b""))):
                yield from decode(packet)
        elif element not in (_SEGMENT, _CLUSTER, _BLOCK_GROUP, _AUDIO):
            yield from source.skip(size)


def _take_number(source: Incoming) -> Reading[bytes]:
    """The leading zeros of a number say how many more bytes it has."""
    first = yield from source.take(1)
    if not first[0]:
        raise InputError(_DAMAGED)
    return first + (yield from source.take(8 - first[0].bit_length()))


def _number(data: bytes, at: int) -> tuple[int, int]:
    """The number at `at`, and its length in bytes."""
    length = 9 - data[at].bit_length()
    return int.from_bytes(data[at : at + length]) & ((1 << 7 * length) - 1), length


def _decoder(track: _Track) -> _Decode:
    name = track[_CODEC].rstrip(b"\0")
    if name in _CODECS:
        return Codec(_CODECS[name], track.get(_SETUP, b"")).decode
    encoding = _RAW.get((name, int.from_bytes(track.get(_BITS, b""))))
    if encoding is None:
        shown = name[:30].decode(errors="replace")
        raise InputError(f"WebM with {shown!r} audio cannot be streamed; use Opus or Vorbis")
    try:
        rate = int(struct.unpack(">f" if len(track[_RATE]) == 4 else ">d", track[_RATE])[0])
    except (KeyError, struct.error, ValueError, OverflowError):
        raise InputError(_DAMAGED) from None
    layout = Layout(encoding, rate, int.from_bytes(track.get(_CHANNELS, b"\1")[-8:]))
    check_limits(layout.rate, layout.channels)
    return lambda data: [layout.decode(data[: len(data) - len(data) % layout.frame_bytes])]


def _packets(block: bytes, track: int) -> list[bytes]:
    """A block is a track number, a time, flags, and one packet or several "laced" together."""
    try:
        number, at = _number(block, 0)
        if number != track:
            return []
        lacing = block[at + 2] >> 1 & 3
        sizes, at = _laced_sizes(block, at + 3, lacing) if lacing else ([], at + 3)
    except IndexError:
        raise InputError(_DAMAGED) from None
    if min(sizes, default=0) < 0 or at + sum(sizes) > len(block):
        raise InputError(_DAMAGED)
    packets = []
    for size in sizes:
        packets.append(block[at : at + size])
        at += size
    return [*packets, block[at:]]


def _laced_sizes(block: bytes, at: int, lacing: int) -> tuple[list[int], int]:
    """The sizes of all packets but the last, and where the first one starts."""
    count, at = block[at], at + 1
    if lacing == 2:  # All are equal.
        return [(len(block) - at) // (count + 1)] * count, at
    sizes: list[int] = []
    for _ in range(count):
        if lacing == 1:  # As in Ogg.
            length = 1
            while block[at + length - 1] == 255:
                length += 1
            size = sum(block[at : at + length])
        else:  # A size, and then signed differences.
            size, length = _number(block, at)
            if sizes:
                size += sizes[-1] - ((1 << 7 * length - 1) - 1)
        sizes.append(size)
        at += length
    return sizes, at
