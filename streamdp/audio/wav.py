"""WAV as it arrives, from writers that may not have known its length."""

import re
import struct
import sys

from streamdp.audio.incoming import CutShort, Incoming, Parser
from streamdp.audio.pcm import BLOCK_FRAMES, Layout, check_limits
from streamdp.errors import InputError
from streamdp.events import Notice

_ENCODINGS = {  # By format tag and bytes per sample.
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}
_EXTENSIBLE = 0xFFFE
_UNKNOWN_LENGTH = 0x7FFF_0000
"""A writer to a pipe states 0, or about the most that 31 or 32 bits can hold."""
_CHUNK_HEADER = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}...\x00|RIFF|RF64|data|ID3[\2-\4]|TAG", re.S)


class CompressedWav(InputError):
    """ADPCM, GSM and the like, which are read only from files."""


def read_wav(source: Incoming, declared: Layout | None = None) -> Parser:
    """Several files in a row are one stream: some recorders send each piece as a whole file."""
    layout, heard, long_size = None, False, 0
    while header := (yield from source.peek(8)):
        if heard and layout and not _CHUNK_HEADER.match(header):
            if header.strip(b"\0") or len(header) == 8:
                yield Notice("wav_length", "the audio goes on past the length in its WAV header")
                yield from _read_samples(source, layout, None)
            return
        if heard and header.startswith((b"ID3", b"TAG")):
            return
        name, size = struct.unpack("<4sI", (yield from source.take(8)))
        if name in (b"RIFF", b"RF64"):
            yield from source.take(4)
            heard, long_size = False, 0
        elif name == b"ds64":  # RF64 states the length here, in 64 bits.
            long_size = int.from_bytes((yield from source.take(size))[8:16], "little")
        elif name == b"fmt ":
            layout = _layout((yield from source.take(size)))
            if declared and declared != layout:
                message = f"the audio was declared as {declared}, but its WAV header says {layout}"
                yield Notice("wav_header", message + "; the header is believed")
                declared = None
        elif name != b"data":
            yield from source.skip(size)
        elif layout is None:
            raise InputError("the WAV header has no format chunk before its data")
        else:
            size = long_size or (size if size < _UNKNOWN_LENGTH else 0)
            yield from _read_samples(source, layout, size or None)
            heard = True
        # A chunk of odd size should be padded, but not every writer knows.
        if size % 2 and (yield from source.peek(1)) == b"\0":
            yield from source.skip(1)
    if not heard:
        raise CutShort


def wav_seconds(head: bytes, file_bytes: int | None) -> float | None:
    """The length of a file that starts with `head`, if its header lies within that."""
    at, layout = 12, None
    while at + 8 <= len(head):
        name, size = struct.unpack_from("<4sI", head, at)
        at += 8
        if name == b"fmt " and at + size <= len(head):
            layout = _layout(head[at : at + size])
        elif name == b"data" and layout and file_bytes:
            size = min(size or file_bytes, file_bytes - at)
            return size // layout.frame_bytes / layout.rate
        at += size + size % 2
    return None


def _layout(chunk: bytes) -> Layout:
    if len(chunk) < 16:
        raise InputError("the WAV header is damaged: its format chunk is too short")
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(chunk[24:26], "little")
    check_limits(rate, channels)
    # Some writers keep 24 bits in four bytes, which only the size of a frame shows.
    width = 4 if (bits, frame_bytes) == (24, 4 * channels) else (bits + 7) // 8
    encoding = _ENCODINGS.get((tag, width))
    if encoding is None:
        raise CompressedWav(
            f"WAV of format {tag:#x} with {bits} bits cannot be streamed; "
            "send PCM, float, µ-law or A-law"
        )
    return Layout(encoding, rate, channels)


def _read_samples(source: Incoming, layout: Layout, size: int | None) -> Parser:
    left, frame = sys.maxsize if size is None else size, layout.frame_bytes
    while left >= frame and (yield from source.wait(frame)):
        count = min(left, len(source.buffer), BLOCK_FRAMES * frame) // frame * frame
        left -= count
        yield layout.decode((yield from source.take(count)))
    yield from source.skip(len(source.buffer) if size is None else left)
