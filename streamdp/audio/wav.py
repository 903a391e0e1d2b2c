"""WAV as it arrives, from writers that may not have known its length."""

import contextlib
import re
import struct
import sys
from collections.abc import Iterator

import numpy as np

from streamdp.audio.demuxer import read_units
from streamdp.audio.incoming import (
    LAST_TAGS,
    MAX_PACKET_BYTES,
    CutShort,
    Incoming,
    Parser,
    Reading,
    Units,
)
from streamdp.audio.pcm import BLOCK_FRAMES, Layout, Pcm, check_limits
from streamdp.audio.signatures import UNKNOWN_LENGTH
from streamdp.audio.track import TrackReader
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
_FILES = (b"RIFF", b"RF64", b"BW64")
_CHUNK_HEADER = re.compile(
    rb"[A-Za-z_][A-Za-z0-9_ ]{3}...\x00|RIFF|RF64|BW64|data|ID3[\2-\4]|TAG|APETAGEX", re.DOTALL
)
_PADDING_FRAMES = 2048
"""So much sound shows where 24 bits lie in their four bytes."""
_DOUBT_SECONDS = 2
"""Where it does not, so much is examined."""


def read_wav(source: Incoming, declared: Layout | None = None) -> Parser:
    """Several files in a row are one stream: some recorders send each piece as a whole file."""
    form, layout, heard, long_size = b"", None, False, 0
    while header := (yield from source.peek(8)):
        if heard and not _CHUNK_HEADER.match(header):
            if layout and (yield from source.goes_on()):
                yield Notice("wav_length", "the audio goes on past the length in its WAV header")
                yield from _read_samples(source, layout, None)
            return
        if heard and header.startswith(LAST_TAGS):
            return
        name, size = struct.unpack("<4sI", (yield from source.take(8)))
        if name in _FILES:
            yield from source.take(4)
            heard, long_size = False, 0
        elif name == b"ds64":  # RF64 states the length here, in 64 bits.
            long_size = int.from_bytes((yield from source.take(size))[8:16], "little")
        elif name == b"fmt ":
            layout = _layout(form := (yield from source.take(size)))
            if declared and declared != layout:
                says = layout or "that it is compressed"
                message = f"the audio was declared as {declared}, but its WAV header says {says}"
                yield Notice("wav_header", message + "; the header is believed")
                declared = None
        elif name != b"data":
            with contextlib.suppress(CutShort):  # After the audio, only tags would be lost.
                yield from source.skip(size)
        elif not form:
            raise InputError("the WAV header has no format chunk before its data")
        else:
            size = long_size or (size if size < UNKNOWN_LENGTH else 0)
            if layout is None:
                units = _compressed_units(source, form, size or None)
                yield from read_units("WAV", "wav", units, TrackReader(None))
            elif layout.encoding == "s32le" and _has_24_bits(form):
                yield from _read_padded(source, layout, size or None, _tag(form) == _EXTENSIBLE)
            else:
                yield from _read_samples(source, layout, size or None)
            heard = True
        # A chunk of odd size should be padded, but not every writer knows.
        if size % 2 and (yield from source.peek(1)) == b"\0":
            yield from source.skip(1)
    if not heard:
        raise CutShort


def is_compressed(head: bytes) -> bool | None:
    """As ADPCM and GSM are. None if the format does not lie within `head`."""
    return next((not _layout(form) for form, _, _ in _chunks(head, b"fmt ")), None)


def wav_seconds(head: bytes, file_bytes: int) -> float | None:
    """The length of an uncompressed file that starts with `head`, if its header lies in that."""
    for form, _, _ in _chunks(head, b"fmt "):
        for _, at, size in _chunks(head, b"data"):
            if layout := _layout(form):
                return min(size or file_bytes, file_bytes - at) // layout.frame_bytes / layout.rate
    return None


def _chunks(head: bytes, wanted: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The content of each, as far as it lies in `head`, its place, and its stated size."""
    at = 12
    while at + 8 <= len(head):
        name, size = struct.unpack_from("<4sI", head, at)
        at += 8
        if name == wanted and (name == b"data" or at + size <= len(head)):
            yield head[at : at + size], at, size
        at += size + size % 2


def _tag(form: bytes) -> int:
    return int.from_bytes(form[:2], "little")


def _has_24_bits(form: bytes) -> bool:
    return form[14] == 24 or (_tag(form) == _EXTENSIBLE and form[18] == 24)


def _layout(chunk: bytes) -> Layout | None:
    """None if the audio is compressed."""
    if len(chunk) < 16:
        raise InputError("the WAV header is damaged: its format chunk is too short")
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(chunk[24:26], "little")
    check_limits(rate, channels)
    # Some writers keep 24 bits in four bytes, which only the size of a frame shows.
    width = 4 if (bits, frame_bytes) == (24, 4 * channels) else (bits + 7) // 8
    encoding = _ENCODINGS.get((tag, width))
    return Layout(encoding, rate, channels) if encoding else None


def _compressed_units(source: Incoming, form: bytes, size: int | None) -> Units:
    """FFmpeg gets a header with only the format, and no length."""
    unknown = b"\xff" * 4
    chunk = b"fmt " + struct.pack("<I", len(form)) + form + bytes(len(form) % 2)
    yield b"RIFF" + unknown + b"WAVE" + chunk + b"data" + unknown
    yield from source.units(size)
    return True


def _read_padded(source: Incoming, layout: Layout, size: int | None, is_standard: bool) -> Parser:
    """24 bits belong at the top of their four bytes, but ALSA puts them at the bottom."""
    end, frame = sys.maxsize if size is None else source.position + size, layout.frame_bytes

    def peek(frames: int) -> Reading[bytes]:
        return source.peek(min(frames * frame, end - source.position, MAX_PACKET_BYTES))

    while len(window := (yield from peek(_PADDING_FRAMES))) >= frame and not any(window):
        yield layout.decode((yield from source.take(len(window) // frame * frame)))
    is_low = _are_low(window)
    if is_low is None and not is_standard:
        is_low = _are_low((yield from peek(_DOUBT_SECONDS * layout.rate))) is not False
    for pcm in _read_samples(source, layout, size and end - source.position):
        if is_low and isinstance(pcm, Pcm):
            # A quiet start can pass for low bits. The first loud sample shows that it was not.
            tops = (pcm.samples >> 24).reshape(len(pcm.samples), -1)
            loud = np.flatnonzero(((tops != 0) & (tops != -1)).any(axis=1))
            is_low, count = not len(loud), loud[0] if len(loud) else len(tops)
            pcm = Pcm(np.concatenate((pcm.samples[:count] << 8, pcm.samples[count:])), pcm.rate)
        yield pcm


def _are_low(words: bytes) -> bool | None:
    """None if they may be 16 bits at the bottom, or a very quiet sound at the top."""
    if words[3::4].strip(b"\0\xff") or not (any(words[::4]) or any(words[1::4])):
        return False
    return any(words[::4]) or None


def _read_samples(source: Incoming, layout: Layout, size: int | None) -> Parser:
    left, frame = sys.maxsize if size is None else size, layout.frame_bytes
    while left >= frame and (yield from source.wait(frame)):
        count = min(left, len(source.buffer), BLOCK_FRAMES * frame) // frame * frame
        left -= count
        yield layout.decode((yield from source.take(count)))
    yield from source.skip(len(source.buffer) if size is None else left)
