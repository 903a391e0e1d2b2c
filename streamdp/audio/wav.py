"""WAV as raw samples behind a header, from writers that may not have known its length.

FFmpeg would examine its first 64 KiB before it gave any, which is seconds of live speech.
"""

import contextlib
import re
import struct
import sys

import numpy as np

from streamdp.audio.demuxer import read_units
from streamdp.audio.incoming import MAX_PACKET_BYTES, CutShort, Decoding, Incoming, Reading
from streamdp.audio.losses import TRUNCATED
from streamdp.audio.pcm import BLOCK_FRAMES, Layout, Pcm, check_limits
from streamdp.audio.signatures import ANY_START, SIGNATURE_BYTES, TAG, UNKNOWN_LENGTH, frames_at
from streamdp.audio.track import TrackReader
from streamdp.audio.units import LIVE_STEP_BYTES, STEP_BYTES, TO_THE_END, Unit, Units, run_of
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
_CHUNK_HEADER = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}(...\0|\0)|data", re.DOTALL)
_NEXT_FILE = re.compile(rb"RIFF....WAVE", re.DOTALL)
_NEXT_FILE_SO_FAR = re.compile(rb"R(I(F(F.{0,7})?)?)?\Z", re.DOTALL)
_MAX_PADDING_BYTES = 4096
_PADDING_FRAMES = 2048
"""This much sound usually shows where 24 bits lie in their four bytes."""
_DOUBT_SECONDS = 2
"""How much is examined if `_PADDING_FRAMES` leave that in doubt."""


