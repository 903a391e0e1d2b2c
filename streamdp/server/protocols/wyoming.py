"""The speech-to-text part of the Wyoming protocol, which Home Assistant's voice pipelines speak."""

import io
import wave
from collections import deque
from collections.abc import Sequence
from typing import Annotated, Any

from msgspec import Meta, Struct

from streamdp.errors import RequestError
from streamdp.events import Final, Partial
from streamdp.language.text.scripts import joined
from streamdp.options import MAX_CHANNELS, MAX_PHRASES, MAX_RATE, MIN_RATE
from streamdp.server.protocols.jobs import (
    Done,
    End,
    Failure,
    Job,
    Ready,
    Reply,
    Report,
    SignOfLife,
    Start,
    literal_phrases,
)
from streamdp.server.protocols.messages import Fields, changed
from streamdp.server.protocols.offer import DEFAULT, Heard, Offer
from streamdp.server.protocols.packets import Packet, encode
from streamdp.server.protocols.written import shares

_CHUNK_CHARACTERS_PER_SECOND = 250
"""Each chunk repeats all the text. So one that is longer than this puts off the next in proportion,
and the output grows with the audio's length and not with its square."""


class _Transcribe(Struct):
    name: str | None = None
    language: str | None = None
    transcript_names: list[str] | None = None
    transcript_terms: list[str] | None = None


class _Format(Struct):
    rate: Annotated[int, Meta(ge=MIN_RATE, le=MAX_RATE)] = 16_000
    width: Annotated[int, Meta(ge=1, le=4)] = 2
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] = 1


class Wyoming:
    """Each utterance is a stream."""

    name = "wyoming"
    resumable = False
    sign_of_life: SignOfLife = "message"

    def __init__(self, offer: Offer) -> None:
        self._offer = offer
        self._options: dict[str, Any] = {}
        self._format = _Format()
        self.is_asked = False
        """Whether the client has begun to ask for a transcript."""
        self.is_in_turn = False
        self._heard: list[str] = []
        self._shown = ""
        self._asked: deque[str | None] = deque()
        """The `language` of each stream that the decoder has yet to begin."""
        self._language: str | None = None
        self._languages = Heard()
        self._next_chunk_time = 0.0

    def read(self, packet: Packet) -> Sequence[Job]:
        if packet.type == "describe":
            return [Reply(self._info())]
        if packet.type == "ping":
            return [Reply(encode("pong", text=packet.data.get("text")))]
        handler = {
            "transcribe": self._transcribe,
            "audio-start": self._audio_start,
            "audio-chunk": self._audio_chunk,
            "audio-stop": self._audio_stop,
        }.get(packet.type)
        if handler is None:  # The protocol asks for unknown events to be dropped.
            return []
        self.is_asked = True
        return handler(packet)

    def _transcribe(self, packet: Packet) -> list[Job]:
        self._check_order(packet)
        request = _parse(packet, _Transcribe())
        model = self._offer.model_speaking(request.name, "language", [request.language])
        # The protocol ranks names above terms. The first spelling of a word is the one that counts.
        listed = [*(request.transcript_names or []), *(request.transcript_terms or [])]
        phrases = literal_phrases(listed[:MAX_PHRASES])
        self._options = {"model": model, "phrases": phrases}
        self._options |= self._offer.holding(model, [request.language])
        return []

    def _audio_start(self, packet: Packet) -> list[Job]:
        self._check_order(packet)
        self._format = _parse(packet, _Format())
        return []

    def _audio_chunk(self, packet: Packet) -> list[Job]:
        before, self._format = self._format, _parse(packet, self._format)
        if self.is_in_turn and self._format != before:
            raise RequestError("`rate`, `width` and `channels` cannot change before `audio-stop`")
        return [*self._start(), packet.payload]

    def _audio_stop(self, packet: Packet) -> list[Job]:
        jobs = [*self._start(), End()]
        self.is_in_turn, self._options = False, {}
        return jobs

    def _check_order(self, packet: Packet) -> None:
        if self.is_in_turn:
            raise RequestError(f"`{packet.type}` came in an utterance; first send `audio-stop`")

    def _start(self) -> list[Job]:
        if self.is_in_turn:
            return []
        self.is_in_turn, form = True, self._format
        source = {"kind": "audio", "rate": form.rate, "channels": form.channels}
        # The client says where the utterance ends.
        fields = {"input": source, "endpoint": None, "lattice": False} | self._options
        self._asked.append(self._options.get("language"))
        if form.width == 2:
            return [Start(fields)]
        source["encoding"] = "auto"
        return [Start(fields), _wav_header(form)]

    def _info(self) -> bytes:
        names = [model["name"] for model in self._offer.models if "audio" in model["inputs"]]
        about = {
            "attribution": {"name": "streamdp", "url": ""},
            "installed": True,
            "version": None,
        }
        languages = {name: self._offer.languages(name) for name in names}
        if not self._offer.models:  # Home Assistant asks only once, perhaps while they load.
            languages = {DEFAULT: self._offer.all_languages}
        models = [
            about | {"name": name, "description": name, "languages": codes}
            for name, codes in languages.items()
        ]
        program = about | {
            "name": "streamdp",
            "description": "Streaming speech to text",
            "models": models,
            "supports_transcript_streaming": True,
        }
        return encode("info", asr=[program])

    def write(self, reports: list[Report]) -> list[bytes]:
        events = []
        for report in reports:
            if isinstance(report, Ready):
                self._heard, self._shown, self._next_chunk_time = [], "", 0.0
                asked, self._languages = self._asked.popleft() if self._asked else None, Heard()
                self._language = self._offer.language(report.model, asked)
                events.append(encode("transcript-start", language=self._language))
            elif isinstance(report, Partial) and report.time >= self._next_chunk_time:
                events += self._chunk(shares(report.words))
                if (wait := len(self._shown) / _CHUNK_CHARACTERS_PER_SECOND) > 1:
                    self._next_chunk_time = report.time + wait
            elif isinstance(report, Final):
                self._heard += shares(report.words)
                self._languages.add(report)
            elif isinstance(report, Done):
                events += self._chunk([])
                language = self._language or next(iter(self._languages.codes), None)
                events.append(encode("transcript", text=self._shown, language=language))
                events.append(encode("transcript-stop"))
            elif isinstance(report, Failure):
                # With no `transcript`: half of a command must not be carried out.
                events += self._chunk([])
                events.append(encode("error", text=report.message, code=report.code))
        return events

    def _chunk(self, guess: list[str]) -> list[bytes]:
        """Each holds all the text so far, and replaces the one before."""
        before, self._shown = self._shown, joined(self._heard + guess)
        return [] if self._shown == before else [encode("transcript-chunk", text=self._shown)]


def _parse(packet: Packet, defaults: Fields) -> Fields:
    given = {name: value for name, value in packet.data.items() if value is not None}
    return changed(defaults, given, packet.type)


def _wav_header(form: _Format) -> bytes:
    """A header for audio of unknown length. It is how a stream takes samples of other widths."""
    with io.BytesIO() as file:
        with wave.open(file, "wb") as header:
            header.setparams((form.channels, form.width, form.rate, 0, "NONE", ""))
        return file.getvalue()
