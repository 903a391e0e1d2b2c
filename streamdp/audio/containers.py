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
from streamdp.errors import InputError, LimitError, StreamdpError
from streamdp.events import Notice

SIGNATURE_BYTES = 12
STREAMED = ("WAV", "FLAC", "Ogg", "WebM", "MP3")
MIN_BYTES_PER_SECOND = 16
"""Under what a usual encoder needs for pure silence. It bounds the work that a byte can cause."""
_SPARE_SECONDS = 60.0
_SIGNATURES = {
    "WAV": re.compile(rb"(RIFF|RF64)....WAVE", re.DOTALL),
    "FLAC": re.compile(rb"fLaC[\x00\x80]"),
    "Ogg": re.compile(rb"OggS\x00"),
    "WebM": re.compile(rb"\x1a\x45\xdf\xa3"),
    "MP3": mp3.ID3,
    "MP4": re.compile(rb"\0\0..ftyp", re.DOTALL),
    "AIFF": re.compile(rb"FORM....AIF", re.DOTALL),
    "AU": re.compile(rb"\.snd\0"),
    "CAF": re.compile(rb"caff\x00\x01"),
    "SPHERE": re.compile(rb"NIST_1A"),
    "AMR": re.compile(rb"#!AMR"),
    "WMA": re.compile(rb"\x30\x26\xb2\x75\x8e\x66"),
    "AVI": re.compile(rb"RIFF....AVI ", re.DOTALL),
    "FLV": re.compile(rb"FLV\x01.\0\0\0", re.DOTALL),
    "RIFX": re.compile(rb"RIFX....WAVE", re.DOTALL),
    "Wave64": re.compile(rb"riff\x2e\x91\xcf\x11"),
    "WavPack": re.compile(rb"wvpk...\0", re.DOTALL),
}


def container_of(start: bytes) -> str | None:
    """The container's name, where its signature is too long for raw audio to match by chance."""
    return next((name for name, pattern in _SIGNATURES.items() if pattern.match(start)), None)


class ContainerStream:
    """Decodes WAV, FLAC, Ogg, WebM or MP3. It has no means of opening anything that they name."""

    def __init__(self, declared: Layout | None = None) -> None:
        self._source = Incoming()
        self._parser = _read_any(self._source, declared)
        self._fault: StreamdpError | None = None
        self._unspent_bytes = 0
        self._spare_seconds = _SPARE_SECONDS

    def feed(self, data: bytes) -> Iterator[Pcm | Notice]:
        if self._fault:  # The place in the stream is lost for good.
            raise self._fault
        self._source.buffer += data
        self._unspent_bytes += len(data)
        try:
            for result in self._parser:
                if result is None:
                    return
                if isinstance(result, Pcm):
                    self._pay_for(len(result.samples) / result.rate)
                yield result
        except StreamdpError as error:
            self._fault = error
            raise
        self._source.buffer.clear()  # What follows the audio's end is tags.

    def finish(self) -> Iterator[Pcm | Notice]:
        self._source.closed = True
        try:
            yield from () if self._fault else self.feed(b"")
        except CutShort:
            yield TRUNCATED

    def _pay_for(self, seconds: float) -> None:
        unread = len(self._source.buffer)
        earned, self._unspent_bytes = (self._unspent_bytes - unread) / MIN_BYTES_PER_SECOND, unread
        self._spare_seconds = min(self._spare_seconds + earned, _SPARE_SECONDS) - seconds
        if self._spare_seconds < 0:
            raise LimitError(
                f"the audio takes under {MIN_BYTES_PER_SECOND} bytes a second, which is the limit "
                "on compression; encode it in shorter blocks"
            )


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
    elif name:
        raise InputError(
            f"{name} cannot be streamed; send WAV, FLAC, Ogg, WebM, MP3 or raw samples"
        )
    elif mp3.frame_bytes(start) or (tagged and start.startswith(b"\0")):
        yield from mp3.read_mp3(source)
    elif start:
        raise InputError(
            "the audio does not start as WAV, FLAC, Ogg, WebM or MP3 does; send a recording from "
            "its first piece on, or for raw samples give their `encoding` and `rate`"
        )
