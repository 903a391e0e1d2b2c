"""Recognises a container by its first bytes, and decodes it as they arrive."""

import re
from collections.abc import Iterator

from streamdp.audio import mp3
from streamdp.audio.flac import read_flac
from streamdp.audio.incoming import TRUNCATED, CutShort, Incoming, Parser
from streamdp.audio.ogg import read_ogg
from streamdp.audio.pcm import Layout, Pcm
from streamdp.audio.wav import read_wav
from streamdp.audio.webm import read_webm
from streamdp.errors import InputError
from streamdp.events import Notice

SIGNATURE_BYTES = 12
_SIGNATURES = {
    "WAV": re.compile(rb"(RIFF|RF64)....WAVE", re.DOTALL),
    "FLAC": re.compile(rb"fLaC[\x00\x80]"),
    "Ogg": re.compile(rb"OggS\x00"),
    "WebM": re.compile(rb"\x1a\x45\xdf\xa3"),
    "MP3": mp3.ID3,
    "MP4": re.compile(rb"\0\0..ftyp", re.DOTALL),
}


def container_of(start: bytes) -> str | None:
    """The container's name, where its signature is too long for raw audio to match by chance."""
    return next((name for name, pattern in _SIGNATURES.items() if pattern.match(start)), None)


class ContainerStream:
    """Decodes WAV, FLAC, Ogg, WebM or MP3. It has no means of opening anything that they name."""

    def __init__(self, declared: Layout | None = None) -> None:
        self._source = Incoming()
        self._parser = _read_any(self._source, declared)

    def feed(self, data: bytes) -> Iterator[Pcm | Notice]:
        self._source.buffer += data
        for result in self._parser:
            if result is None:
                return
            yield result
        self._source.buffer.clear()  # What follows the audio's end is tags.

    def finish(self) -> Iterator[Pcm | Notice]:
        self._source.closed = True
        try:
            yield from self.feed(b"")
        except CutShort:
            yield TRUNCATED


def _read_any(source: Incoming, declared: Layout | None) -> Parser:
    tagged = False
    while mp3.ID3.match(start := (yield from source.peek(SIGNATURE_BYTES))):
        yield from mp3.skip_tag(source)
        tagged = True
    name = container_of(start)
    if name == "WAV":
        yield from read_wav(source, declared)
    elif name == "FLAC":
        yield from read_flac(source)
    elif name == "Ogg":
        yield from read_ogg(source)
    elif name == "WebM":
        yield from read_webm(source)
    elif name == "MP4":
        raise InputError("MP4 cannot be streamed; send WAV, FLAC, Ogg, WebM, MP3 or raw samples")
    elif mp3.frame_bytes(start) or (tagged and start.startswith(b"\0")):
        yield from mp3.read_mp3(source)
    elif start:
        raise InputError(
            "the audio does not start as WAV, FLAC, Ogg, WebM or MP3 does; send a recording from "
            "its first piece on, or for raw samples give their `encoding` and `rate`"
        )
