"""Opens a container with FFmpeg, which is kept from opening anything that the data names."""

import contextlib
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

from streamdp.errors import InputError

if TYPE_CHECKING:
    import av
    from av.container import InputContainer

_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,"
    "ogg,w64,wav,wv"
)
"""Only containers that hold their own audio: no playlists, and no scripts that name other files."""
_FIND_TRACKS_ON_THE_WAY = (None, "flv", "mpeg", "mpegts")
_LOOK_AHEAD_MICROSECONDS = 100_000
"""FFmpeg reads this far for details that a header lacks. Its own 5 s would delay live audio."""


def open_container(file: Any, format: str | None = None) -> "InputContainer":
    """`file` must have no `name`, or FFmpeg would go by its extension."""
    import av  # Slow to load, and most streams are not compressed.

    options = {
        "format_whitelist": _FORMATS,
        "protocol_whitelist": "none",
        "codec_whitelist": _sound_decoders(),
        "fpsprobesize": "0",
    }
    if format not in _FIND_TRACKS_ON_THE_WAY:
        options["analyzeduration"] = str(_LOOK_AHEAD_MICROSECONDS)
    # Before version 19, PyAV refuses tags that are not UTF-8 unless it is told otherwise.
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__ < "19" else {}
    return av.open(file, "r", format, container_options=options, io_open=_refuse, **lenient)


def sound_packets(container: "InputContainer", track: "av.AudioStream") -> "Iterator[av.Packet]":
    """The last is empty, which drains a decoder."""
    import av

    # PyAV raises this at the end if a track has appeared that the header lacked.
    with contextlib.suppress(IndexError):
        yield from (packet for packet in container.demux(track) if packet.size)
    yield av.Packet()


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
