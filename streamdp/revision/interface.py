"""What every second pass offers: audio, context and a vocabulary in, and a word graph out."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.events import Reason
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps
from streamdp.language.automaton import LanguageModel
from streamdp.language.network import Network
from streamdp.lattice.graph import Lattice
from streamdp.options import StreamOptions
from streamdp.revision.hints import Hints
from streamdp.search.settings import Settings

RATE = 16000


class Plan(NamedTuple):
    """How a second pass wants speech cut and grouped. All are in seconds."""

    shortest: float
    longest: float
    """Unbroken speech is cut at its first short pause after `shortest`, and here at the latest."""
    group: float
    """Stretches wait until they hold this much speech, and are then heard together."""
    largest_group: float
    before: float
    after: float
    """Of the silence around a stretch's speech, this much is heard."""
    context: float = 0.0
    """At least this much of the earlier speech is heard again."""
    lookahead: float = 0.0
    """After a cut in the middle of speech, this much more is heard."""
    glance: float = 0.0
    """How often speech that has not ended is heard for partials, if it is not English."""
    is_heavy: bool = False
    """Whether a group takes so long that a server should go on with partials meanwhile."""
    is_chained: bool = False
    """Whether encoding a group needs all the work on the one before it."""


class Speech(NamedTuple):
    """The part of a stretch that has a voice, with the first pass's view of the whole stretch."""

    samples: Floats
    start: float
    """The time of the first sample."""
    frames: Frames
    lattice: Lattice
    words: Sequence[str]
    """Its best path's."""
    spans: Doubles = np.zeros((0, 2))
    """When each of those sounds."""


class Part(NamedTuple):
    """One stretch of a group."""

    start: float
    end: float
    reason: Reason | None
    """If it ends a segment."""
    whole: bool
    """False if a cut began or ended it."""
    lattice: Lattice
    speech: Speech | None


class Wording(Protocol):
    """What a stream may say. It is the second pass's view of a `Vocabulary`."""

    @property
    def network(self) -> Network: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def rescoring_lm(self) -> LanguageModel | None: ...

    @property
    def hints(self) -> Hints: ...

    @property
    def grammar(self) -> Any:
        """None unless a grammar restricts the stream."""

    def review(self, lattice: Lattice, whole: bool) -> Lattice: ...


class Group(NamedTuple):
    """Stretches that are heard together. It depends only on the first pass's frames."""

    parts: Sequence[Part]
    vocabulary: Wording
    context: Floats
    """Samples of earlier speech, from the time `context_start` on."""
    context_start: float | None
    ahead: Floats
    """The samples that follow, if the last part was cut off in the middle of speech."""
    is_last: bool
    """Whether the next group may be long in coming, so that no final should wait for it."""


class WrittenWord(Protocol):
    @property
    def word(self) -> str: ...

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    @property
    def written(self) -> str:
        """Its share of the written text."""


class Draft(Protocol):
    """A revised part, which waits for its final. Its spoken words will not change."""

    @property
    def words(self) -> Sequence[WrittenWord]: ...

    @property
    def is_settled(self) -> bool:
        """False while the next group could still change its punctuation."""


class Verdict(NamedTuple):
    """What a final is made from."""

    lattice: Lattice
    """It has been reviewed by the vocabulary."""
    words: Sequence[WrittenWord] | None = None
    confidence: Doubles | None = None
    """These two are of the best path. Without them, the graph and plain rules stand in."""
    language: str | None = None
    unheard: Sequence[tuple[float, float]] = ()
    """When there was a voice for which no words could be found."""
    voices: Sequence[tuple[Doubles, Floats]] = ()
    """With the option `speakers`: the times of some frames, and the voice in each, part by part."""


class Ending(NamedTuple):
    """What a second pass makes of the speech before a pause."""

    words: Sequence[str]
    """In lower case, without punctuation. There is at least one."""
    evidence: Sequence[float]
    weights: Sequence[float]
    """A constant, and one for each number of the evidence. The sum is the log-odds of an end."""
    is_english: bool


class Listener(Protocol):
    """One stream's second pass. It gets the stream's groups in order."""

    @property
    def plan(self) -> Plan: ...

    @property
    def has_true_times(self) -> bool:
        """False if its words are timed by the first pass's labels."""

    @property
    def is_english(self) -> bool | None:
        """Whether the first pass's words are worth showing. None while that is not known."""

    def encode(self, group: Group) -> Steps[Any]:
        """The work on a group that has speech, as far as it needs no earlier words.

        Unless the plan `is_chained`, these steps may run on another thread, ahead of their turn.
        """

    def revise(self, group: Group, encoded: Any) -> Steps[list[Draft]]:
        """A draft for each part. `encoded` is None if the group has no speech."""

    def conclude(self, drafts: Sequence[Any], vocabulary: Wording, reason: Reason) -> Verdict:
        """For the drafts of one segment."""

    def glance(
        self, samples: Floats, start: float, frames: Frames, vocabulary: Wording
    ) -> Steps[list[Any]]:
        """Words for a partial, from speech that goes on and the first pass's frames of it.

        It changes no draft and no final.
        """

    def ending(self, samples: Floats) -> Steps[Ending | None]:
        """For speech that ends in a pause, if it has words. Only the samples decide the result."""


class SecondPass(Protocol):
    """What the streams of a model share."""

    @property
    def tells_speakers(self) -> bool: ...

    def listener(self, options: StreamOptions) -> Listener: ...

    def warm_up(self, vocabulary: Wording, seconds: float = 0.1) -> None:
        """Run each of its kernels, on so much sound if it `is_heavy`."""
