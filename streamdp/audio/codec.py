"""Compressed packets to samples, by FFmpeg's decoders."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from streamdp.audio.incoming import DAMAGED
from streamdp.audio.pcm import Pcm, check_limits
from streamdp.events import Notice

if TYPE_CHECKING:
    import av


class Codec:
    def __init__(self, name: str, setup: bytes = b"", *, skip: int = 0) -> None:
        """`setup` is the codec's own header; the first `skip` samples are the encoder's delay."""
        import av  # Slow to load, and most streams are not compressed.

        # On a damaged packet, FFmpeg's own Opus decoder gives other samples on every run.
        if name == "opus" and "libopus" in av.codecs_available:
            name = "libopus"
        self._av = av
        self._context = cast("av.AudioCodecContext", av.CodecContext.create(name, "r"))
        self._context.thread_count = 1
        self._context.options = {"err_detect": "crccheck+explode"} if name == "flac" else {}
        self._context.extradata = setup or None
        self._skip = skip
        self.frames = 0

    def decode(self, data: bytes) -> Iterator[Pcm | Notice]:
        if not data:  # FFmpeg would take it for the end.
            return
        try:
            frames = self._context.decode(self._av.Packet(data))
        except self._av.FFmpegError:
            yield DAMAGED
            return
        for samples, rate in map(frame_to_pcm, frames):
            skipped = min(self._skip, len(samples))
            self._skip -= skipped
            self.frames += len(samples) - skipped
            yield Pcm(samples[skipped:], rate)


def frame_to_pcm(frame: "av.AudioFrame") -> Pcm:
    channels = frame.layout.nb_channels
    check_limits(frame.sample_rate, channels)
    samples: np.ndarray = frame.to_ndarray()
    samples = samples.T if frame.format.is_planar else samples.reshape(-1, channels)
    if samples.dtype.kind == "f" and frame.format.is_planar:
        # Lossy codecs overshoot, wildly so where a packet is damaged.
        samples = np.fmin(np.fmax(samples, -1), 1)
    return Pcm(samples, frame.sample_rate)
