"""What a stream can be asked for. The library, the wire and the command line all use this."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

import msgspec
from msgspec import Meta, Struct

from streamdp.errors import LimitError, RequestError

Latency = Literal["low", "balanced", "accurate"]
Eagerness = Literal["low", "medium", "high"]
Endpoint = Annotated[float, Meta(ge=0.1, le=60)] | Literal["auto"] | None
Encoding = Literal["s16le", "f32le", "mulaw", "alaw", "auto"]
Scale = Literal["log_probs", "probs", "logits"]

MIN_RATE = 4_000
MAX_RATE = 384_000
MAX_CHANNELS = 32
MAX_NBEST = 100
MAX_ACTIVE = 1_000_000
MAX_PHRASES = 20_000
MAX_PHRASE_CHARACTERS = 500
MAX_WAKE_PHRASES = 16
MAX_WAKE_CHARACTERS = 100
MAX_SPEAKERS = 32
MAX_TOKENS = 65_536
MAX_OFFSET_SECONDS = 1e10


class _Strict(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            value = getattr(self, name)
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(f"`{name}` must be a finite number")


class AudioInput(_Strict, frozen=True, kw_only=True, tag="audio", tag_field="kind"):
    encoding: Encoding = "s16le"
    rate: Annotated[int, Meta(ge=MIN_RATE, le=MAX_RATE)] | None = None
    """Samples per second. Needed for every encoding but `auto`."""
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] = 1
    channel: Annotated[int, Meta(ge=0, lt=MAX_CHANNELS)] | None = None
    """The one channel to hear, from 0. Without it they are mixed."""
    track: Annotated[int, Meta(ge=0)] | None = None
    """The sound track to hear, from 0. Without it, the one that the container marks as default."""

    def __post_init__(self) -> None:
        if self.encoding != "auto" and self.rate is None:
            raise ValueError(f"{self.encoding} audio needs a `rate`, such as 16000")


class ScoresInput(_Strict, frozen=True, kw_only=True, tag="scores", tag_field="kind"):
    scale: Scale = "log_probs"
    dtype: Literal["float32", "float16"] = "float32"
    tokens: Annotated[list[str], Meta(min_length=2, max_length=MAX_TOKENS)] | None = None
    blank: Annotated[int, Meta(ge=0)] | None = None
    frame_seconds: Annotated[float, Meta(ge=0.001, le=1)] | None = None


class PhonesInput(_Strict, frozen=True, kw_only=True, tag="phones", tag_field="kind"):
    pass


Input = AudioInput | ScoresInput | PhonesInput


class PhoneSegment(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """What a phone recogniser heard in one slot: (phone, cost in nats) pairs."""

    candidates: list[tuple[str, float]]
    start: float | None = None
    end: float | None = None


class Phrase(_Strict, frozen=True):
    """A word or phrase to favour."""

    text: str
    boost: Annotated[float, Meta(ge=-20, le=20)] = 0.0
    """Nats added to the boost that every phrase gets."""
    sounds_like: str | list[str] | None = None
    """Ordinary words that sound like `text`, or several such spellings."""


Phrases = list[str | Phrase]
Grammar = str | list[str]
"""JSGF text, or the only sentences allowed."""
_WakePhrase = Annotated[str, Meta(max_length=MAX_WAKE_CHARACTERS)]
WakePhrases = Annotated[list[_WakePhrase], Meta(min_length=1, max_length=MAX_WAKE_PHRASES)]


class StreamOptions(_Strict, frozen=True, kw_only=True):
    """The fields of a `start` message."""

    input: Input
    model: str | None = None
    language: Annotated[str, Meta(max_length=40)] | None = None
    """A code such as `de`. Without it, or with `auto`, a model of several languages detects it."""
    latency: Latency = "balanced"
    revise: bool | None = None
    """Whether the second pass revises the words. By default it does wherever it can."""
    dictation: bool = False
    """Whether spoken "comma", "period" and "new line" are written as what they name."""
    fillers: bool = True
    """Whether the written form has "um", "uh" and stutters."""
    speakers: bool | Annotated[int, Meta(ge=1, le=MAX_SPEAKERS)] = False
    """Whether each word of a final gets its `speaker`. A number says how many people there are."""
    relabel: bool = False
    """With `speakers`, whether the last final has the `turns` of the whole stream."""
    partials: bool = True
    lattice: bool = True
    nbest: Annotated[int, Meta(ge=1, le=MAX_NBEST)] = 1
    phrases: Phrases | None = None
    grammar: Grammar | None = None
    rejection: Annotated[float, Meta(ge=0, le=1)] = 0.5
    endpoint: Endpoint = 0.6
    """The seconds of pause that end a segment. With `auto`, they depend on what was said."""
    eagerness: Eagerness = "medium"
    """How readily `auto` takes a pause for the end of a turn."""
    speech_started: bool = False
    """Send `speech_started` events."""
    wake: _WakePhrase | WakePhrases | None = None
    """Give results only for the rest of a turn in which one of these phrases is heard."""
    offset: Annotated[float, Meta(ge=0, le=MAX_OFFSET_SECONDS)] = 0.0
    lead_in: Annotated[float, Meta(ge=0, le=MAX_OFFSET_SECONDS)] = 0.0
    """Seconds at the start of the input that are only context, and give no words."""
    beam: Annotated[float, Meta(gt=0)] | None = None
    max_active: Annotated[int, Meta(ge=1, le=MAX_ACTIVE)] | None = None
    alignments: bool = False
    """With phones as input, give each word's `alignment`."""
    activity: bool = False
    """Send `activity` events."""

    @property
    def kind(self) -> str:
        """The kind of input: `audio`, `scores` or `phones`."""
        return str(self.input.__struct_config__.tag)


