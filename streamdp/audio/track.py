"""Chooses a sound track of a container that FFmpeg has opened, and decodes its packets."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from streamdp.audio.clock import Clock
from streamdp.audio.codec import Codec, new_decoder
from streamdp.audio.flac import FlacCodec
from streamdp.audio.incoming import Result
from streamdp.audio.losses import DAMAGED, TRUNCATED, Loss
from streamdp.audio.mp3 import DELAYS
from streamdp.audio.pcm import Pcm
from streamdp.errors import InputError
from streamdp.events import Notice

if TYPE_CHECKING:
    import av
    from av.container import InputContainer

SPARE_OPENINGS, OPENINGS_PER_SECOND = 100, 50
_CLOCKED = ("matroska", "mov", "ogg", "mpeg", "mpegts", "flv", "asf", "avi")
"""In other formats, times are only a count of samples."""
_START_AT_ZERO = ("matroska", "mov")
"""The other clocks start anywhere, and may be set anew on the way."""
_JOINED_SECONDS = 60.0
"""A recording whose every track starts later than this was joined on the way."""
_UNSTATED_DELAYS = {**DELAYS, "aac": 1024, "ac3": 256, "eac3": 256}
"""The samples that encoders put first, for the formats that have no clock to say so."""
_LARGE_PACKETS = ("pcm_", "adpcm_", "flac", "alac", "wavpack", "ape", "tta", "wmalossless")
_MAX_LOSSY_PACKET_BYTES = 1 << 16
"""A packet is decoded all at once, and a larger one of a lossy codec might last for hours."""
_LAGGING = ("wmalossless", "wmapro", "wmavoice")
"""Their samples can come out seconds after the packet, so only the start is placed by the clock."""
_BAD_FIRST_PACKETS = 2
"""A recording that was cut from another may start with packets that depend on earlier ones."""
_AMR_RATES = {"amr_nb": 8_000, "amr_wb": 16_000}
_AMR_PAUSE_BYTES = 6
"""In a pause, a telephone sends tiny packets of 20 ms, which FFmpeg takes for damage."""


def check_track(wanted: int | None, count: int = 1) -> None:
    if wanted is not None and not 0 <= wanted < count:
        raise InputError(
            f"`track` is {wanted}, but the audio has {count} sound track(s), numbered from 0"
        )


class TrackReader:
    """Reads one recording after another: `start`, then `decode` for each packet, then `finish`."""

    def __init__(self, wanted: int | None) -> None:
        self.wanted = wanted
        self.clock = Clock()
        self.stated_seconds: float | None = None
        """The length in the header of a WAV or FLAC recording."""
        self._is_first, self._openings, self._seconds = True, 0, 0.0

    def state_length(self, seconds: float) -> None:
        """From a header that FFmpeg does not get. The first recording's stands for the input's."""
        self.stated_seconds = self.stated_seconds or seconds or None

    def may_open(self) -> bool:
        """Counts one more opening of a container, which costs as much as a second of audio."""
        self._openings += 1
        return self._openings <= SPARE_OPENINGS + OPENINGS_PER_SECOND * self._seconds

    def start(self, container: "InputContainer") -> "av.AudioStream":
        """The track whose packets are wanted."""
        track, self._notices = _choose(list(container.streams.audio), self.wanted)
        format = container.format.name.partition(",")[0]
        name = self._codec_name = track.codec_context.codec.canonical_name
        has_clock = format in _CLOCKED or name in ("alac", "wavpack")
        self._tick = float(track.time_base) if has_clock and track.time_base else None
        self._start = track.start_time
        origin = max(0.0, (container.start_time or 0) / 1e6)
        is_zero = format in _START_AT_ZERO and self._is_first and origin < _JOINED_SECONDS
        self.clock.start(0.0 if is_zero else origin, may_reset=format not in _START_AT_ZERO)
        delay = 0 if has_clock or track.start_time else _UNSTATED_DELAYS.get(name, 0)
        self._codec = _codec(track.codec_context, delay)
        self._format = format
        self._is_lossy = not name.startswith(_LARGE_PACKETS)
        self._is_first, self._bad_packets = False, 0
        return track

    def decode(self, packet: "av.Packet | Loss") -> Iterator[Result]:
        if self._notices:
            yield self._notices.pop()
        if isinstance(packet, Loss):
            self.clock.expect_gap()
            yield packet
            return
        self._bad_packets += self._format == "mpegts" and packet.is_corrupt
        time = self._time(packet)
        allowed = _BAD_FIRST_PACKETS if self._is_lossy and not self._codec.frames else 0
        for result in self._samples(packet):
            if not isinstance(result, Pcm):
                self._bad_packets += 1
                continue
            if self._bad_packets > allowed:
                self.clock.expect_gap()
                yield DAMAGED
            self._bad_packets = 0
            self._seconds += len(result.samples) / result.rate
            yield from self.clock.place(result, time)
            time = None

    def finish(self, is_whole: bool | None) -> Iterator[Result]:
        """`is_whole` is None if the container does not tell. Then a bad last packet shows a cut."""
        import av

        yield from self.decode(av.Packet())
        if self._bad_packets > _BAD_FIRST_PACKETS and not self._codec.frames:
            raise InputError(f"its {self._codec_name} sound track is damaged or encrypted")
        if is_whole is False or (is_whole is None and self._bad_packets):
            yield TRUNCATED
        elif self._bad_packets > self._is_lossy:  # Some encoders end with an empty one.
            yield DAMAGED

    def _time(self, packet: "av.Packet") -> float | None:
        """When the packet's samples start, if that is known."""
        if self._tick is None or packet.pts is None:
            return None
        if self._codec_name not in _LAGGING:
            return packet.pts * self._tick
        return None if self._codec.frames else (self._start or 0) * self._tick

    def _samples(self, packet: "av.Packet") -> Iterable[Result]:
        name, size = self._codec_name, packet.size
        if size > _MAX_LOSSY_PACKET_BYTES and self._is_lossy:
            return [DAMAGED]
        if name in _AMR_RATES and 0 < size <= _AMR_PAUSE_BYTES:
            return [Pcm(np.zeros(_AMR_RATES[name] // 50, np.int16), _AMR_RATES[name])]
        if size and (self._format, name) == ("caf", "alac"):
            return self._codec.decode(bytes(packet))  # FFmpeg would trim the last one twice.
        return self._codec.decode(packet)


def _choose(
    tracks: "list[av.AudioStream]", wanted: int | None
) -> "tuple[av.AudioStream, list[Notice]]":
    from av.stream import Disposition

    if not tracks:
        raise InputError("it has no audio track")
    check_track(wanted, len(tracks))
    allowed = tracks if wanted is None else [tracks[wanted]]
    usable = [track for track in allowed if track.codec_context is not None]
    if not usable:
        raise InputError("its audio track is in a codec that cannot be decoded")
    likeliest = [track for track in usable if track.disposition & Disposition.default] or usable
    if len(likeliest) == 1:
        return likeliest[0], []
    message = (
        f"the audio has {len(tracks)} sound tracks and no one default, so number "
        f"{tracks.index(likeliest[0])} is heard; choose another with `track`"
    )
    return likeliest[0], [Notice("tracks", message)]


def _codec(context: "av.AudioCodecContext", delay: int) -> Codec:
    name, setup = context.codec.canonical_name, context.extradata or b""
    if name == "flac":
        return FlacCodec(setup)
    return Codec(new_decoder(name, setup) if name == "opus" else context, skip=delay)
