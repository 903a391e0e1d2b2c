"""Chooses a sound track of a container that FFmpeg has opened, and decodes its packets."""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from streamdp.audio import mp3
from streamdp.audio.clock import Clock
from streamdp.audio.codec import Codec, new_decoder
from streamdp.audio.flac import FlacCodec
from streamdp.audio.incoming import DAMAGED, TRUNCATED
from streamdp.audio.pcm import Pcm
from streamdp.errors import InputError
from streamdp.events import Notice

if TYPE_CHECKING:
    import av
    from av.container import InputContainer

_CLOCKED = ("matroska", "mov", "ogg", "mpeg", "mpegts", "flv", "asf", "avi")
"""In other formats, times are only a count of samples."""
_START_AT_ZERO = ("matroska", "mov")
_JOINED_SECONDS = 60.0
"""A recording whose every track starts later than this was joined on the way."""
_UNSTATED_DELAYS = {"mp3": mp3.USUAL_DELAY, "mp2": 481, "aac": 1024, "ac3": 256, "eac3": 256}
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
_LAST_TAG = re.compile(rb".TAG.{125}\Z", re.DOTALL)


def check_track(wanted: int | None, count: int = 1) -> None:
    if wanted is not None and not 0 <= wanted < count:
        raise InputError(
            f"`track` is {wanted}, but the audio has {count} sound track(s), numbered from 0"
        )


class TrackReader:
    """Reads one recording after another: `start`, then `decode` for each packet, then `finish`."""

    def __init__(self, wanted: int | None) -> None:
        self.wanted = wanted
        self._clock = Clock()
        self._is_first = True

    def start(self, container: "InputContainer") -> "av.AudioStream":
        """The track whose packets are wanted."""
        track, self._notices = _choose(list(container.streams.audio), self.wanted)
        format = container.format.name.partition(",")[0]
        name = self._codec_name = track.codec_context.codec.canonical_name
        has_clock = format in _CLOCKED
        self._tick = float(track.time_base) if has_clock and track.time_base else None
        self._start = track.start_time
        origin = max(0.0, (container.start_time or 0) / 1e6)
        is_zero = format in _START_AT_ZERO and self._is_first and origin < _JOINED_SECONDS
        self._clock.start(0.0 if is_zero else origin)
        delay = 0 if has_clock or track.start_time else _UNSTATED_DELAYS.get(name, 0)
        self._codec = _codec(track.codec_context, delay)
        self._is_first, self._bad_packets = False, 0
        return track

    def decode(self, packet: "av.Packet") -> Iterator[Pcm | Notice]:
        notices, self._notices = self._notices, []
        yield from notices
        time = self._time(packet)
        allowed = 0 if self._codec.frames else _BAD_FIRST_PACKETS
        for result in self._samples(packet):
            if isinstance(result, Notice):
                self._bad_packets += 1
                continue
            if self._bad_packets > allowed:
                yield DAMAGED
            self._bad_packets = 0
            yield from self._clock.place(result, time)
            time = None

    def finish(self, is_whole: bool | None) -> Iterator[Notice]:
        """`is_whole` is None if the container does not tell. Then a bad last packet shows a cut."""
        if self._bad_packets > _BAD_FIRST_PACKETS and not self._codec.frames:
            raise InputError(f"its {self._codec_name} sound track is damaged or encrypted")
        if is_whole is False or (is_whole is None and self._bad_packets):
            yield TRUNCATED
        elif self._bad_packets > 1:  # Some encoders end with an empty one.
            yield DAMAGED

    def _time(self, packet: "av.Packet") -> float | None:
        """Of the samples that the packet gives, if that is known."""
        if self._tick is None or packet.pts is None:
            return None
        if self._codec_name not in _LAGGING:
            return packet.pts * self._tick
        return None if self._codec.frames else (self._start or 0) * self._tick

    def _samples(self, packet: "av.Packet") -> Iterable[Pcm | Notice]:
        name, size = self._codec_name, packet.size
        if size > _MAX_LOSSY_PACKET_BYTES and not name.startswith(_LARGE_PACKETS):
            return [DAMAGED]
        if name in _AMR_RATES and 0 < size <= _AMR_PAUSE_BYTES:
            return [Pcm(np.zeros(_AMR_RATES[name] // 50, np.int16), _AMR_RATES[name])]
        if name in ("ac3", "eac3") and _LAST_TAG.search(data := bytes(packet)):
            return self._codec.decode(data[:-128])  # FFmpeg has joined it to the last frame.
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
