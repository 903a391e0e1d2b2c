"""Compressed packets to samples, by FFmpeg's decoders."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from streamdp.audio.incoming import Result
from streamdp.audio.losses import DAMAGED
from streamdp.audio.pcm import Pcm, check_limits

if TYPE_CHECKING:
    import av

_WITH_CHECKSUMS = ("flac", "wavpack", "ac3", "eac3")
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}


class Lossy(Pcm):
    """Floats from a lossy codec. They overshoot, and may be anything where a packet is damaged."""


def new_decoder(name: str, setup: bytes = b"") -> "av.AudioCodecContext":
    """`setup` is the codec's own header."""
    import av  # Slow to load, and most streams are not compressed.

    # On a damaged packet, FFmpeg's own Opus decoder gives other samples on every run.
    if name == "opus" and "libopus" in av.codecs_available:
        name = "libopus"
    context = cast("av.AudioCodecContext", av.CodecContext.create(name, "r"))
    context.extradata = setup or None
    return context


class Codec:
    def __init__(self, context: "av.AudioCodecContext", *, skip: int = 0) -> None:
        """The first `skip` samples are the encoder's delay."""
        import av

        self._av = av
        self._context = context
        self._context.thread_count = 1
        if context.name in _WITH_CHECKSUMS:
            context.options = {"err_detect": "crccheck+explode"}
        self._skip = skip
        self.frames = 0

    def decode(self, data: "bytes | av.Packet") -> Iterator[Result]:
        """An empty packet ends the audio, and brings out what the decoder held back."""
        packet = data
        if isinstance(packet, bytes):  # A damaged one is read past its end, so it needs padding.
            packet = self._av.Packet(len(packet))
            packet.update(cast(bytes, data))
        try:
            frames = self._context.decode(packet)
        except self._av.FFmpegError:
            yield DAMAGED
            return
        for frame in frames:
            pcm = _frame_to_pcm(frame)
            if self._skip:
                skipped = min(self._skip, len(pcm.samples))
                self._skip, pcm = self._skip - skipped, type(pcm)(pcm.samples[skipped:], pcm.rate)
            self.frames += len(pcm.samples)
            yield pcm


def _frame_to_pcm(frame: "av.AudioFrame") -> Pcm:
    """The samples may lie in the frame's own memory, where PyAV's `to_ndarray` would copy them."""
    channels, rate, format = frame.layout.nb_channels, frame.sample_rate, frame.format
    check_limits(rate, channels)
    dtype, kind = _SAMPLE_TYPES[format.name.rstrip("p")], Lossy if format.name == "fltp" else Pcm
    if format.is_planar and channels >= 8:  # Before 18.1.1, PyAV crashes on so many planes.
        import av

        (frame,) = av.AudioResampler(format.packed).resample(frame)
    planes: Any = frame.planes
    if len(planes) > 1:
        return kind(
            np.array([np.frombuffer(each, dtype, frame.samples) for each in planes]).T, rate
        )
    samples = np.frombuffer(planes[0], dtype, frame.samples * channels)
    return kind(samples if channels == 1 else samples.reshape(-1, channels), rate)
