"""Compiles a grammar's rules into a deterministic automaton over its words.

The rules are first expanded into a network with empty moves, from right to left. A rule is
expanded once for each state that follows it, so one that calls itself last meets its own
expansion and becomes a loop. Weighted subset construction (Mohri, "Finite-State Transducers in
Language and Speech Processing", 1997) then leaves one arc for each word in each state.
"""

import heapq
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from streamdp.errors import LimitError, RequestError
from streamdp.language.grammar.jsgf_syntax import shortened
from streamdp.language.grammar.rules import (
    Choice,
    Expansion,
    Reference,
    Repeat,
    Rules,
    Series,
    Tagged,
    Token,
)

MAX_STATES = 110_000
"""The expanded network has about one state for each word of each use of each rule."""
_MAX_PARTS = 150_000
MAX_STEPS = 600_000
_PARTS_FOR_A_CALL, _STEPS_FOR_A_STATE = 3, 4
"""Work is counted in proportion to its time, so that any refusal comes within a second."""
_WEIGHTINGS = 16
"""Rival paths through a weighted loop may drift apart for ever. So once the same states have come
with this many sets of weights, the nearest of those serves for any other."""
_END = 0

Subset = tuple[tuple[int, float], ...]
"""States of the network, each with how far it is behind the best."""


class NotFinite(RequestError):
    """A grammar that no finite automaton is built for: a rule calls itself before its end."""


@dataclass(frozen=True, eq=False)
class Sentences:
    """A deterministic automaton that starts in state 0. Its weights are natural logs."""

    arcs: list[dict[str, tuple[float, int]]]
    finals: list[float]
    """-inf where no sentence ends."""

    @property
    def words(self) -> list[str]:
        return sorted({word for arcs in self.arcs for word in arcs})

    def without(self, words: Collection[str]) -> "Sentences":
        """With no arc for these words, nor any that leads to no sentence's end."""
        sources: list[list[int]] = [[] for _ in self.arcs]
        for state, arcs in enumerate(self.arcs):
            for target in {target for word, (_, target) in arcs.items() if word not in words}:
                sources[target].append(state)
        waiting = [state for state, weight in enumerate(self.finals) if weight > -math.inf]
        alive = set(waiting)
        while waiting:
            found = [source for source in sources[waiting.pop()] if source not in alive]
            alive.update(found)
            waiting += found
        if not words and len(alive) == len(self.arcs):
            return self
        kept = [
            {word: arc for word, arc in arcs.items() if word not in words and arc[1] in alive}
            for arcs in self.arcs
        ]
        return Sentences(kept, self.finals)


def compile_rules(rules: Rules) -> Sentences:
    return _Subsets(_Network(rules)).sentences()


class _Call(NamedTuple):
    rule: str
    entry: int
    after: int


class _Network:
    """A state says one word and goes on to one state, or has only empty moves."""

    def __init__(self, rules: Rules) -> None:
        self.word: list[tuple[str, int] | None] = [None]
        self.moves: list[list[tuple[int, float]]] = [[]]
        self.rule = [rules.public[0]]
        """Whose text each state comes from."""
        self._bodies, self._current = rules.bodies, rules.public[0]
        self._entries: dict[tuple[str, int], int] = {}
        self._calls: list[_Call | str] = []
        self._parts = 0
        public = tuple(map(Reference, rules.public))
        self.start = self._expand(Choice(public, (0.0,) * len(public)), _END)
        self._expand_calls()

    def _expand_calls(self) -> None:
        """Depth first. A rule's name on the stack marks where its expansion ends."""
        under_way: set[str] = set()
        while self._calls:
            call = self._calls.pop()
            if isinstance(call, str):
                under_way.remove(call)
                continue
            if call.rule in under_way:
                raise NotFinite(
                    f"the rule <{shortened(call.rule)}> refers to itself before its end. Only "
                    "right recursion can be compiled: put the reference last, or repeat with + or *"
                )
            under_way.add(call.rule)
            self._calls.append(call.rule)
            self._current = call.rule
            self.moves[call.entry].append((self._expand(self._bodies[call.rule], call.after), 0.0))

    def _expand(self, part: Expansion, after: int) -> int:
        """The state from which `part` is matched on the way to `after`."""
        self._parts += 1
        if self._parts > _MAX_PARTS or len(self.word) > MAX_STATES:
            raise _too_large(self._current, f"{MAX_STATES:,} states")
        match part:
            case Token():
                return self._new_state((part.word, after))
            case Series():
                for item in reversed(part.items):
                    after = self._expand(item, after)
                return after
            case Choice():
                entry, entries = self._new_state(), (self._expand(i, after) for i in part.items)
                self.moves[entry] += zip(entries, part.weights, strict=True)
                return entry
            case Repeat():
                again = self._new_state()
                entry = self._expand(part.item, again)
                self.moves[again] += [(entry, 0.0), (after, 0.0)]
                return entry
            case Tagged():
                return self._expand(part.item, after)
            case Reference():
                if (part.rule, after) not in self._entries:
                    entry = self._entries[part.rule, after] = self._new_state()
                    self._calls.append(_Call(part.rule, entry, after))
                    self._parts += _PARTS_FOR_A_CALL
                return self._entries[part.rule, after]

    def _new_state(self, word: tuple[str, int] | None = None) -> int:
        self.word.append(word)
        self.moves.append([])
        self.rule.append(self._current)
        return len(self.word) - 1


