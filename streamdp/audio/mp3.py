"""MP3 as it arrives: frames that each state their size, with tags before, between or after."""

import re

from streamdp.audio.codec import Codec, new_decoder
from streamdp.audio.incoming import DAMAGED, CutShort, Incoming, Parser, Reading

ID3 = re.compile(rb"ID3[\x02-\x04]\x00")
_KILOBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_KILOBITS_AT_LOW_RATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_RATES = (44_100, 48_000, 32_000, 0)
_RATE_DIVISORS = (4, 0, 2, 1)  # By version: 2.5, none, 2, 1.
_SUMMARY = re.compile(rb".{4,6}\0{9,32}(?:Xing|Info)...(.)(....)|.{36}VBRI", re.DOTALL)
"""An encoder's first frame, with no sound in it: flags, and then perhaps the number of frames."""
_STATED_DELAY = re.compile(rb"(?:LAME|Lav[cf]).{17}(..)", re.DOTALL)
_CANDIDATE = re.compile(rb"[\xffIA]")
_APE_TAG, _APE_HEADER_BYTES = b"APETAGEX", 32
_LOOK_BYTES = 5
_MAX_TRAILER_BYTES = 4096
"""Older kinds of tag follow the last frame."""
_DECODER_DELAY = 529
USUAL_DELAY = 576 + _DECODER_DELAY
"""Samples that the usual encoder and the decoder put before the audio."""


def read_mp3(source: Incoming) -> Parser:
    codec, frames_left = None, 0
    while True:
        skipped = yield from _skip_to_frame(source)
        if len(source.buffer) < _LOOK_BYTES:
            break
        frame = yield from source.take(frame_bytes(bytes(source.buffer[:4])))
        if summary := _SUMMARY.match(frame):
            stated = _STATED_DELAY.search(frame)
            delay = (int.from_bytes(stated[1]) >> 4) + _DECODER_DELAY if stated else 0
            # Some versions of FFmpeg state less than their encoder has put there.
            codec = Codec(new_decoder("mp3"), skip=max(delay, USUAL_DELAY))
            frames_left = int.from_bytes(summary[2]) if summary[1] and summary[1][0] & 1 else 0
            continue
        if skipped and codec and codec.frames:
            frames_left = 0
            yield DAMAGED
        codec, frames_left = codec or Codec(new_decoder("mp3"), skip=USUAL_DELAY), frames_left - 1
        yield from codec.decode(frame)
    if skipped > _MAX_TRAILER_BYTES:
        yield DAMAGED
    elif frames_left > 1 or codec is None:  # Some encoders count the summary too.
        raise CutShort


def _skip_to_frame(source: Incoming) -> Reading[int]:
    """Or to the end. Returns how many bytes on the way were not tags or padding."""
    skipped, is_lost = 0, False
    while len(header := (yield from source.peek(_LOOK_BYTES))) == _LOOK_BYTES:
        size = frame_bytes(header)
        # Among other bytes, a header is believed only if another follows its frame.
        if size and (not is_lost or frame_bytes((yield from source.peek(size + 4))[size:])):
            break
        if ID3.match(header):
            yield from skip_tag(source)
            skipped, is_lost = 0, False
        elif header == _APE_TAG[:_LOOK_BYTES]:
            yield from _skip_ape_tag(source)
            skipped, is_lost = 0, False
        elif header.startswith(b"TAG") and not is_lost:
            yield from source.skip(len((yield from source.peek(128))))
        else:
            candidate = _CANDIDATE.search(source.buffer, 1)
            count = candidate.start() if candidate else len(source.buffer) - _LOOK_BYTES + 1
            skipped, is_lost = skipped + count - source.buffer.count(0, 0, count), True
            yield from source.skip(count)
    return skipped


def _skip_ape_tag(source: Incoming) -> Reading[None]:
    """Its header and its footer look alike, but for one flag."""
    header = yield from source.take(_APE_HEADER_BYTES)
    if header.startswith(_APE_TAG) and header[23] & 32:
        yield from source.skip(int.from_bytes(header[12:16], "little"))


def frame_bytes(header: bytes) -> int:
    """The size of the layer III frame that starts so, or 0 if none does."""
    if len(header) < 4 or header[0] != 255 or header[1] & 0xE6 != 0xE2:
        return 0
    divisor, rate = _RATE_DIVISORS[header[1] >> 3 & 3], _RATES[header[2] >> 2 & 3]
    kilobits = (_KILOBITS if divisor == 1 else _KILOBITS_AT_LOW_RATES)[header[2] >> 4]
    if not (divisor and rate and kilobits):
        return 0
    samples = 1152 if divisor == 1 else 576
    return samples * 125 * kilobits * divisor // rate + (header[2] >> 1 & 1)


def starts_with_frames(data: bytes) -> bool:
    """Four bytes of raw audio can pass for a header, but not three times in step."""
    for _ in range(3):
        size = frame_bytes(data)
        if not size:
            return False
        data = data[size:]
    return True


def tag_bytes(header: bytes) -> int:
    """The whole size of the ID3 tag that starts with these ten bytes."""
    size = sum(
        (byte & 127) << shift for byte, shift in zip(header[6:], (21, 14, 7, 0), strict=False)
    )
    return size + (20 if header[5:6] and header[5] & 16 else 10)


def skip_tag(source: Incoming) -> Reading[None]:
    yield from source.skip(tag_bytes((yield from source.peek(10))))
