"""What the daemon sends, and what the library returns. Times are in seconds.

A newer daemon may add fields, reasons and message types. None of them is an error here.
"""

import re
from bisect import bisect_right
from collections.abc import Sequence

from msgspec import Struct, field
from msgspec.structs import replace

_UNSPACED = "[\u0e00-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]"
_NEEDS_NO_SPACE = (
    rf"(?<=[\n。，、？！」])\0|\0(?=\n|[,.?!:;](?!\w))|(?<={_UNSPACED})\0(?={_UNSPACED})"
)
"""Finals, here parted by a zero byte, need no space beside a dictated line break, before a dictated
mark, or in Chinese, Japanese, Thai and the like."""


class Edit(Struct, frozen=True):
    """A phone of a pronunciation that was `matched`, `changed`, `added` or `dropped`."""

    kind: str
    expected: str | None
    heard: str | None


class Word(Struct, frozen=True, omit_defaults=True):
    """In a final, `confidence` estimates the probability that the word is right."""

    word: str
    start: float
    end: float
    confidence: float | None = None
    alignment: list[Edit] | None = None
    written: str | None = None
    """Its share of the written text. Of several words written as one, the first has it all."""
    speaker: int | None = None
    """With the option `speakers`, who said it: from 0, in order of appearance. Not in partials."""


class Turn(Struct, frozen=True):
    """The time in which one speaker says some words in a row."""

    start: float
    end: float
    speaker: int


class Alternative(Struct, frozen=True):
    """A sentence that the segment may have been. A higher score is better."""

    text: str
    score: float


class Arc(Struct, frozen=True):
    """A word, or nothing, between two nodes of a graph."""

    source: int = field(name="from")
    target: int = field(name="to")
    word: str | None
    acoustic: float
    language: float
    score: float
    posterior: float


class Graph(Struct, frozen=True):
    """A word graph as plain data. `nodes` holds their times, in topological order."""

    nodes: list[float]
    arcs: list[Arc]
    lm_weight: float


class Parse(Struct, frozen=True):
    """The words and rules that a grammar's rule matched."""

    rule: str
    children: list["Parse | str"]


class Partial(Struct, frozen=True, tag="partial"):
    """A guess at the segment under way. Its first `stable` words will not change."""

    segment: int
    text: str
    words: list[Word]
    stable: int
    time: float
    written: str = ""
    """The text with capitals, punctuation and digits."""


class Final(Struct, frozen=True, tag="final", omit_defaults=True):
    """A segment that has ended, for the `reason` given."""

    segment: int
    start: float
    end: float
    text: str
    words: list[Word]
    alternatives: list[Alternative]
    reason: str
    settled: float
    """No input before this time is needed again."""
    lattice: Graph | None = None
    tags: list[str] | None = None
    parse: Parse | None = None
    written: str | None = None
    """The text with capitals, punctuation and digits. Every final from a stream has it."""
    language: str | None = None
    """The language that was asked for, or else the one detected, or else the model's own."""
    turns: list[Turn] | None = None
    """With the option `relabel`, the last final says who spoke when, judged by the whole stream."""


class Checkpoint(Struct, frozen=True, tag="checkpoint"):
    """Sent during long silence, so that a client can drop the input before `settled`."""

    settled: float


class Notice(Struct, frozen=True, tag="warning", omit_defaults=True):
    """Something looks wrong, but the stream goes on. A client adds the codes `reconnecting`,
    `resumed` and `overflow` to the decoder's."""

    code: str
    message: str
    update: int | None = None
    """With the code `update_refused`, which of the stream's updates it was, from 0."""


class Activity(Struct, frozen=True, tag="activity"):
    """The number of live hypotheses in each of the frames that end at `time`."""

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


def relabelled(finals: list[Final], turns: Sequence[Turn] | None = None) -> list[Final]:
    """The finals with the speakers of `turns`, which are by default the last final's, if any."""
    if not (turns := turns or (finals[-1].turns if finals else None)):
        return finals
    starts = [turn.start for turn in turns]

    def labelled(word: Word) -> Word:
        count = bisect_right(starts, (word.start + word.end) / 2)
        return replace(word, speaker=turns[count - 1].speaker) if count else word

    return [replace(final, words=[*map(labelled, final.words)], turns=None) for final in finals]


class Transcript(Struct, frozen=True):
    """All that a stream said."""

    finals: list[Final]
    warnings: list[Notice]

    @property
    def words(self) -> list[Word]:
        return [word for final in self.finals for word in final.words]

    @property
    def text(self) -> str:
        return " ".join(final.text for final in self.finals if final.text)

    @property
    def written(self) -> str:
        """The text with capitals, punctuation and digits."""
        text = "\0".join(final.written for final in self.finals if final.written)
        return re.sub(_NEEDS_NO_SPACE, "", text).replace("\0", " ")
