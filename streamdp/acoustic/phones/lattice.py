"""Unconstrained phone recognition: a CTC model's scores as a lattice of ranked candidates."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.compiling import Doubles
from streamdp.language.lexicon.phoneset import BOUNDARY
from streamdp.language.tokens import Tokens
from streamdp.options import PhoneSegment

CANDIDATES = 5
NOTHING = "-"
_AUDIBLE = 0.02
"""A phone this likely gets a segment, even where the blank is likelier."""
_MAX_COST = 9.0
_LONGEST_RUN = 3000
"""Frames without a quiet one, after which they are cut anyway."""


def phone_lattice(
    pieces: Iterable[Frames], tokens: Tokens, candidates: int = CANDIDATES
) -> Iterator[PhoneSegment]:
    """With one candidate it is the best string of phones, with no segment for "nothing"."""
    names = list(tokens.names)
    names[tokens.blank] = NOTHING
    if tokens.boundary is not None:
        names[tokens.boundary] = BOUNDARY
    for frames in _cut_at_quiet(pieces, tokens.blank):
        for first, end, chances in _segments(_chances(frames), tokens.blank):
            ranked = np.argsort(-chances, kind="stable")[:candidates].tolist()
            costs = np.log(chances.sum() / chances[ranked].clip(min=1e-300)).round(2).tolist()
            kept = [(names[a], b) for a, b in zip(ranked, costs, strict=True) if b <= _MAX_COST]
            if any(name != NOTHING for name, _ in kept):
                times = frames.times[(first, end - 1), (0, 1)].clip(min=0).round(3).tolist()
                yield PhoneSegment(kept, *times)


def _cut_at_quiet(pieces: Iterable[Frames], blank: int) -> Iterator[Frames]:
    """The same frames, cut only after quiet ones."""
    held = None
    for piece in pieces:
        held = piece if held is None else held + piece
        quiet = np.flatnonzero(_leaders(_chances(held), blank) == blank)
        end = len(held) if len(held) > _LONGEST_RUN + len(piece) else quiet.max(initial=-1) + 1
        yield held[:end]
        held = held[end:]
    if held is not None:
        yield held


def _chances(frames: Frames) -> Doubles:
    chances = np.exp(frames.scores - frames.scores.max(axis=1, keepdims=True), dtype=np.float64)
    return chances / chances.sum(axis=1, keepdims=True)


def _leaders(chances: Doubles, blank: int) -> np.ndarray:
    """Each frame's likeliest phone, or the blank if none is audible."""
    chances = chances.copy()
    chances[:, blank] = _AUDIBLE
    return chances.argmax(axis=1)


def _segments(chances: Doubles, blank: int) -> Iterator[tuple[int, int, Doubles]]:
    """Runs of frames with one leader, and the chance that each label was said in them."""
    leaders = [*_leaders(chances, blank).tolist(), blank]
    wins = (chances.argmax(axis=1) != blank).tolist()
    first = 0
    for end in range(1, len(leaders)):
        # A blank between two wins of one phone makes it two phones.
        same = leaders[end] == leaders[first] != blank
        if same and not (wins[end] and not wins[end - 1] and any(wins[first:end])):
            continue
        if leaders[first] != blank:
            run = chances[first:end].copy()
            # What the neighbours' phones get at the edges is their own sound, not this one.
            for edge, neighbour in ((0, leaders[first - 1]), (-1, leaders[end])):
                if neighbour not in (blank, leaders[first]):
                    run[edge, blank] += run[edge, neighbour]
                    run[edge, neighbour] = 0.0
            nothing = run[:, blank].prod()
            said = (run + run[:, blank, None]).prod(axis=0) - nothing
            said[blank] = nothing
            yield first, end, said
        first = end
