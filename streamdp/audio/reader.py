"""One stream's bytes or arrays to mono samples at the model's rate."""

from collections.abc import Iterator

import numpy as np

from streamdp.audio.clipping import CLIPPED, ClippingWatch
from streamdp.audio.containers import ContainerStream
from streamdp.audio.converter import Converter
from streamdp.audio.pcm import Layout, Pcm, Samples, as_frames
from streamdp.audio.raw import RawStream
from streamdp.audio.signatures import SIGNATURE_BYTES, container_of
from streamdp.audio.track import check_track
from streamdp.errors import InputError, RequestError
from streamdp.events import Notice
from streamdp.options import AudioInput


class AudioReader:
    """The samples depend only on the input, never on how it was cut into calls.

    The iterators do their work as they are consumed, in blocks of bounded size, so consume each
    before the next call. An error comes after the good samples before it; `drain` and `finish`
    then still give out the rest of those.
    """

    def __init__(self, spec: AudioInput, rate: int) -> None:
        self._spec = spec
        self._clipping = ClippingWatch()
        self._converter = Converter(rate, spec.channel, self._clipping)
        self._decoder: ContainerStream | RawStream | None = None
        self._start = b""
        """The first bytes, until they are enough to choose the decoder."""

    @property
    def seconds(self) -> float:
        """The length of the input that has been decoded."""
        return self._converter.seconds

    @property
    def rate(self) -> int | None:
        """The input's rate. A header's wins over the one that was declared."""
        return self._converter.rate or (None if self._spec.encoding == "auto" else self._spec.rate)

    def take_notices(self) -> list[Notice]:
        notices, self._converter.notices = self._converter.notices, []
        return notices

    def feed(self, data: bytes | np.ndarray) -> Iterator[Samples]:
        if isinstance(data, np.ndarray) and not self._holds_bytes(data):
            return self._feed_array(data)
        if not isinstance(data, bytes | bytearray | memoryview | np.ndarray):
            raise InputError(f"audio must be bytes or a NumPy array, not {type(data).__name__}")
        data = bytes(data)
        if self._decoder is None:
            data = self._start = self._start + data
            if len(data) < SIGNATURE_BYTES:
                return iter(())
            self._decoder = self._choose_decoder()
        return self._converter.convert_all(self._decoder.feed(data))

    def drain(self) -> Iterator[Samples]:
        """Give out all that is held. The stream can go on, and half a sample does no harm."""
        if self._start and self._spec.encoding != "auto" and self._start[:4] != b"RIFF":
            yield from self._begin()
        if isinstance(self._decoder, RawStream):
            yield from self._converter.convert_all(self._decoder.flush())
        yield from self._converter.drain()

    def finish(self) -> Iterator[Samples]:
        if self._decoder is None:
            yield from self._begin()
        assert self._decoder
        yield from self._converter.convert_all(self._decoder.finish())
        yield from self._converter.drain()
        if self._clipping.finish():
            self._converter.notice(CLIPPED)

    def close(self) -> None:
        """Free a codec's memory now, rather than when the reader is dropped."""
        if isinstance(self._decoder, ContainerStream):
            self._decoder.close()
        self._decoder = None

    def _begin(self) -> Iterator[Samples]:
        start, self._decoder = self._start, self._choose_decoder()
        return self.feed(start)

    def _holds_bytes(self, array: np.ndarray) -> bool:
        return array.dtype == np.uint8 and self._spec.encoding in ("mulaw", "alaw", "auto")

    def _feed_array(self, array: np.ndarray) -> Iterator[Samples]:
        if self._spec.rate is None:
            raise RequestError("samples in an array need a `rate`, such as 16000")
        check_track(self._spec.track)
        frames = as_frames(array, self._spec.channels)
        if frames.dtype == np.int32 and _is_int16_range(frames):
            message = "int32 samples span ±2147483648, and these are all but silent"
            self._converter.notice(Notice("encoding", message + "; pass 16-bit samples as int16"))
        return self._converter.convert_all([Pcm(frames, self._spec.rate)] if frames.size else [])

    def _choose_decoder(self) -> ContainerStream | RawStream:
        container, self._start = container_of(self._start), b""
        if self._spec.encoding == "auto":
            return ContainerStream(None, self._spec.track)
        declared = Layout(self._spec.encoding, self._spec.rate or 0, self._spec.channels)
        if container is None:
            check_track(self._spec.track)
            return RawStream(declared)
        # People send whole files as "raw" audio.
        if container != "WAV":
            message = f"the audio is declared as {declared.encoding}, but is read as {container}"
            self._converter.notice(Notice("encoding", message + "; declare it as auto"))
        return ContainerStream(declared, self._spec.track)


def _is_int16_range(frames: np.ndarray) -> bool:
    """Quiet 24-bit audio is this small too, but its low byte is zero."""
    return frames.size > 0 and 256 < frames.max() < 32768 and bool((frames & 255).any())
