"""Opens a container with FFmpeg, which is kept from opening anything that the data names."""

import contextlib
import functools
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any, NoReturn

from streamdp.errors import InputError

if TYPE_CHECKING:
    import av
    from av.container import InputContainer

FORMATS = {
    "AAC": "aac",
    "AC-3": "ac3",
    "AIFF": "aiff",
    "AMR": "amr",
    "APE": "ape",
    "AU": "au",
    "AVI": "avi",
    "CAF": "caf",
    "FLAC": "flac",
    "FLV": "flv",
    "MP3": "mp3",
    "MP4": "mov",
    "MPEG-PS": "mpeg",
    "MPEG-TS": "mpegts",
    "Ogg": "ogg",
    "RIFX": "wav",
    "SPHERE": "nistsphere",
    "WAV": "wav",
    "WMA": "asf",
    "Wave64": "w64",
    "WavPack": "wv",
    "WebM": "matroska",
}
"""Only containers that hold their own audio: no playlists, and no scripts that name other files."""
_OF_EVEN_RATE = ("aiff", "au", "nistsphere", "w64")
_FIND_TRACKS_ON_THE_WAY = ("flv", "mpeg", "mpegts")
_LOOK_AHEAD_MICROSECONDS = 100_000
"""FFmpeg reads this far for details that a header lacks. Its own 5 s would delay live audio."""


class Window:
    """A part of a file, without its name, so that FFmpeg cannot look beside it."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self._file, self._start, self.size, self._at = file, start, end - start, 0

    def read(self, size: int) -> bytes:
        if self._at >= self.size:
            return b""
        self._file.seek(self._start + self._at)
        data = self._file.read(min(size, self.size - self._at))
        self._at += len(data)
        return data

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        at = offset + (0, self._at, self.size)[whence]
        if not 0 <= at < 1 << 62:  # A damaged header pointed nowhere.
            return -1
        self._at = at
        return at


def open_container(file: Any, format: str) -> "InputContainer":
    import av  # Slow to load, and most streams are not compressed.

    options = {
        "format_whitelist": ",".join(FORMATS.values()),
        "protocol_whitelist": "none",
        "codec_whitelist": _sound_decoders(),
        "fpsprobesize": "0",
    }
    if format not in _FIND_TRACKS_ON_THE_WAY:
        options["analyzeduration"] = str(_LOOK_AHEAD_MICROSECONDS)
    # Before version 19, PyAV refuses tags that are not UTF-8 unless it is told otherwise.
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__ < "19" else {}
    return av.open(file, "r", format, container_options=options, io_open=_refuse, **lenient)


def packets_of(container: "InputContainer") -> "Iterator[av.Packet]":
    # PyAV raises this at the end if a track has appeared that the header lacked.
    with contextlib.suppress(IndexError):
        yield from (packet for packet in container.demux() if packet.size)


def probed_seconds(file: Window, format: str) -> float | None:
    """The length that FFmpeg reads from the header, or estimates."""
    import av

    with contextlib.suppress(av.FFmpegError, EOFError), open_container(file, format) as container:
        # Matroska states where its clock ends, and a broadcast's may have started days ago.
        start = max(0, container.start_time or 0) if format == "matroska" else 0
        seconds = max(0, (container.duration or 0) - start) / 1e6
        if format in _OF_EVEN_RATE:  # A writer to a pipe makes up a length.
            rates = [track.bit_rate for track in container.streams.audio if track.bit_rate]
            seconds = min([seconds, *(8 * file.size / rate for rate in rates)])
        return seconds or None
    return None


@functools.cache
def _sound_decoders() -> str:
    """No picture is ever decoded."""
    import av

    def decodes_sound(name: str) -> bool:
        try:
            return av.Codec(name, "r").type == "audio"
        except ValueError:  # It only encodes.
            return False

    return ",".join(filter(decodes_sound, av.codecs_available))


def _refuse(*_: object) -> NoReturn:
    raise InputError("it refers to another file, which is never opened")
