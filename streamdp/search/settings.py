"""The tuned numbers of a model."""

from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct
from msgspec.structs import replace

from streamdp.language.network import LOOKAHEADS

MAX_WORD_BEAM_FACTOR = 1.5
"""The word beam follows a stream's `beam` only this far. `max_active` does not bound word ends, and
each enters a copy of the tree: without a limit, one stream could hold a worker for many seconds."""

_Positive = Annotated[float, Meta(gt=0)]
_Weight = Annotated[float, Meta(ge=-1000, le=1000)]


class Settings(Struct, frozen=True, kw_only=True):
    """Scores are in nats. The defaults suit a CTC model with a large vocabulary. Each kind of
    acoustic model adjusts them, and a model folder stores its own."""

    lm_weight: Annotated[float, Meta(gt=0, le=1000)] = 0.6
    word_bonus: _Weight = 0.0
    blank_penalty: _Weight = 0.5
    """On unfamiliar speech a CTC model says blank too often, and words go missing."""
    boundary_penalty: _Weight = 4.0
    """The price of starting a word without the word-boundary token before it."""
    garbage_penalty: _Weight = 1.5
    """Each sound that `[unk]` takes scores this much below the best label there."""
    edit_weight: Annotated[float, Meta(gt=0, le=1000)] = 0.8
    """With phones as input, the weight of changed, added and dropped phones' log-probabilities."""
    silence_penalty: _Weight = 5.0
    """The price of each pause that the HMM search puts between words."""
    filler_penalty: _Weight = 20.0
    """The price of each noise that the HMM search puts between words."""
    conditioning: Literal["word", "time"] = "word"
    """What a copy of the tree stands for in the HMM search: a history, or a start time."""
    dominance_margin: Annotated[float, Meta(ge=0)] = 0.0
    """By which a hypothesis must lose in subtree dominance. From `beam` up, that is off."""
    recombination: Literal["sum", "best"] = "sum"
    """What a transducer's tokens score: all the ways to place them in time, or the best one."""
    merge_tokens: Annotated[int, Meta(ge=0, le=4)] = 4
    """If a transducer's predictor sees all earlier tokens, word ends still recombine when so many
    last ones agree. Otherwise old rivals would fill the beam. 0 turns that off."""
    beam: _Positive = 11.0
    word_beam: _Positive = 8.0
    """How far a word's end may fall behind the best that ends in the same frame."""
    max_active: Annotated[int, Meta(ge=1, le=2**31)] = 400
    lookahead: Literal["none", "unigram", "full"] = "full"
    graph_beam: _Positive = 10.0
    graph_density: _Positive = 14.0
    """The most arcs in a word graph for each word of its best path."""
    posterior_scale: _Positive = 1.0
    calibration: Annotated[tuple[float, ...], Meta(max_length=4)] = ()
    segment_seconds: Annotated[float, Meta(ge=5)] = 30.0
    """The length at which a segment is cut."""

    def with_beam(self, beam: float | None, max_active: int | None) -> "Settings":
        """These settings with the `beam` and `max_active` that a stream asks for, if it does."""
        beam = beam or self.beam
        word_beam = self.word_beam * min(beam / self.beam, MAX_WORD_BEAM_FACTOR)
        return replace(
            self, beam=beam, word_beam=word_beam, max_active=max_active or self.max_active
        )

    def limits(self) -> "Limits":
        return Limits(
            float(self.lm_weight),
            float(self.word_bonus),
            float(self.beam),
            float(self.word_beam),
            int(self.max_active),
            LOOKAHEADS.index(self.lookahead),
        )


class Limits(NamedTuple):
    """The settings that the kernels of every search read."""

    lm_weight: float
    word_bonus: float
    beam: float
    word_beam: float
    max_active: int
    lookahead_kind: int
