"""Checks the fields of a posted form."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from msgspec import Struct

from streamdp.events import Notice
from streamdp.models import LARGE_MODEL
from streamdp.server.faults import ParameterError
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai.errors import unsupported
from streamdp.server.protocols.openai.prompts import phrases
from streamdp.server.settings import MAX_ENDPOINT, MIN_ENDPOINT

_FORMATS = ("json", "text", "srt", "vtt", "verbose_json", "diarized_json")
_SILENCE = "chunking_strategy[silence_duration_ms]"
_WITHOUT_EFFECT = ("temperature", "chunking_strategy")
"""They tune what we do not have: sampling, and a detector of speech that runs beforehand."""


class TranscriptionRequest(Struct, frozen=True):
    options: dict[str, Any] = {}
    """The stream options that the fields ask for."""
    response_format: str = "json"
    stream: bool = False
    word_times: bool = False
    logprobs: bool = False


class _Fields:
    """Each is taken once, so those that are left are unknown."""

    def __init__(self, form: Mapping[str, list[str]]) -> None:
        self.left: dict[str, list[str]] = {}
        for name, values in form.items():
            # Clients spell the entries of a list `name[]`, `name[0]` or just `name`.
            stem, _, index = name.partition("[")
            is_entry = index == "]" or index.removesuffix("]").isdecimal()
            self.left.setdefault(stem if is_entry else name, []).extend(filter(str.strip, values))

    def all(self, name: str, choices: Sequence[str] = ()) -> list[str]:
        values = [value.strip() for value in self.left.pop(name, [])]
        if len(values) == 1 and values[0].startswith("[") and name != "prompt":
            values = _json_list(values[0])
        if not choices:
            return values
        values = [part.strip().lower() for value in values for part in value.split(",")]
        for value in values:
            if value not in choices:
                message = f"`{name}` cannot be `{value:.100}`; use one of {', '.join(choices)}"
                raise ParameterError(name, message)
        return values

    def one(self, name: str, choices: Sequence[str] = ()) -> str | None:
        values = self.all(name, choices)
        return values[-1] if values else None


def parse_request(
    form: Mapping[str, list[str]], offer: Offer
) -> tuple[TranscriptionRequest, list[Notice]]:
    fields = _Fields(form)
    for name in ("known_speaker_names", "known_speaker_references"):
        if fields.all(name):
            raise unsupported(
                name, f"this server does not know speakers beforehand; leave out `{name}`"
            )
    model = fields.one("model")
    can_stream = model != "whisper-1"  # OpenAI ignores `stream` for it, and clients rely on that.
    languages = {name: fields.all(name) for name in ("language", "languages")}
    for name, codes in languages.items():
        model = offer.model_speaking(model, name, codes)
    form_name = fields.one("response_format", _FORMATS) or "json"
    stream = fields.one("stream", ("true", "false", "1", "0")) in ("true", "1") and can_stream
    if stream and form_name not in ("json", "text", "diarized_json"):
        raise unsupported(
            "stream", f"`stream` works with json, text and diarized_json, and not with {form_name}"
        )
    times = fields.all("timestamp_granularities", ("word", "segment"))
    if "word" in times and form_name != "verbose_json":
        message = "the times of words need the `response_format` verbose_json"
        raise ParameterError("timestamp_granularities", message)
    options: dict[str, Any] = {
        "model": model,
        **offer.holding(model, languages["language"] or languages["languages"]),
        "phrases": phrases(fields.one("prompt"), fields.all("keywords")),
    }
    if form_name == "diarized_json":
        options |= _telling_speakers(model, offer) | {"relabel": not stream}
    if silence := fields.one(_SILENCE):
        options["endpoint"] = endpoint(_SILENCE, silence)
    logprobs = bool(fields.all("include", ("logprobs",)))
    request = TranscriptionRequest(options, form_name, stream, "word" in times, logprobs)
    unknown = [name for name in fields.left if name.partition("[")[0] not in _WITHOUT_EFFECT]
    message = f"these fields are unknown and have no effect: {', '.join(unknown):.500}"
    return request, [Notice("unknown_field", message)] if unknown else []


def _telling_speakers(model: str | None, offer: Offer) -> dict[str, Any]:
    """The options for that. If no model is named, it is the first that can."""
    able = [each["name"] for each in offer.models if each["speakers"]]
    if offer.models and not (model in able if model else able):
        message = f"only the model `{LARGE_MODEL}` tells speakers apart: serve it, and ask for it"
        raise unsupported("response_format", message)
    return {"model": model or next(iter(able), None), "speakers": True, "revise": True}


def endpoint(parameter: str, milliseconds: str | float) -> float:
    """A `silence_duration_ms`, brought into the range of a stream's `endpoint`."""
    try:
        if float(milliseconds) >= 0:
            return min(max(float(milliseconds) / 1000, MIN_ENDPOINT), MAX_ENDPOINT)
    except ValueError:
        pass
    raise ParameterError(parameter, f"`{parameter}` takes a number of milliseconds")


def _json_list(text: str) -> list[str]:
    try:
        return msgspec.json.decode(text, type=list[str])
    except msgspec.DecodeError:
        return [text]