def read_wav(source: Incoming, declared: Layout | None, reader: TrackReader) -> Decoding:
    order = ">" if (yield from source.take(12)).startswith(b"RIFX") else "<"
    form, layout, heard, long_size = b"", None, False, 0
    while header := (yield from source.peek(SIGNATURE_BYTES if heard else 8)):
        if heard and (ANY_START.match(header) or TAG.match(header)):
            return
        if heard and not _CHUNK_HEADER.match(header):
            if layout and (yield from _has_more_samples(source)):
                yield Notice("wav_length", "the audio goes on past the length in its WAV header")
                yield from _read_samples(source, layout, None, order)
            return
        name, size = struct.unpack(order + "4sI", (yield from source.take(8)))
        if name == b"ds64":  # RF64 states the length here, in 64 bits.
            long_size = int.from_bytes((yield from source.take(size))[8:16], "little")
        elif name == b"fmt ":
            layout = _layout(form := (yield from source.take(size)), order)
            if declared and declared != layout:
                says = layout or "that it is compressed"
                message = f"the audio was declared as {declared}, but its WAV header says {says}"
                yield Notice("wav_header", message + "; the header is believed")
        elif name != b"data":
            with contextlib.suppress(CutShort):  # After the audio, only tags would be lost.
                yield from source.skip(size)
        elif not form:
            raise InputError("the WAV header has no format chunk before its data")
        else:
            size, heard = long_size or (size if size < UNKNOWN_LENGTH else 0), True
            if layout is None:
                yield from read_units("WAV", _compressed(source, form, size), reader)
            else:
                left = source.file.seek(0, 2) - source.position if source.file else 0
                reader.state_length(min(size or left, left) // layout.frame_bytes / layout.rate)
                if layout.encoding == "s32le" and order == "<" and _has_24_bits(form):
                    yield from _read_padded(source, layout, size or None, _is_extensible(form))
                else:
                    yield from _read_samples(source, layout, size or None, order)
        # A chunk of odd size should be padded, but not every writer knows.
        if size % 2 and (yield from source.peek(1)) == b"\0":
            yield from source.skip(1)
    if not heard:
        raise CutShort


def _has_more_samples(source: Incoming) -> Reading[bool]:
    """Rather than a little padding, or a recording in a format that has no signature."""
    rest = yield from source.peek(_MAX_PADDING_BYTES + 1)
    if start := ANY_START.search(rest):
        rest = rest[: start.start()]
    is_padding = len(rest) < 8 or (len(rest) <= _MAX_PADDING_BYTES and not any(rest))
    return not (is_padding or frames_at(rest))


def _is_extensible(form: bytes) -> bool:
    return int.from_bytes(form[:2], "little") == _EXTENSIBLE


def _has_24_bits(form: bytes) -> bool:
    return form[14] == 24 or (_is_extensible(form) and form[18] == 24)


def _layout(chunk: bytes, order: str) -> Layout | None:
    """None if the audio is compressed."""
    if len(chunk) < 16:
        raise InputError("the WAV header is damaged: its format chunk is too short")
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        tag = max(struct.unpack_from(order + "HH", chunk.ljust(28, b"\0"), 24))
    check_limits(rate, channels)
    # Some writers keep 24 bits in four bytes, which only the size of a frame shows.
    width = 4 if (bits, frame_bytes) == (24, 4 * channels) else (bits + 7) // 8
    encoding = _ENCODINGS.get((tag, width))
    if not encoding and order == ">":
        raise InputError("its audio track is in a codec that cannot be decoded")
    return Layout(encoding, rate, channels) if encoding else None


def _compressed(source: Incoming, form: bytes, size: int) -> Units:
    """FFmpeg gets a header with only the format, and no length."""
    unknown = b"\xff" * 4
    chunk = b"fmt " + struct.pack("<I", len(form)) + form + bytes(len(form) % 2)
    yield Unit(b"RIFF" + unknown + b"WAVE" + chunk + b"data" + unknown)
    step = STEP_BYTES if size else LIVE_STEP_BYTES
    return (yield from run_of(source, size or TO_THE_END, step, _NEXT_FILE)) is not False


def _read_padded(source: Incoming, layout: Layout, size: int | None, is_standard: bool) -> Decoding:
    """24 bits belong at the top of their four bytes, but ALSA puts them at the bottom."""
    end, frame = sys.maxsize if size is None else source.position + size, layout.frame_bytes

    def peek(frames: int) -> Reading[bytes]:
        return source.peek(min(frames * frame, end - source.position, MAX_PACKET_BYTES))

    while len(window := (yield from peek(_PADDING_FRAMES))) >= frame and not any(window):
        yield layout.decode((yield from source.take(len(window) // frame * frame)))
    is_low = _are_low(window)
    if is_low is None and not is_standard:
        is_low = _are_low((yield from peek(_DOUBT_SECONDS * layout.rate))) is not False
    for pcm in _read_samples(source, layout, size and end - source.position, "<"):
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


def _read_samples(source: Incoming, layout: Layout, size: int | None, order: str) -> Decoding:
    """They end early at the header of another file."""
    left, frame, wanted = sys.maxsize if size is None else size, layout.frame_bytes, 1
    while left:
        is_last = not (yield from source.wait(wanted))
        buffer = source.buffer
        count = min(left, len(buffer), BLOCK_FRAMES * frame)
        if (at := _next_file(buffer, count)) is not None:
            count, is_last = at, True
        elif not is_last and (start := _NEXT_FILE_SO_FAR.search(buffer, max(0, len(buffer) - 11))):
            count = min(count, start.start())
        is_last |= count == left
        whole = count - count % frame
        data = source.take_at_most(count if is_last else whole)
        left, wanted = left - len(data), 1 if whole else len(buffer) + 1
        if whole and order == ">":
            rows = np.frombuffer(data, np.uint8, whole).reshape(-1, frame // layout.channels)
            yield layout.decode(rows[:, ::-1].tobytes())
        elif whole:
            yield layout.decode(data[:whole])
        if is_last:
            break
    if size is not None and left >= frame:
        yield TRUNCATED


def _next_file(buffer: bytearray, before: int) -> int | None:
    end = before + SIGNATURE_BYTES - 1
    found = buffer.find(b"WAVE", 0, end) >= 0 and _NEXT_FILE.search(buffer, 0, end)  # For speed.
    return found.start() if found else None
