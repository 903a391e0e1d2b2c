"""The automaton that favours phrases: a trie with the failure links of Aho and Corasick
("Efficient String Matching", 1975).

Each word of a phrase earns its gain at once, so that the beam keeps the phrase while it is being
said. The gain is only lent until the phrase is complete: a state's back-off and final weights take
back what is lent in it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, frozen
from streamdp.language.automaton import NO_STATE, Automaton, pack


class Step(NamedTuple):
    """One word of a phrase."""

    word: int
    gain: float
    log_prob: float
    """What the language model is expected to give it."""


@dataclass(slots=True, eq=False)
class _Node:
    step: Step
    total: float
    """The gains of the words so far: those of the phrase that ends here, or else the highest."""
    complete: bool = False
    children: dict[int, "_Node"] = field(default_factory=dict)
    shorter: "_Node | None" = None
    """The longest end of these words that also begins a phrase."""
    earned: float = 0.0
    """The boost that the last word has earned for good."""
    kept: float = 0.0
    """The boost that all the words have earned for good."""
    lent: float = 0.0


def compile_boost(phrases: Iterable[Sequence[Step]]) -> tuple[Automaton, Floats]:
    """The automaton, and for each arc its gain plus the word's expected log-probability."""
    nodes = _linked(_trie(phrases))
    states = {node: number for number, node in enumerate(nodes)}
    arcs, expected, backoffs = [], [], []
    for node in nodes:
        row = {}
        for word, child in sorted(node.children.items()):
            target = _still_open(child)
            row[word] = child.earned + target.lent - node.lent, states[target]
            expected.append(row[word][0] + child.step.log_prob)
        arcs.append(row)
        if node.shorter is None:
            backoffs.append((0.0, NO_STATE))
        else:
            target = _still_open(node.shorter)
            backoffs.append((target.lent - node.lent, states[target]))
    automaton = pack(arcs, [-node.lent for node in nodes], backoffs)
    return automaton, frozen(np.array(expected, np.float32))


def _trie(phrases: Iterable[Sequence[Step]]) -> _Node:
    root = _Node(Step(-1, 0.0, 0.0), 0.0)
    for phrase in phrases:
        node, total = root, 0.0
        for step in phrase:
            total += step.gain
            if step.word not in node.children:
                node.children[step.word] = _Node(step, total)
            node = node.children[step.word]
            if not node.complete:
                node.total = max(node.total, total)
        node.total = max(node.total, total) if node.complete else total
        node.complete = True
    return root


def _linked(root: _Node) -> list[_Node]:
    """Link every node and settle its accounts. Return those that have children, the root first."""
    nodes = [root]
    for parent in nodes:  # Breadth first, so a shorter match is always done already.
        for word, node in parent.children.items():
            other = parent.shorter
            while other is not None and word not in other.children:
                other = other.shorter
            node.shorter = shorter = root if other is None else other.children[word]
            node.earned = node.total - parent.kept if node.complete else shorter.earned
            node.kept = parent.kept + node.earned
            node.lent = max(node.total - node.kept, shorter.lent, 0.0)
            if node.children:
                nodes.append(node)
    return nodes


def _still_open(node: _Node) -> _Node:
    """A finished phrase needs no state of its own, and without one hypotheses merge sooner."""
    while not node.children and node.shorter is not None:
        node = node.shorter
    return node
