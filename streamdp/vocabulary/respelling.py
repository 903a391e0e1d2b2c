"""Gives phrases back as the user spelt them.

The search knows only the model's "new" and "york". They become "New York" where they stand
together, and stay as they are in "a new car". The longest phrase that starts first wins.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamdp.lattice.graph import NO_WORD, Lattice, own_words

Words = tuple[str, ...]


class _Link(NamedTuple):
    source: int
    target: int
    arc: int
    label: Any
    """None on an arc without a word."""


class Respelling:
    def __init__(self, spellings: Mapping[Words, Words]) -> None:
        """From each phrase in the model's words to as many words in the user's spelling."""
        changed = {
            word
            for plain, spelt in spellings.items()
            for word, other in zip(plain, spelt, strict=True)
            if word != other
        }
        # A phrase that is spelt the model's way matters only if it overrules another.
        self._spellings = {k: v for k, v in spellings.items() if not changed.isdisjoint(k)}
        self._words = set(chain.from_iterable(self._spellings))
        self._beginnings = {key[:end] for key in self._spellings for end in range(1, len(key))}
        self._endings = {key[start:] for key in self._spellings for start in range(len(key))}

    def of_words(self, words: Sequence[str]) -> list[str]:
        if self._words.isdisjoint(words):
            return list(words)
        spelt: list[str] = []
        while len(spelt) < len(words):
            spelt += self._match(words, len(spelt))[0]
        return spelt

    def settled(self, words: Sequence[str]) -> int:
        """How many leading words keep their spelling, whatever comes after the last."""
        count = len(words) if self._words.isdisjoint(words) else 0
        while count < len(words):
            spelt, open_ended = self._match(words, count)
            if open_ended:
                break
            count += len(spelt)
        return count

    def of_graph(self, lattice: Lattice) -> Lattice:
        """Every path spelt as `of_words` would. Nodes are split where paths disagree on that."""
        if not self._spellings:
            return lattice
        lattice = own_words(lattice)
        if self._words.isdisjoint(lattice.words):
            return lattice
        rows = enumerate(lattice.arcs[["source", "target", "word"]].tolist())
        links = [
            _Link(source, target, arc, None if word == NO_WORD else lattice.words[word])
            for arc, (source, target, word) in rows
        ]
        links = _reversed(_transduce(_reversed(links), self._look_ahead))
        return _rebuilt(lattice, _transduce(links, _spend))

    def _match(self, words: Sequence[str], start: int) -> tuple[Words, bool]:
        """The spelling of the longest phrase or else the word at `start`, and whether a longer
        phrase could still follow from words yet to come."""
        spelt: Words = (words[start],)
        for end in range(start + 1, len(words) + 1):
            key = tuple(words[start:end])
            spelt = self._spellings.get(key, spelt)
            if key not in self._beginnings:
                return spelt, False
        return spelt, True

    def _look_ahead(self, following: Words, word: str) -> tuple[Words, Words]:
        """Read backwards: the spelling of what starts at `word`, and the words worth recalling."""
        words = (word, *following)
        spelt, _ = self._match(words, 0)
        while words and words not in self._endings:
            words = words[:-1]
        return spelt, words


def _spend(owed: Words, starting_here: Words) -> tuple[str, Words]:
    """Read forwards: finish the phrase under way before starting another."""
    spelt = owed or starting_here
    return spelt[0], spelt[1:]


def _transduce(links: list[_Link], step: Callable[[Words, Any], tuple[Any, Words]]) -> list[_Link]:
    """Relabel each path from left to right. A node is split by the states that reach it."""
    links = sorted(links, key=lambda link: link.target)
    end = links[-1].target
    copies: dict[int, dict[Words, int]] = {min(link.source for link in links): {(): 0}}
    result, nodes = [], 1
    for source, target, arc, label in links:
        reached = copies.setdefault(target, {})
        for state, copy in copies[source].items():
            output, after = (None, state) if label is None else step(state, label)
            if (after := () if target == end else after) not in reached:
                reached[after], nodes = nodes, nodes + 1
            result.append(_Link(copy, reached[after], arc, output))
    return result


def _reversed(links: Iterable[_Link]) -> list[_Link]:
    return [_Link(-target, -source, arc, label) for source, target, arc, label in links]


def _rebuilt(lattice: Lattice, links: list[_Link]) -> Lattice:
    sources, targets, numbers, labels = zip(
        *sorted(links, key=lambda link: (link.target, link.arc)), strict=True
    )
    arcs = lattice.arcs[list(numbers)]
    times = np.full(targets[-1] + 1, lattice.times[0])
    times[list(targets)] = lattice.times[arcs["target"]]
    words: dict[str, int] = {}
    arcs["source"], arcs["target"] = sources, targets
    arcs["word"] = [NO_WORD if w is None else words.setdefault(w, len(words)) for w in labels]
    return Lattice(times, arcs, list(words), lattice.lm_weight)
