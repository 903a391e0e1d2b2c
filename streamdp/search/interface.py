"""What every search algorithm offers. Times here count frames from the search's last `begin`.

To a search, a segment is one such run. With a second pass, that is only a stretch of a final.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

from streamdp.acoustic.frames import Frames
from streamdp.events import Edit
from streamdp.kernels.compiling import Records
from streamdp.language.network import Network
from streamdp.lattice.graph import Lattice
from streamdp.search.settings import Settings


class Guess(NamedTuple):
    words: list[tuple[str, int, int]]
    """Each with its first frame and the one after its last."""
    stable: int
    """How many leading words all committed hypotheses share."""
    written: list[str] | None = None
    """What the model wrote for each word, if it has capitals or punctuation of its own."""


@dataclass(slots=True)
class StreamStats:
    """Running totals of one stream's work."""

    seconds: float = 0.0
    frames: int = 0
    states: int = 0
    """Hypotheses that survived pruning, summed over the committed frames."""
    count_trees: bool = False
    """Set it to count the active `arcs` of the lexical tree and the active copies of it, `trees`,
    as Ney and Ortmanns do. That takes `counting_seconds`."""
    arcs: int = 0
    trees: int = 0
    counting_seconds: float = 0.0
    graph_arcs: int = 0
    cpu: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(
            ("input", "acoustic", "search", "revision", "graph"), 0.0
        )
    )


class Search(Protocol):
    def begin(self) -> None:
        """Start a segment."""

    def step(self, frames: Frames, stats: StreamStats) -> list[int]:
        """Commit frames, and return the number of hypotheses alive after each.

        It stops early, after at least one frame, when the segment has outgrown its memory.
        """

    @property
    def full(self) -> bool:
        """Whether the segment has outgrown its memory and must end."""

    def partial(self, tail: Frames) -> Guess:
        """The best words if the provisional frames `tail` came next. It leaves no trace."""

    def finish(self) -> Lattice:
        """The segment's word graph. `begin` must follow."""

    def cut(self, earliest: int) -> Lattice | None:
        """End the segment at the best path's first word boundary that follows the stable words and
        is not before frame `earliest`, if there is one.

        The graph's last node is that boundary. A new segment has then begun there, in the middle
        of the sentence, and the frames since must be stepped again.
        """


@runtime_checkable
class Aligner(Protocol):
    """A search that can tell how each word matched its input."""

    def align(self, frames: Frames, lattice: Lattice, arcs: Records) -> list[list[Edit]]:
        """For some arcs of the graph that it made from these frames."""


SearchFactory = Callable[[Network, Settings], Search]
