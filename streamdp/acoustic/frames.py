"""What passes from a scorer to a search."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from streamdp.acoustic.joiner import CompiledJoiner
    from streamdp.language.tokens import Tokens


@dataclass(frozen=True, slots=True)
class Frames:
    """Consecutive frames of input, one row each."""

    scores: NDArray[Any]
    """[frames, labels], C-contiguous. Natural-log scores in float32, higher is better, unless
    the search that reads them says otherwise."""
    times: NDArray[np.float64]
    """[frames, 2]: start and end, in seconds from the scorer's first input. Frames of padding lie
    before 0 or past the input's end."""
    speech: NDArray[np.bool_]
    """[frames]: false in a pause."""
    gains: NDArray[np.float32] | None = None
    """[frames]: the factors by which the scorer levelled their samples, if it does that."""

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice) -> "Frames":
        gains = None if self.gains is None else self.gains[rows]
        return Frames(self.scores[rows], self.times[rows], self.speech[rows], gains)

    def __add__(self, later: "Frames") -> "Frames":
        if not len(later) or not len(self):
            return self if len(self) else later
        return Frames.join((self, later))

    @staticmethod
    def join(parts: Sequence["Frames"]) -> "Frames":
        gains = [part.gains for part in parts if part.gains is not None]
        return Frames(
            np.concatenate([part.scores for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.speech for part in parts]),
            np.concatenate(gains) if gains else None,
        )


NO_FRAMES = Frames(np.zeros((0, 0), np.float32), np.zeros((0, 2)), np.zeros(0, np.bool_))


@dataclass(frozen=True, slots=True)
class Block:
    """One step of a scorer. Its arrays are the receiver's to keep."""

    frames: Frames
    committed: int
    """This many leading frames are final. The rest are provisional: the next block starts with
    them, scored again with more look-ahead."""


class Scorer(Protocol):
    """Turns one stream's samples into frames.

    The blocks depend only on the samples, never on how they were cut into calls.
    """

    @property
    def wanted(self) -> int:
        """No block can come before this many more samples. 0 if that is not known."""

    def feed(self, samples: NDArray[np.float32]) -> Iterator[Block]:
        """Take mono samples in [-1, 1] at the model's rate, and score every whole chunk."""

    def finish(self) -> Iterator[Block]:
        """Commit all that is left. The scorer is not used again."""


class EagerScorer(ABC):
    """A scorer that can give a block between two of its usual ones."""

    @abstractmethod
    def look_at(self, seconds: float) -> None:
        """If the next block would reach well past this time, and all is quiet, give one sooner."""

    @abstractmethod
    def await_voice(self) -> None:
        """If a voice begins before the next usual block, give a block at once."""


class AcousticModel(Protocol):
    """What the scorers of all streams share."""

    @property
    def rate(self) -> int:
        """Samples per second."""

    @property
    def frame_seconds(self) -> float: ...

    def scorer(self, latency: str) -> Scorer:
        """A scorer for a new stream, at the preset `low`, `balanced` or `accurate`."""


class Prediction(NamedTuple):
    """What a transducer's predictor makes of the tokens so far."""

    vector: NDArray[np.float32]
    """[width], for the joiner."""
    state: Any
    """Whatever the predictor needs in order to go on."""


class Transducer(Protocol):
    """The predictor and the joiner, which all streams share.

    A transducer's scores depend on the tokens so far. So its frames hold the encoder's vectors,
    and the search asks for the scores that its hypotheses need.
    """

    @property
    def history(self) -> int | None:
        """How many of the last tokens the predictor sees, or None if it sees them all."""

    @property
    def symbols_per_frame(self) -> int:
        """The most tokens in one frame. A frame ends with a blank, or with the last of these."""

    @property
    def durations(self) -> int:
        """If it predicts how many frames a token or a blank lasts, the number of choices, which
        count from 0 frames. Otherwise 0."""

    @property
    def compiled(self) -> "CompiledJoiner | None":
        """A kernel that gives the scores of `join`, if this is a joiner that it can compute."""

    def start(self) -> Prediction:
        """The prediction before any token."""

    def predict_each(self, before: Sequence[Prediction], tokens: Sequence[int]) -> list[Prediction]:
        """Each prediction after one more token. No result depends on the others."""

    def join(
        self, frames: NDArray[np.float32], vectors: NDArray[np.float32]
    ) -> NDArray[np.float32]:
        """Logits [rows, tokens + durations], for as many rows of frames and of predictions."""


def blanks_of(transducer: Transducer, tokens: "Tokens") -> tuple[int, int]:
    """The two tokens that write nothing and leave the predictor as it is. They may be the same.

    A stateless predictor (icefall's) is decoded with `<unk>` as a second blank, as sherpa-onnx
    does. NeMo's LSTM was trained to read `<unk>` like any other token.
    """
    is_blank = transducer.history is not None and "<unk>" in tokens.names
    return tokens.blank, tokens.names.index("<unk>") if is_blank else tokens.blank


def score_whole(scorer: Scorer, samples: NDArray[np.float32]) -> list[Frames]:
    """The committed frames of each block of a whole recording."""
    blocks = [*scorer.feed(samples), *scorer.finish()]
    return [block.frames[: block.committed] for block in blocks]


def regular_times(first: int, count: int, frame_seconds: float) -> NDArray[np.float64]:
    """`Frames.times` for `count` evenly spaced frames, from frame number `first`."""
    return (np.arange(first, first + count)[:, None] + np.arange(2)) * frame_seconds
