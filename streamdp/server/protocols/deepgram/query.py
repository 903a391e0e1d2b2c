"""Reads the parameters in a request's address, and refuses those that we cannot honour."""

import difflib
import re
from typing import Annotated, Any, Literal
from urllib.parse import parse_qs

import msgspec
from msgspec import Meta, Struct

from streamdp.errors import RequestError
from streamdp.options import MAX_CHANNELS, MAX_RATE, MIN_RATE, Encoding
from streamdp.server.protocols.offer import Offer
from streamdp.server.settings import MAX_ENDPOINT, MIN_ENDPOINT

_RAW: dict[str, Encoding] = {
    "linear16": "s16le",
    "linear32": "f32le",
    "mulaw": "mulaw",
    "alaw": "alaw",
}
_WITH_HEADER = ("flac", "ogg-opus")
_ITS_MODELS = re.compile(
    r"(nova|enhanced|base|general|meeting|phonecall|finance|conversationalai|voicemail|video)(-|$)"
)
_LISTS = ("keyterm", "keywords", "language_hint", "tag", "extra")
_WITHOUT_EFFECT = ("token", "version", "tier", "mip_opt_out", "no_delay", "diarize_version")
_LACKING = (
    *("callback", "callback_method", "custom_intent", "custom_intent_mode", "custom_topic"),
    *("custom_topic_mode", "detect_entities", "intents", "measurements", "profanity_filter"),
    *("redact", "replace", "search", "sentiment", "summarize", "topics"),
)
_INTENSIFIED = re.compile(r"(.*):(-?\d{1,6}(?:\.\d+)?)", re.DOTALL)
_BOOSTS = -10.0, 4.0
_PAUSE_WITHOUT_ENDPOINTING = 1.0
"""Without endpointing, such a pause ends no turn, but lets the words before it out."""


class Query(Struct, frozen=True):
    model: str | None = None
    language: str | None = None
    language_hint: list[str] = []
    detect_language: bool = False
    encoding: str | None = None
    sample_rate: Annotated[int, Meta(ge=MIN_RATE, le=MAX_RATE)] | None = None
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] = 1
    multichannel: bool = False
    alternatives: Annotated[int, Meta(ge=1, le=1)] = 1
    interim_results: bool = False
    endpointing: Annotated[int, Meta(ge=0)] | Literal["true", "false", "auto"] = "auto"
    utterance_end_ms: Annotated[int, Meta(ge=0, le=10**9)] | None = None
    vad_events: bool = False
    keyterm: list[str] = []
    keywords: list[str] = []
    diarize: bool = False
    diarize_model: str | None = None
    punctuate: bool = False
    numerals: bool = False
    smart_format: bool = False
    dictation: bool = False
    filler_words: bool = False
    paragraphs: bool = False
    utterances: bool = False
    utt_split: Annotated[float, Meta(ge=0)] = 0.8
    tag: list[str] = []
    extra: list[str] = []

    @property
    def raw_encoding(self) -> Encoding | None:
        """None if the audio has a header."""
        return _RAW.get(self.encoding or "")

    @property
    def has_marks(self) -> bool:
        return self.punctuate or self.smart_format or self.paragraphs or self.dictation

    @property
    def has_digits(self) -> bool:
        return self.numerals or self.smart_format

    @property
    def detects_language(self) -> bool:
        return self.detect_language or self.language == "multi"

    @property
    def endpoint(self) -> float | str:
        """Deepgram's usual few milliseconds ask for a prompt end, which is what `auto` gives."""
        if self.endpointing == "false":
            return _PAUSE_WITHOUT_ENDPOINTING
        if isinstance(self.endpointing, str) or self.endpointing < 1000 * MIN_ENDPOINT:
            return "auto"
        return min(self.endpointing, 1000 * MAX_ENDPOINT) / 1000

    def phrases(self) -> list[dict[str, Any]] | None:
        phrases = [*({"text": term} for term in self.keyterm), *map(_keyword, self.keywords)]
        return [phrase for phrase in phrases if phrase["text"].strip()] or None

    def options(self, offer: Offer) -> dict[str, Any]:
        """The stream options that live streams and files share."""
        names = [model["name"] for model in offer.models]
        is_its = self.model not in names and _ITS_MODELS.match(self.model or "")
        languages = ["auto" if self.detects_language else self.language]
        model = offer.model_speaking(None if is_its else self.model, "language", languages)
        if self.detects_language and not offer.detects(model):
            raise RequestError(
                "this model hears one language, so it cannot detect any: name that `language`, "
                "or use the model `large`"
            )
        options = {"model": model, "lattice": False, "phrases": self.phrases()}
        options |= {"dictation": self.dictation, "fillers": self.filler_words}
        if self.diarize or self.diarize_model:
            able = (each["name"] for each in offer.models if each["speakers"])
            model = model or next(able, None)
            options |= {"model": model, "speakers": True, "revise": True}
        hints = self.language_hint if self.detects_language else []
        return options | offer.holding(model, hints or languages)


def parse_query(text: str) -> Query:
    fields: dict[str, Any] = {}
    for name, values in parse_qs(text).items():
        value = values[-1].lower() if values[-1].lower() in ("true", "false") else values[-1]
        if name in Query.__struct_fields__:
            fields[name] = values if name in _LISTS else value
        elif name in _LACKING and any(each.lower() != "false" for each in values):
            raise RequestError(f"this server does not support `{name}`; leave it out")
        elif name not in (*_LACKING, *_WITHOUT_EFFECT):
            nearest = difflib.get_close_matches(name[:100], Query.__struct_fields__, n=1)
            advice = f"; did you mean `{nearest[0]}`?" if nearest else ""
            raise RequestError(f"unknown parameter `{name:.100}`{advice}")
    if str(fields.get("endpointing")).isdecimal():
        fields["endpointing"] = int(fields["endpointing"][:12])
    try:
        query = msgspec.convert(fields, Query, strict=False)
    except msgspec.ValidationError as error:
        problem, _, name = str(error).rpartition(" - at `$.")
        raise RequestError(f"`{name} has a value that is not supported: {problem:.200}") from None
    if query.encoding not in (None, *_RAW, *_WITH_HEADER):
        raise RequestError(
            f"the `encoding` {query.encoding!r:.40} is not supported; use one of "
            f"{', '.join(_RAW)}, or leave it out for audio with a header, such as Ogg or WebM"
        )
    if query.raw_encoding and not query.sample_rate:
        raise RequestError(f"{query.encoding} audio needs a `sample_rate`, such as 16000")
    return query


def _keyword(text: str) -> dict[str, Any]:
    """An intensifier of 1 is the usual boost, and each step from there is a nat."""
    if not (found := _INTENSIFIED.fullmatch(text)):
        return {"text": text}
    return {"text": found[1], "boost": min(max(float(found[2]) - 1, _BOOSTS[0]), _BOOSTS[1])}
