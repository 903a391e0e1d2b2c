"""The settings of a Realtime transcription session, and how `session.update` changes them."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from streamdp.options import MAX_PHRASE_CHARACTERS, MAX_PHRASES, MAX_RATE, MIN_RATE
from streamdp.server.faults import ParameterError
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai.errors import unsupported
from streamdp.server.protocols.openai.prompts import phrases
from streamdp.server.protocols.openai.request import endpoint

_ENCODINGS = {"audio/pcm": "s16le", "audio/pcmu": "mulaw", "audio/pcma": "alaw"}
_BETA_FORMATS = {"audio/pcm": "pcm16", "audio/pcmu": "g711_ulaw", "audio/pcma": "g711_alaw"}
_LATENCIES = {"minimal": "low", "low": "low", "high": "accurate", "xhigh": "accurate"}
_PAUSE_WITHOUT_DETECTION = 1.0
"""Such a pause ends no turn, but sends the words so far as a delta. Most clients commit sooner."""
_COMMITTING_MODELS = ("gpt-live-transcribe", "gpt-realtime-whisper")
"""OpenAI finds no turns with these, so their clients commit without turning that off."""

_Milliseconds = Annotated[int, Meta(ge=0, le=10**9)]


class _Format(Struct, frozen=True, omit_defaults=True):
    type: Literal["audio/pcm", "audio/pcmu", "audio/pcma"]
    rate: Annotated[int, Meta(ge=MIN_RATE, le=MAX_RATE)] | None = None


class _Transcription(Struct, frozen=True, omit_defaults=True):
    model: str | None = None
    language: str | None = None
    languages: list[str] | None = None
    prompt: str | None = None
    keywords: Annotated[list[str], Meta(max_length=MAX_PHRASES)] | None = None
    delay: Literal["minimal", "low", "medium", "high", "xhigh"] | None = None


class _ServerVad(Struct, frozen=True, tag="server_vad"):
    threshold: Annotated[float, Meta(ge=0, le=1)] = 0.5
    prefix_padding_ms: _Milliseconds = 300
    silence_duration_ms: _Milliseconds = 500


class _SemanticVad(Struct, frozen=True, tag="semantic_vad"):
    eagerness: Literal["low", "medium", "high", "auto"] = "auto"


class Configuration(Struct, frozen=True):
    """The session's `audio.input`, and its `include`."""

    format: _Format = _Format("audio/pcm", 24_000)
    transcription: _Transcription = _Transcription()
    turn_detection: _ServerVad | _SemanticVad | None = _ServerVad()
    include: list[Literal["item.input_audio_transcription.logprobs"]] | None = None

    @property
    def rate(self) -> int:
        return self.format.rate or (24_000 if self.format.type == "audio/pcm" else 8_000)

    @property
    def sample_bytes(self) -> int:
        return 2 if self.format.type == "audio/pcm" else 1

    @property
    def padding_seconds(self) -> float:
        vad = self.turn_detection
        return (vad if isinstance(vad, _ServerVad) else _ServerVad()).prefix_padding_ms / 1000

    def fixed_options(self, offer: Offer) -> dict[str, Any]:
        """The options that a running stream cannot change."""
        detection = self.turn_detection
        turns: dict[str, Any] = {"endpoint": _PAUSE_WITHOUT_DETECTION}
        if isinstance(detection, _ServerVad):
            turns = {"endpoint": endpoint("silence_duration_ms", detection.silence_duration_ms)}
        elif detection:
            turns = {"endpoint": "auto", "eagerness": detection.eagerness.replace("auto", "medium")}
        return {
            "input": {"kind": "audio", "encoding": _ENCODINGS[self.format.type], "rate": self.rate},
            **self._model_and_language(offer),
            "latency": _LATENCIES.get(self.transcription.delay or "", "balanced"),
            **turns,
            "lattice": False,
        }

    def phrases(self) -> list[dict[str, str]] | None:
        return phrases(self.transcription.prompt, self.transcription.keywords)

    def without_long_keywords(self) -> tuple["Configuration", ParameterError | None]:
        """Drop keywords that are too long, so that the others count. The error names them."""
        keywords = self.transcription.keywords or []
        kept = [word for word in keywords if len(word.strip()) <= MAX_PHRASE_CHARACTERS]
        if len(kept) == len(keywords):
            return self, None
        fault = ParameterError(
            "session.audio.input.transcription.keywords",
            f"keywords over the limit of {MAX_PHRASE_CHARACTERS} characters are left out, such as"
            f" `{max(keywords, key=len):.40}…`",
        )
        return replace(self, transcription=replace(self.transcription, keywords=kept)), fault

    def as_session(self, *, is_beta: bool) -> dict[str, Any]:
        fields = msgspec.to_builtins(self)
        include = fields.pop("include")
        if not is_beta:
            return {"type": "transcription", "audio": {"input": fields}, "include": include}
        return {
            "input_audio_format": _BETA_FORMATS[self.format.type],
            "input_audio_transcription": fields["transcription"],
            "turn_detection": fields["turn_detection"],
            "include": include,
        }

    def updated(self, session: Any) -> "Configuration":
        """What `session` leaves out stays as it is."""
        changes, fields = _changes(session), msgspec.to_builtins(self)
        transcription = _object(changes, "transcription")
        if transcription.keys() & {"language", "languages"}:
            transcription = {"language": None, "languages": None} | transcription
        fields["transcription"] |= transcription
        if changes.get("format") is not None:
            fields["format"] = {"type": "audio/pcm"} | _object(changes, "format")
        if changes.get("turn_detection") is not None:
            given = {k: v for k, v in _object(changes, "turn_detection").items() if v is not None}
            fields["turn_detection"] = (fields["turn_detection"] or {"type": "server_vad"}) | given
        elif "turn_detection" in changes or str(transcription.get("model")).startswith(
            _COMMITTING_MODELS
        ):
            fields["turn_detection"] = None
        fields["include"] = session.get("include", self.include)
        return _convert(fields)

    def _model_and_language(self, offer: Offer) -> dict[str, Any]:
        asked, parameter = self.transcription, "session.audio.input.transcription.language"
        languages = [asked.language, *(asked.languages or [])]
        model = offer.model_speaking(asked.model, parameter, languages)
        return {"model": model} | offer.holding(model, languages)


