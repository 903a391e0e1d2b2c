"""What every second pass offers: audio, context and a vocabulary in, and a word graph out.

Each stretch of the first pass arrives as a `Part`, in a `Group` that is heard as one. A stream's
`Listener` makes a `Draft` of each part, and later one `Verdict` of a segment's drafts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.events import Reason
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps
from streamdp.language.automaton import LanguageModel
from streamdp.language.grammar.compiled import CompiledGrammar
from streamdp.language.hints import Hints
from streamdp.language.network import Network
from streamdp.lattice.graph import Lattice
from streamdp.options import StreamOptions
from streamdp.search.settings import Settings

RATE = 16000


class Plan(NamedTuple):
    """How a second pass wants speech cut and grouped. The numbers are seconds."""

    shortest: float
    longest: float
    """Unbroken speech is cut at its first short pause after `shortest`, or else at `longest`."""
    group: float
    """Stretches wait until they hold this much speech, and are then heard together."""
    largest_group: float
    before: float
    after: float
    """This much silence is heard before a stretch's speech, and after it."""
    context: float = 0.0
    """About this much of the earlier speech is heard again, where a sentence goes on."""
    lookahead: float = 0.0
    """After a cut in the middle of speech, this much more is heard."""
    glance: float = 0.0
    """How often speech that has not ended is heard for partials, if it is not English."""
    keeps_digits: bool = False
    """Whether no cut may fall between two digits. Parakeet invents the rest of half a number."""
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
    """The words of the graph's best path."""
    spans: Doubles = np.zeros((0, 2))
    """The start and end of each of `words`."""


class Part(NamedTuple):
    """One stretch of a group, as far as the second pass needs to know it."""

    start: float
    end: float
    reason: Reason | None
    """Why the segment ends here, or None if it goes on."""
    whole: bool
    """False if a cut began or ended it."""
    lattice: Lattice
    """The first pass's graph."""
    speech: Speech | None


class Wording(Protocol):
    """What a stream may say: the second pass's view of a `Vocabulary`, which is a layer above."""

    @property
    def network(self) -> Network: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def rescoring_lm(self) -> LanguageModel | None: ...

    @property
    def hints(self) -> Hints: ...

    @property
    def grammar(self) -> CompiledGrammar | None: ...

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
    is_urgent: bool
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
        """Its *share* of the written text, which is empty for the later words of "$25"."""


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
    """The segment's graph, already reviewed by the vocabulary."""
    words: Sequence[WrittenWord] | None = None
    """The best path's words with their written text. Without them, plain rules write it."""
    confidence: Doubles | None = None
    """Each best word's confidence. Without it, that is read from the graph."""
    language: str | None = None
    unheard: Sequence[tuple[float, float]] = ()
    """When there was a voice for which no words could be found."""
    voices: Sequence[tuple[Doubles, Floats]] = ()
    """With the option `speakers`: the times of some frames, and the voice in each, part by part."""


class Ending(NamedTuple):
    """What a second pass makes of the speech before a pause."""

    words: Sequence[str]
    """At least one word, in lower case and without punctuation."""
    evidence: Sequence[float]
    weights: Sequence[float]
    """A logistic regression from `evidence` to the end of a turn, with its bias first."""
    is_english: bool


class Listener(Protocol):
    """One stream's second pass. It gets the stream's groups in order."""

    @property
    def plan(self) -> Plan: ...

    @property
    def has_spikes(self) -> bool:
        """Whether its words are timed by the first pass's CTC spikes, and so need widening."""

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
        """Join the drafts of one segment for its final."""

    def glance(
        self, samples: Floats, start: float, frames: Frames, vocabulary: Wording
    ) -> Steps[list[Any]]:
        """Words for a partial, from speech that goes on and the first pass's frames of it.

        It changes no draft and no final.
        """

    def ending(self, samples: Floats) -> Steps[Ending | None]:
        """Judge speech that ends in a pause, from its samples alone. None if it has no words."""


class SecondPass(Protocol):
    """A network that hears speech again. All the streams of a model share it."""

    @property
    def tells_speakers(self) -> bool: ...

    def listener(self, options: StreamOptions) -> Listener: ...

    def warm_up(self, vocabulary: Wording, seconds: float = 0.1) -> None:
        """Run each of its kernels, on so much sound if it `is_heavy`."""
