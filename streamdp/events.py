"""The library's results, which are also the daemon's messages. Times are in seconds."""

from typing import Literal

from msgspec import Struct, field

Reason = Literal["pause", "flush", "length", "end", "error", "shutdown"]


class Edit(Struct, frozen=True):
    """One step in the alignment of a word's pronunciation with the phones that were heard."""

    kind: Literal["matched", "changed", "added", "dropped"]
    expected: str | None
    heard: str | None


class Word(Struct, frozen=True, omit_defaults=True):
    word: str
    start: float
    end: float
    confidence: float | None = None
    """The estimated probability that the word is right. Partials have none."""
    alignment: list[Edit] | None = None
    written: str | None = None
    """Its share of the written text. Where several words are written as one, as in "2022", the
    first has all of it and the others have an empty string."""
    speaker: int | None = None
    """With the option `speakers`, who said it: from 0, in order of appearance. Not in partials."""


class Turn(Struct, frozen=True):
    """The time in which one speaker says some words in a row."""

    start: float
    end: float
    speaker: int


class Alternative(Struct, frozen=True):
    text: str
    score: float


class Arc(Struct, frozen=True):
    source: int = field(name="from")
    target: int = field(name="to")
    word: str | None
    acoustic: float
    language: float
    score: float
    posterior: float


class Graph(Struct, frozen=True):
    """A word graph as plain data. `WordGraph` computes with it."""

    nodes: list[float]
    arcs: list[Arc]
    lm_weight: float


class Parse(Struct, frozen=True):
    """A grammar rule and what it matched: words and further rules."""

    rule: str
    children: list["Parse | str"]


class Partial(Struct, frozen=True, tag="partial"):
    """The best guess so far at the current segment."""

    segment: int
    text: str
    words: list[Word]
    stable: int
    """This many leading words will never change."""
    time: float
    written: str = ""
    """The text as a person would write it, with capitals, punctuation and digits."""


class Final(Struct, frozen=True, tag="final", omit_defaults=True):
    """A finished segment."""

    segment: int
    start: float
    end: float
    text: str
    words: list[Word]
    alternatives: list[Alternative]
    reason: Reason
    settled: float
    """No input before this time is needed again."""
    lattice: Graph | None = None
    tags: list[str] | None = None
    parse: Parse | None = None
    written: str | None = None
    """The text as a person would write it. Every final from a stream has it."""
    language: str | None = None
    """The language that was asked for, or else the one detected, or else the model's own."""
    turns: list[Turn] | None = None
    """With the option `relabel`, the last final says who spoke when, judged by the whole stream."""


class Checkpoint(Struct, frozen=True, tag="checkpoint"):
    """Sent during long silence, so that a client can drop the input before `settled`."""

    settled: float


class Notice(Struct, frozen=True, tag="warning", omit_defaults=True):
    """Something looks wrong with the input or the options, but the stream goes on."""

    code: str
    message: str
    update: int | None = None
    """With the code `update_refused`, which of the connection's updates it was, from 0."""


class Activity(Struct, frozen=True, tag="activity"):
    """How many hypotheses survived pruning in each of the frames that end at `time`."""

    time: float
    active: list[int]


class SpeechStarted(Struct, frozen=True, tag="speech_started"):
    """Someone began to speak at `time`. It comes before any of their words."""

    time: float


class Wake(Struct, frozen=True, tag="wake"):
    """A wake phrase ended at `time`. The rest of the turn follows."""

    phrase: str
    time: float


Event = Partial | Final | Checkpoint | Notice | Activity | SpeechStarted | Wake