def _changes(session: Any) -> dict[str, Any]:
    """The new `audio.input`. The beta version of the API had its fields in the session itself."""
    if not isinstance(session, dict):
        raise ParameterError("session", "`session` must be an object", "missing_required_parameter")
    if session.get("type") not in (None, "transcription"):
        message = "this server only transcribes; set the session's `type` to `transcription`"
        raise unsupported("session.type", message)
    changes = dict(_object(_object(session, "audio"), "input"))
    if name := session.get("input_audio_format"):
        kind = next((new for new, old in _BETA_FORMATS.items() if old == name), None)
        if kind is None:
            message = f"`input_audio_format` must be one of {', '.join(_BETA_FORMATS.values())}"
            raise ParameterError("session.input_audio_format", message)
        changes["format"] = {"type": kind}
    beta = {"input_audio_transcription": "transcription", "turn_detection": "turn_detection"}
    return changes | {new: session[old] for old, new in beta.items() if old in session}


def _object(fields: dict[str, Any], name: str) -> dict[str, Any]:
    value = fields.get(name)
    if not isinstance(value, dict | None):
        raise ParameterError(name, f"`{name}` must be an object")
    return value or {}


def _convert(fields: dict[str, Any]) -> Configuration:
    try:
        return msgspec.convert(fields, Configuration, strict=False)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).rpartition(" - at `$.")
        path = path.rstrip("`")
        advice = f"; use one of {', '.join(_ENCODINGS)}" if path == "format.type" else ""
        parameter = f"session.{'' if path.startswith('include') else 'audio.input.'}{path}"
        raise ParameterError(parameter, f"`{parameter}`: {problem:.200}{advice}") from None
