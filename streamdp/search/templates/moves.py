"""A network as a list of moves, each of which matches one label: what level 2 works on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles, Ints, Records, kernel
from streamdp.language.automaton import NO_STATE
from streamdp.language.network import Language, Network, at_end
from streamdp.lattice.graph import NO_WORD
from streamdp.search.column import HYPOTHESIS
from streamdp.search.settings import Limits
from streamdp.search.words import word_end

MOVE = np.dtype(
    [
        ("source", "i4"),
        ("target", "i4"),
        ("label", "i4"),
        ("word", "i4"),  # NO_WORD on all but the last move of a word with several labels.
        ("language", "f8"),
        ("score", "f8"),
    ]
)
_EXIT = np.dtype([("word", "i8"), ("language", "f8"), ("score", "f8"), ("state", "i8")])
NEAR_STATES = 200
"""A grammar with no more states is searched whole. Of a larger one, so many near the start are
searched, and those that one-pass DP has reached."""


class Moves(NamedTuple):
    """States are numbered from 0, where the segment begins."""

    moves: Records
    """Sorted by target."""
    first_move: Ints
    final_language: Doubles
    final_score: Doubles


class Unfolder:
    """Asks the language model once about each state, and keeps the answers."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self._language, self._limits = network.language, limits
        self._spellings = _spellings(network.language)
        self._known: dict[int, tuple[Records, float, float]] = {}

    def near(self, start: int) -> list[int]:
        states = {start: None}
        waiting = [start]
        for state in waiting:
            for target in self._exits(state)[0]["state"].tolist():
                if target not in states and target != NO_STATE and len(states) < NEAR_STATES:
                    states[target] = None
                    waiting.append(target)
        return waiting

    def moves(self, states: Iterable[int]) -> Moves:
        """The moves among these states. A word of several labels adds states after them."""
        numbers = {state: number for number, state in enumerate(states)}
        count, rows = len(numbers), []
        for state, number in numbers.items():
            exits = zip(self._spellings, self._exits(state)[0].tolist(), strict=True)
            for labels, (word, language, score, target) in dict.fromkeys(exits):
                if target in numbers:
                    source = number
                    for label in labels[:-1]:
                        rows.append((source, count, label, NO_WORD, 0.0, 0.0))
                        source, count = count, count + 1
                    rows.append((source, numbers[target], labels[-1], word, language, score))
        moves = np.array(sorted(rows, key=lambda row: row[1]), MOVE)
        finals = np.full((2, count), -np.inf)
        finals[:, : len(numbers)] = np.array([self._exits(state)[1:] for state in numbers]).T
        first_move = moves["target"].searchsorted(np.arange(count + 1)).astype(np.int32)
        return Moves(moves, first_move, finals[0], finals[1])

    def _exits(self, state: int) -> tuple[Records, float, float]:
        if state not in self._known:
            if len(self._known) > 10 * NEAR_STATES:
                self._known.clear()
            exits, hyp = np.empty(len(self._spellings), _EXIT), np.zeros(1, HYPOTHESIS)
            hyp["state"] = state
            self._known[state] = exits, *_find_exits(self._language, self._limits, hyp, exits)
        return self._known[state]


def _spellings(language: Language) -> list[tuple[int, ...]]:
    """The labels of each leaf."""
    nodes = language.tree.nodes.tolist() + language.boost_tree.nodes.tolist()
    paths: dict[int, tuple[int, ...]] = {}
    leaves: dict[int, tuple[int, ...]] = {}
    for node, (_, first_child, child_end, first_leaf, own_leaf_end, _) in enumerate(nodes):
        path = paths.get(node, ())
        paths |= {child: (*path, nodes[child][0]) for child in range(first_child, child_end)}
        leaves |= dict.fromkeys(range(first_leaf, own_leaf_end), path)
    return [leaves[leaf] for leaf in range(len(leaves))]


@kernel
def _find_exits(
    language: Language, limits: Limits, hyps: Records, exits: Records
) -> tuple[float, float]:
    """Where each leaf leads. It returns the log-probability and the score of ending instead."""
    for leaf in range(len(exits)):
        way = exits[leaf]
        way.word, way.language, way.score, way.state = word_end(language, limits, hyps[0], leaf)
    log_prob, forfeit = at_end(language, hyps[0].state)
    return np.float64(log_prob), limits.lm_weight * (log_prob + forfeit)