class _Subsets:
    def __init__(self, network: _Network) -> None:
        self._network = network
        self._subsets: list[Subset] = [((network.start, 0.0),)]
        self._numbers = {self._subsets[0]: 0}
        self._weightings: dict[tuple[int, ...], list[Subset]] = {}
        self._steps = 0

    def sentences(self) -> Sentences:
        arcs, finals = [], []
        for subset in self._subsets:  # It grows as it is read.
            reached = self._closure(subset)
            onward: dict[str, dict[int, float]] = {}
            for state, weight in reached.items():
                if said := self._network.word[state]:
                    onward.setdefault(said[0], {}).setdefault(said[1], weight)
            arcs.append({word: self._arc(targets) for word, targets in onward.items()})
            finals.append(reached.get(_END, -math.inf))
            if self._steps > MAX_STEPS:
                rule = self._network.rule[max(reached)]
                raise _too_large(rule, f"{MAX_STEPS:,} steps of compilation")
        return Sentences(arcs, finals)

    def _closure(self, subset: Subset) -> dict[int, float]:
        """The best weight of each state that empty moves reach, the best first."""
        moves = self._network.moves
        if len(subset) == 1 and not moves[subset[0][0]]:
            return dict(subset)
        reached: dict[int, float] = {}
        queue = sorted((-weight, state) for state, weight in subset)
        level: list[int] = []  # Most moves cost nothing, and need no place in the queue.
        while queue or level:
            if level:
                state = level.pop()
            else:
                cost, state = heapq.heappop(queue)
            if state not in reached:
                reached[state] = -cost
                self._steps += 2 + len(moves[state])
                for target, weight in moves[state]:
                    if weight:
                        heapq.heappush(queue, (cost - weight, target))
                    else:
                        level.append(target)
        return reached

    def _arc(self, targets: dict[int, float]) -> tuple[float, int]:
        best = max(targets.values())
        if best == min(targets.values()):
            subset = tuple([(state, 0.0) for state in sorted(targets)])
        else:
            subset = self._weighted(targets, best)
        number = self._numbers.setdefault(subset, len(self._subsets))
        self._steps += len(subset)
        if number == len(self._subsets):
            self._subsets.append(subset)
            self._steps += _STEPS_FOR_A_STATE
        return best, number

    def _weighted(self, targets: dict[int, float], best: float) -> Subset:
        states = tuple(sorted(targets))
        subset = tuple((state, round(targets[state] - best, 3)) for state in states)
        self._steps += len(states)
        if subset in self._numbers:
            return subset
        known = self._weightings.setdefault(states, [])
        if len(known) < _WEIGHTINGS:
            known.append(subset)
            return subset
        self._steps += _WEIGHTINGS * len(states) // 4
        return min(known, key=lambda other: sum(abs(targets[s] - best - w) for s, w in other))


def _too_large(rule: str, limit: str) -> LimitError:
    return LimitError(f"the grammar expands past the limit of {limit}, in <{shortened(rule)}>")
