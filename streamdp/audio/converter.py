"""Decoded audio of any type, width and rate to mono floats at one rate."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
import soxr

from streamdp.audio.clipping import CLIPPED, ClippingWatch
from streamdp.audio.floats import FloatCheck
from streamdp.audio.incoming import Result
from streamdp.audio.losses import Loss, LossReport
from streamdp.audio.mixer import Mixer
from streamdp.audio.pcm import BLOCK_FRAMES, Samples, check_limits, integers_to_floats
from streamdp.errors import InputError
from streamdp.events import Notice

_FLOAT_SCALE = Notice(
    "float_scale",
    "the floats go far past 1, so they are taken to be at the scale of int16 and divided by 32768",
)


class Converter:
    def __init__(
        self, target_rate: int | None, channel: int | None, clipping: ClippingWatch | None = None
    ) -> None:
        """Without `target_rate`, it is the rate that the input starts with."""
        self.target_rate = target_rate or 0
        self.rate = 0
        """The input's rate. It may change, as between the songs of a radio stream."""
        self.channels = 1
        """How many channels the input has, before any is chosen."""
        self.notices: list[Notice] = []
        self._noticed: set[str] = set()
        self._channel = channel
        self._clipping = clipping
        self._floats = FloatCheck()
        self._losses = LossReport()
        self._mixer: Mixer | None = None
        self._resampler: soxr.ResampleStream | None = None
        self._earlier_seconds = Fraction(0)
        self._frames_in = 0
        self._samples_out = 0

    @property
    def seconds(self) -> float:
        return float(self._earlier_seconds) + self._frames_in / (self.rate or 1)

    def notice(self, notice: Notice) -> None:
        """Each kind is reported once."""
        if notice.code not in self._noticed:
            self._noticed.add(notice.code)
            self.notices.append(notice)

    def convert_all(self, results: Iterable[Result]) -> Iterator[Samples]:
        for result in results:
            if isinstance(result, Notice):
                self.notice(result)
            elif isinstance(result, Loss):
                self.notices += self._losses.notices(result, self.seconds)
            else:
                samples, rate = result
                for start in range(0, len(samples), BLOCK_FRAMES):
                    yield from self._convert(samples[start : start + BLOCK_FRAMES], rate)

    def _convert(self, frames: np.ndarray, rate: int) -> Iterator[Samples]:
        if frames.ndim == 2 or self._channel:
            frames = self._chosen_channels(frames)
        channels = 1 if frames.ndim == 1 else frames.shape[1]
        if rate != self.rate or channels != (self._mixer.channels if self._mixer else 1):
            yield from self._change_to(rate, channels)
        if frames.dtype.kind == "f":
            yield from self._take_floats(self._floats.add(frames))
        else:
            yield from self._drain_floats()
            yield from self._take(integers_to_floats(frames))

    def _drain_floats(self) -> Iterable[Samples]:
        return self._take_floats(self._floats.drain()) if self._floats.is_holding else ()

    def _take_floats(self, samples: Samples) -> Iterator[Samples]:
        if self._floats.is_scaled:
            self.notice(_FLOAT_SCALE)
        yield from self._take(samples)
        fault, self._floats.fault = self._floats.fault, None
        if fault is not None:
            raise InputError(
                f"the sample at {self.seconds:.3f} s is {fault:.3g}, but floats must lie in "
                "[-1, 1]; if these are 16-bit integers, declare them as s16le"
            )

    def _take(self, samples: Samples) -> Iterator[Samples]:
        self._frames_in += len(samples)
        if self._mixer:
            samples = self._mixer.mix(samples)
        if self._clipping and self._clipping.add(samples):
            self.notice(CLIPPED)
        if self._resampler:
            samples = self._resampler.resample_chunk(samples)
        if len(samples):
            self._samples_out += len(samples)
            yield samples

    def drain(self) -> Iterator[Samples]:
        """Give out what is held back, so that the output is as long as the input."""
        yield from self._drain_floats()
        samples = self._mixer.drain() if self._mixer else np.empty(0, np.float32)
        if self._resampler:
            samples = self._resampler.resample_chunk(samples, last=True)
            self._resampler.clear()
            # Each drain rounds to a whole sample, and those errors must not add up.
            due = max(0, round(self.seconds * self.target_rate) - self._samples_out)
            samples = np.pad(samples[:due], (0, max(0, due - len(samples))))
        if len(samples):
            self._samples_out += len(samples)
            yield samples

    def _change_to(self, rate: int, channels: int) -> Iterator[Samples]:
        check_limits(rate, channels)
        yield from self.drain()
        self._earlier_seconds += Fraction(self._frames_in, self.rate or 1)
        self.rate, self.target_rate, self._frames_in = rate, self.target_rate or rate, 0
        self._mixer = Mixer(channels, rate) if channels > 1 else None
        self._resampler = None
        if rate != self.target_rate:
            self._resampler = soxr.ResampleStream(rate, self.target_rate, 1)

    def _chosen_channels(self, frames: np.ndarray) -> np.ndarray:
        channels = self.channels = 1 if frames.ndim == 1 else frames.shape[1]
        if self._channel is None:
            return frames[:, 0] if channels == 1 else frames
        if not 0 <= self._channel < channels:
            raise InputError(
                f"`channel` is {self._channel}, but the audio has {channels}, numbered from 0"
            )
        return frames[:, self._channel]
