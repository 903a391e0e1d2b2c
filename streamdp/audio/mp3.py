"""MP3 and MP2, a frame at a time. FFmpeg's demuxer would keep up to half a second waiting."""

import re
from collections.abc import Iterator

from streamdp.audio.codec import Codec, new_decoder
from streamdp.audio.framing import Frames
from streamdp.audio.incoming import Decoding, Incoming, Result
from streamdp.audio.losses import TRUNCATED
from streamdp.audio.signatures import container_of, mpeg_frame_bytes
from streamdp.audio.units import Unit, framed_units

_SUMMARY = re.compile(rb".{4,6}\0{9,32}(?:Xing|Info)...(.)(....)|.{36}VBRI", re.DOTALL)
"""An encoder's first frame, with no sound in it: flags, and then perhaps the number of frames."""
_STATED_DELAY = re.compile(rb"(?:LAME|Lav[cf]).{17}(..)", re.DOTALL)
_DECODER_DELAY = 529
DELAYS = {"mp3": 576 + _DECODER_DELAY, "mp2": 481}
"""Samples that the usual encoder and the decoder put before the audio."""


def read_mp3(source: Incoming) -> Decoding:
    units, frames, is_damaged = framed_units(source, Frames("MP3")), _Decoder(), False
    while True:
        try:
            unit = next(units)
        except StopIteration as end:
            is_cut = not end.value or (frames.left > 1 and not is_damaged)
            break
        if isinstance(unit, Unit):
            yield from frames.decode(unit.data)
        else:
            is_damaged |= unit is not None
            yield unit
    is_empty = not (frames.codec or is_damaged or container_of(bytes(source.buffer[:16])))
    if is_cut or is_empty:
        yield TRUNCATED


class _Decoder:
    def __init__(self) -> None:
        self.codec: Codec | None = None
        self.left = 0
        """The frames still to come, by the last summary. Some encoders count the summary too."""
        self._name = ""

    def decode(self, frame: bytes) -> Iterator[Result]:
        name = "mp3" if frame[1] & 2 else "mp2"
        if summary := _SUMMARY.match(frame):
            if self.left > 1:
                yield TRUNCATED
            stated = _STATED_DELAY.search(frame)
            self._start(name, (int.from_bytes(stated[1]) >> 4) + _DECODER_DELAY if stated else 0)
            self.left = int.from_bytes(summary[2]) if summary[1] and summary[1][0] & 1 else 0
        elif len(frame) == mpeg_frame_bytes(frame):
            if name != self._name:
                self._start(name, 0)
            assert self.codec
            self.left -= 1
            yield from self.codec.decode(frame)

    def _start(self, name: str, delay: int) -> None:
        # Some versions of FFmpeg state less than their encoder has put there.
        self.codec, self._name = Codec(new_decoder(name), skip=max(delay, DELAYS[name])), name
