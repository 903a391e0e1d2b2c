"""Recognises a container by its first bytes, and decodes it as they arrive."""

from collections.abc import Iterator

from streamdp.audio import mp3
from streamdp.audio.caf import caf_units
from streamdp.audio.clock import Silence
from streamdp.audio.demuxer import read_units
from streamdp.audio.flac import read_flac
from streamdp.audio.incoming import TRUNCATED, CutShort, Incoming, Parser, Reading, Units
from streamdp.audio.matroska import matroska_units
from streamdp.audio.mp4 import read_mp4
from streamdp.audio.ogg import ogg_units
from streamdp.audio.pcm import Layout, Pcm
from streamdp.audio.signatures import (
    SEARCH_BYTES,
    SIGNATURE_BYTES,
    container_of,
    is_whole,
    joined_container,
    likely_container,
    stated_bytes,
)
from streamdp.audio.spool import read_spooled
from streamdp.audio.track import TrackReader, check_track
from streamdp.audio.wav import read_wav
from streamdp.audio.wavpack import wavpack_units
from streamdp.errors import InputError, LimitError, StreamdpError
from streamdp.events import Notice

__all__ = ["SIGNATURE_BYTES", "ContainerStream", "container_of"]

MIN_BYTES_PER_SECOND = 16
"""Under what a usual encoder needs for pure silence. It bounds the work that a byte can cause."""
_SPARE_SECONDS = 60.0
_FFMPEG_NAMES = {
    "AAC": "aac",
    "AC-3": "ac3",
    "AIFF": "aiff",
    "AMR": "amr",
    "APE": "ape",
    "AU": "au",
    "AVI": "avi",
    "FLV": "flv",
    "MP2": "mp3",
    "MPEG-PS": "mpeg",
    "MPEG-TS": "mpegts",
    "SPHERE": "nistsphere",
    "WMA": "asf",
    "Wave64": "w64",
}
"""Of the containers whose bytes are simply passed on."""
_RECORDED = ("MP4", "Ogg", "WebM")
"""Recorders write these, and send a whole new recording when they are restarted."""


class ContainerStream:
    """Decodes any format that a file may have. It never opens anything that the data names."""

    def __init__(self, declared: Layout | None = None, track: int | None = None) -> None:
        self._source = Incoming()
        self._parser = _read_any(self._source, declared, TrackReader(track))
        self._fault: StreamdpError | None = None
        self._seconds = 0.0

    def feed(self, data: bytes) -> Iterator[Pcm | Notice]:
        if self._fault:  # The place in the stream is lost for good.
            raise self._fault
        self._source.add(data)
        try:
            for result in self._parser:
                if result is None:
                    return
                if isinstance(result, Pcm) and not isinstance(result, Silence):
                    self._pay_for(len(result.samples) / result.rate)
                yield result
        except StreamdpError as error:
            self._fault = error
            self.close()
            raise
        self._source.buffer.clear()  # What follows the audio's end is tags.

    def finish(self) -> Iterator[Pcm | Notice]:
        self._source.closed = True
        try:
            yield from () if self._fault else self.feed(b"")
        except CutShort:
            yield TRUNCATED

    def close(self) -> None:
        """End any thread, and delete any temporary file."""
        self._parser.close()

    def _pay_for(self, seconds: float) -> None:
        self._seconds += seconds
        if self._seconds > _SPARE_SECONDS + self._source.position / MIN_BYTES_PER_SECOND:
            raise LimitError(
                f"the audio takes under {MIN_BYTES_PER_SECOND} bytes a second, which is the limit "
                "on compression; encode it in shorter blocks"
            )


def _read_any(source: Incoming, declared: Layout | None, reader: TrackReader) -> Parser:
    name = yield from _recognise(source)
    if name in ("WAV", "FLAC", "MP3"):
        check_track(reader.wanted)
    if name == "WAV":
        yield from read_wav(source, declared)
    elif name == "FLAC":
        yield from read_flac(source)
    elif name == "MP3":
        yield from mp3.read_mp3(source)
    elif name == "CAF":
        yield from read_spooled(name, caf_units(source), reader)
    elif name == "WavPack":
        yield from read_units(name, "wv", wavpack_units(source), reader)
    elif name and name not in _RECORDED:
        yield from _read_unparsed(name, source, reader)
    while name in _RECORDED:
        if name == "MP4":
            yield from read_mp4(source, reader)
        elif name == "Ogg":
            yield from read_units(name, "ogg", ogg_units(source), reader)
        else:
            yield from read_units(name, "matroska", matroska_units(source), reader)
        name = container_of((yield from source.peek(SIGNATURE_BYTES)))
        if name not in (*_RECORDED, None) and (yield from source.goes_on()):
            raise InputError(
                f"the audio changes to {name} on the way; open another stream for that"
            )


def _recognise(source: Incoming) -> Reading[str | None]:
    """Skips what comes before the container. None if the stream is empty."""
    is_tagged = False
    while mp3.ID3.match(start := (yield from source.peek(SIGNATURE_BYTES))):
        yield from mp3.skip_tag(source)
        is_tagged = True
    if (name := likely_container(start)) or not start:
        return name
    if is_tagged and start.startswith(b"\0"):
        return "MP3"
    if joined := joined_container((yield from source.peek(SEARCH_BYTES))):
        yield from source.skip(joined[1])
        return joined[0]
    raise InputError(
        "the audio does not start as a known format does, such as WAV, MP3, MP4 or WebM; send a "
        "recording from its first piece on, or for raw samples give their `encoding` and `rate`"
    )


def _read_unparsed(name: str, source: Incoming, reader: TrackReader) -> Parser:
    start, head = source.position, (yield from source.peek(1024))
    size = stated_bytes(head)

    def units(count: int | None) -> Units:
        yield from source.units(count)
        return is_whole(head, source.position - start)

    # FFmpeg misreads the first, and the others unless they state their size.
    if name == "RIFX" or (name in ("AIFF", "Wave64") and size is None):
        yield from read_spooled(name, units(size), reader)
    else:
        yield from read_units(name, _FFMPEG_NAMES[name], units(None), reader)
