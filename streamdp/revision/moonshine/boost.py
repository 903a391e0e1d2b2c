"""Steers the beam search towards some phrases, by a tree of their word pieces.

Each piece of a phrase gets part of its bonus at once, so that the phrase stays in the beam. A
hypothesis that then leaves the phrase unfinished pays that back.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamdp.language.hints import Hint
from streamdp.revision.moonshine.pieces import Pieces
from streamdp.writing.marks import capitalised

MOST_BONUS = 7.0
"""More would let a phrase take the place of words that sound nothing like it."""
_FIRST_SHARE = 0.6
"""A phrase's first piece gets this share of its bonus, since that is its least likely part."""


@dataclass(slots=True, eq=False)
class _Node:
    """The beginning of one or more phrases."""

    advance: float = 0.0
    """What it has been paid so far."""
    earned: float = 0.0
    """What it keeps if a word ends here."""
    hint: Hint | None = None
    children: dict[int, "_Node"] = field(default_factory=dict)


class Match(NamedTuple):
    node: _Node
    said: tuple[Hint, ...] = ()
    """A phrase earns only as often as the first pass may have heard it, or it would be repeated."""


class Boost:
    def __init__(self, pieces: Pieces, counts: Mapping[Hint, int]) -> None:
        """The phrases' words are also taken with capitals."""
        self._texts, self._counts, self._root = pieces.texts, counts, _Node()
        self.start, self.is_active = Match(self._root), bool(counts)
        for hint in counts:
            words, capitals = hint.written, tuple(map(capitalised, hint.written))
            for spelling in dict.fromkeys((words, capitals, (capitals[0], *words[1:]))):
                if pieces.can_spell("".join(spelling)):
                    self._add(pieces.of_words(spelling), hint)

    def wanted(self, match: Match) -> Iterable[int]:
        """Pieces to try, however unlikely the network finds them."""
        return (*match.node.children, *self._root.children)

    def follow(self, match: Match, piece: int) -> tuple[float, Match]:
        """The gain in score from one more piece, and the match after it."""
        node, said = match
        if (after := node.children.get(piece)) is not None:
            return after.advance - node.advance, Match(after, said)
        if node is self._root:
            return 0.0, match
        after, hint = self._root.children.get(piece, self._root), node.hint
        gain = after.advance - node.advance
        if hint and said.count(hint) < self._counts[hint] and not self._texts[piece][:1].isalnum():
            return gain + node.earned, Match(after, (*said, hint))
        return gain, Match(after, said)

    def _add(self, pieces: tuple[int, ...], hint: Hint) -> None:
        node, bonus = self._root, min(hint.bonus, MOST_BONUS)
        for at, piece in enumerate(pieces):
            rest = (len(pieces) - 1 - at) / max(len(pieces) - 1, 1)
            node = node.children.setdefault(piece, _Node())
            node.advance = max(node.advance, bonus * (1 - (1 - _FIRST_SHARE) * rest))
        node.earned, node.hint = bonus, hint
