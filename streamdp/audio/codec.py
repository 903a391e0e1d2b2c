"""Compressed packets to samples, by FFmpeg's decoders."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from streamdp.audio.incoming import DAMAGED
from streamdp.audio.pcm import Pcm, check_limits
from streamdp.events import Notice

if TYPE_CHECKING:
    import av


def new_decoder(name: str, setup: bytes = b"") -> "av.AudioCodecContext":
    """`setup` is the codec's own header."""
    import av  # Slow to load, and most streams are not compressed.

    # On a damaged packet, FFmpeg's own Opus decoder gives other samples on every run.
    if name == "opus" and "libopus" in av.codecs_available:
        name = "libopus"
    context = cast("av.AudioCodecContext", av.CodecContext.create(name, "r"))
    context.options = {"err_detect": "crccheck+explode"} if name == "flac" else {}
    context.extradata = setup or None
    return context


class Codec:
    def __init__(self, context: "av.AudioCodecContext", *, skip: int = 0) -> None:
        """The first `skip` samples are the encoder's delay."""
        import av

        self._av = av
        self._context = context
        self._context.thread_count = 1
        self._skip = skip
        self.frames = 0

    def decode(self, data: "bytes | av.Packet") -> Iterator[Pcm | Notice]:
        """An empty packet ends the audio, and brings out what the decoder held back."""
        try:
            packet = self._av.Packet(data) if isinstance(data, bytes) else data
            frames = self._context.decode(packet)
        except self._av.FFmpegError:
            yield DAMAGED
            return
        for samples, rate in map(_frame_to_pcm, frames):
            skipped = min(self._skip, len(samples))
            self._skip -= skipped
            self.frames += len(samples) - skipped
            yield Pcm(samples[skipped:], rate)


def _frame_to_pcm(frame: "av.AudioFrame") -> Pcm:
    channels = frame.layout.nb_channels
    check_limits(frame.sample_rate, channels)
    is_planar = frame.format.is_planar
    if is_planar and channels >= 8:  # Before 18.1.1, PyAV crashes on so many planes.
        import av

        (frame,) = av.AudioResampler(frame.format.packed).resample(frame)
    samples: np.ndarray = frame.to_ndarray()
    samples = samples.T if frame.format.is_planar else samples.reshape(-1, channels)
    if samples.dtype.kind == "f" and is_planar:
        # Lossy codecs overshoot, wildly so where a packet is damaged.
        samples = np.fmin(np.fmax(samples, -1), 1)
    return Pcm(samples, frame.sample_rate)