class Update(_Strict, frozen=True, kw_only=True):
    """The fields of an `update` message. One that is left out stays; `null` clears it."""

    phrases: Phrases | msgspec.UnsetType | None = msgspec.UNSET
    grammar: Grammar | msgspec.UnsetType | None = msgspec.UNSET
    endpoint: Endpoint | msgspec.UnsetType = msgspec.UNSET
    eagerness: Eagerness | msgspec.UnsetType = msgspec.UNSET


INPUT_FIELDS = ("kind", *AudioInput.__struct_fields__, *ScoresInput.__struct_fields__)

Parsed = TypeVar("Parsed", bound=Struct)
_NESTED: dict[str, tuple[type[Struct], ...]] = {
    "input": (AudioInput, ScoresInput),
    "phrases": (Phrase,),
    "segments": (PhoneSegment,),
}


def parse(fields: Mapping[str, Any], kind: type[Parsed]) -> Parsed:
    """Check `fields` against a struct of this module, or raise an error that names the field."""
    phrases = fields.get("phrases")
    if isinstance(phrases, list | tuple) and len(phrases) > MAX_PHRASES:
        raise LimitError(f"`phrases` has {len(phrases):,} entries; the limit is {MAX_PHRASES:,}")
    try:
        plain = msgspec.to_builtins(dict(fields), enc_hook=_plain)
        spec = plain.get("input")
        if isinstance(spec, dict) and isinstance(rate := spec.get("rate"), float):
            spec["rate"] = int(rate) if rate.is_integer() else rate  # Sound cards say 44100.0.
        return msgspec.convert(plain, kind)
    except msgspec.ValidationError as error:
        raise RequestError(_explain(str(error), kind)) from None
    except (RecursionError, UnicodeError):
        raise RequestError("the options are nested too deeply or are not valid text") from None


def flattened(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The library takes the fields of an `input` in it or beside it. This puts all beside."""
    flat = dict(fields)
    inner = msgspec.to_builtins(flat.pop("input", {}), enc_hook=_plain)
    if not isinstance(inner, dict):
        raise RequestError('`input` must be a dict, such as {"kind": "scores"}')
    known = (*INPUT_FIELDS, *StreamOptions.__struct_fields__)
    for name in (*inner, *flat):
        if name not in known:
            raise RequestError(_unknown_field(name, known))
    return inner | flat


def nested(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The library's fields as those of a `start` message."""
    flat = flattened(fields)
    spec = {name: flat.pop(name) for name in INPUT_FIELDS if name in flat}
    return {"input": {"kind": "audio"} | spec} | flat


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # A NumPy number or array.
        return value.tolist()
    raise RequestError(f"an option cannot be of type {type(value).__name__}")


def _explain(problem: str, kind: type[Struct]) -> str:
    """Reword a validation error so that it also says what would work."""
    problem, _, path = problem.partition(" - at `$.")
    path = path.rstrip("`")
    problem = problem if len(problem) < 200 else problem[:200] + "…"
    owners = _NESTED.get(re.split(r"\W", path)[0], (kind,))
    fields = {f.name: f.type for owner in owners for f in msgspec.structs.fields(owner)}
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        inner = INPUT_FIELDS if owners == (StreamOptions,) else ()
        problem = _unknown_field(unknown[1], fields, inner)
    elif path == "input.kind" or "field `kind`" in problem:
        problem += "; `kind` is audio, scores or phones"
    elif path == "endpoint":
        problem += '; `endpoint` is seconds, "auto" or null'
    elif problem.startswith("Invalid enum value"):
        choices = _choices(fields.get(path.rpartition(".")[2]))
        problem += f"; use one of {', '.join(choices)}"
    problem = problem[:1].lower() + problem[1:]
    return f"`{path}`: {problem}" if path else problem


def _choices(annotation: Any) -> list[str]:
    """The strings of a Literal, also inside a union."""
    if isinstance(annotation, str):
        return [annotation]
    return [choice for each in get_args(annotation) for choice in _choices(each)]


def _unknown_field(name: str, fields: Iterable[str], of_input: Iterable[str] = ()) -> str:
    others = [field for field in fields if field != name]
    candidates = [*others, *of_input]
    misspelt = difflib.get_close_matches(name, candidates, n=1, cutoff=0.8)
    contained = [part for part in name.split("_") if part in candidates]
    similar = difflib.get_close_matches(name, candidates, n=1, cutoff=0.5)
    if nearest := misspelt or contained or similar:
        place = "" if nearest[0] in others else " inside `input`"
        return f"unknown field `{name}`; did you mean `{nearest[0]}`{place}?"
    return f"unknown field `{name}`; the fields are {', '.join(others)}"
