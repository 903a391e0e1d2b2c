"""Searches under a context-free grammar, whose states are made as the search reaches them.

A state is a chart of the Earley parser. It starts as a stub, which knows only whether the sentence
may end there. Each few frames are first rehearsed, and any stub that a word reaches gets its arcs:
the words of the categories that the parser predicts. They go into a new state that the stub backs
off to, so the automaton only ever grows at its end, and the kernels see nothing unusual.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.errors import LimitError
from streamdp.kernels.compiling import Doubles, Floats, Ints, Longs, frozen
from streamdp.language.automaton import NO_STATE, Automaton, pack
from streamdp.language.grammar.earley import Chart, Parser, Reading
from streamdp.language.lookahead import BLOCK, Lookahead, build_lookahead
from streamdp.language.network import Network
from streamdp.lattice.graph import Lattice
from streamdp.search.beam import BeamSearch
from streamdp.search.interface import Aligner, Guess, Search, SearchFactory, StreamStats
from streamdp.search.settings import Settings

MAX_SIZE = 2_000_000
"""Arcs, plus ITEM_SIZE for each of the parser's items. A segment that needs more is ended."""
ITEM_SIZE = 10
START, OUTSIDE = 0, 1
"""The first states. The way out of the grammar leads to the second."""
_REHEARSED_FRAMES = 4


@dataclass(frozen=True, eq=False)
class WordClass:
    """Words that the grammar does not tell apart."""

    reading: Reading
    words: Ints
    log_prob: Floats


@dataclass(frozen=True, eq=False)
class ChartNetwork(Network):
    """Its automaton is empty: each search grows one of its own."""

    parser: Parser
    classes: Sequence[WordClass]
    way_out: tuple[int, float] | None
    """A word that leaves the grammar from any state, and its log-probability."""


def open_search(new_search: SearchFactory, network: Network, settings: Settings) -> Search:
    if isinstance(network, ChartNetwork):
        return ChartSearch(new_search, network, settings)
    return new_search(network, settings)


def word_classes(
    parser: Parser, log_probs: dict[int, float], words: Sequence[str]
) -> list[WordClass]:
    """`log_probs` has the words that can be said, with what each costs besides its weights."""
    members = defaultdict(list)
    for word, log_prob in log_probs.items():
        best = max(weight for _, weight in parser.readings[words[word]])
        reading = tuple((part, weight - best) for part, weight in parser.readings[words[word]])
        members[reading].append((word, log_prob + best))
    return [
        WordClass(reading, np.array(numbers, np.int32), np.array(weights, np.float32))
        for reading, pairs in members.items()
        for numbers, weights in [zip(*pairs, strict=True)]
    ]


class States:
    """The part of a grammar's automaton that has been reached."""

    def __init__(self, grammar: ChartNetwork) -> None:
        self._grammar, start = grammar, grammar.parser.start
        self._classes = defaultdict(list)
        for number, each in enumerate(grammar.classes):
            for category, _ in each.reading:
                self._classes[category].append(number)
        self._stubs: dict[int, Chart] = {START: start}
        self._numbers: dict[object, int] = {}
        self.size = 0
        lm = pack([{}, {}], [start.final_log_prob, 0.0])
        table, cache = build_lookahead(lm, grammar.language.tree), grammar.language.cache.copy()
        language = grammar.language._replace(lm=lm, table=table, cache=cache)
        self.network = Network(grammar.words, START, language)
        self.grow([START])

    def grow(self, reached: Iterable[int]) -> bool:
        """Give the stubs among these states their arcs. Whether there were any."""
        language = self.network.language
        known = len(language.lm.final_log_prob)
        finals: list[float] = []  # Of the new states: stubs, and those that hold `arcs`.
        arcs: dict[int, Doubles] = {}
        backoff_state = language.lm.backoff_state.copy()
        for stub in reached:
            if stub in self._stubs and self.size <= MAX_SIZE:
                own = self._arcs(self._stubs.pop(stub), known, finals)
                backoff_state[stub], arcs[len(finals)] = known + len(finals), own
                finals.append(-np.inf)
        if not arcs:
            return False
        new = _automaton(arcs, finals)
        lm = _appended(language.lm._replace(backoff_state=backoff_state), new)
        table = _joined(language.table, build_lookahead(new, language.tree))
        language.cache.fill(0)  # It remembers the stubs as dead ends.
        self.network = replace(self.network, language=language._replace(lm=lm, table=table))
        return True

    def _arcs(self, chart: Chart, known: int, finals: list[float]) -> Doubles:
        """Word, log-probability and next state, by word. New stubs are added to `finals`."""
        grammar, parts = self._grammar, [np.zeros((3, 0))]
        categories = grammar.parser.categories(chart)
        for number in sorted({number for each in categories for number in self._classes[each]}):
            members = grammar.classes[number]
            step = grammar.parser.advance(chart, members.reading)
            assert step is not None
            log_prob, after = step
            state = self._numbers.setdefault(after.key(), known + len(finals))
            if state == known + len(finals):
                self._stubs[state] = after
                finals.append(after.final_log_prob)
            states = np.full(len(members.words), state)
            parts.append(np.stack((members.words, members.log_prob + log_prob, states)))
            self.size += ITEM_SIZE * after.work + len(members.words)
            if self.size > MAX_SIZE:
                break
        if grammar.way_out:
            parts.append(np.array([*grammar.way_out, OUTSIDE])[:, None])
        self.size += ITEM_SIZE * chart.work
        arcs = np.concatenate(parts, axis=1)
        return arcs[:, np.argsort(arcs[0])]


def check_size(grammar: ChartNetwork) -> None:
    """The first state must leave room for a sentence."""
    if States(grammar).size > MAX_SIZE // 4:
        raise LimitError(
            "a grammar with left or centre recursion may begin in about "
            f"{MAX_SIZE // 8 // ITEM_SIZE:,} ways, and this one has more: list single words "
            "in rules of their own, or repeat with + or *"
        )


class ChartSearch:
    """Any `BeamSearch`, with its states grown ahead of it."""

    def __init__(
        self, new_search: SearchFactory, grammar: ChartNetwork, settings: Settings
    ) -> None:
        self._grammar, self._states = grammar, States(grammar)
        search = new_search(self._states.network, settings)
        assert isinstance(search, BeamSearch)
        self._search = search
        if isinstance(search, Aligner):
            self.align = search.align
        self.begin()

    def begin(self) -> None:
        if self._states.size > MAX_SIZE // 2:
            self._states = States(self._grammar)
        self._search.network, grown = self._states.network, True
        while grown:  # Words may be dropped whole before the first frame.
            self._search.begin()
            trace = self._search.trace
            grown = self._grow(trace.boundaries["state"][: trace.extent["boundaries"][0]])

    @property
    def full(self) -> bool:
        return self._search.full or self._states.size > MAX_SIZE

    def step(self, frames: Frames, stats: StreamStats) -> list[int]:
        active: list[int] = []
        while len(active) < len(frames) and not (active and self.full):
            few = frames[len(active) : len(active) + _REHEARSED_FRAMES]
            self._rehearse(few)
            active += self._search.step(few, stats)
        return active

    def partial(self, tail: Frames) -> Guess:
        self._rehearse(tail)
        return self._search.partial(tail)

    def finish(self) -> Lattice:
        return self._search.finish()

    def cut(self, earliest: int) -> Lattice | None:
        """A cut keeps the states, so it is no help once they are too many."""
        return None if self._states.size > MAX_SIZE else self._search.cut(earliest)

    def _rehearse(self, frames: Frames) -> None:
        while self._grow(self._search.reached(frames)):
            pass

    def _grow(self, reached: Longs) -> bool:
        grown = self._states.grow(reached.tolist())
        self._search.network = self._states.network
        return grown


def _automaton(arcs: dict[int, Doubles], finals: list[float]) -> Automaton:
    counts = np.zeros(len(finals) + 1, np.int32)
    counts[np.array(list(arcs)) + 1] = [each.shape[1] for each in arcs.values()]
    word, log_prob, state = np.concatenate(list(arcs.values()), axis=1)
    return Automaton(
        counts.cumsum(dtype=np.int32),
        word.astype(np.int32),
        log_prob.astype(np.float32),
        state.astype(np.int32),
        np.full(len(finals), NO_STATE, np.int32),
        np.zeros(len(finals), np.float32),
        np.array(finals, np.float32),
    )


def _appended(old: Automaton, new: Automaton) -> Automaton:
    new = new._replace(first_arc=new.first_arc[1:] + old.first_arc[-1])
    return Automaton(*(frozen(np.concatenate(pair)) for pair in zip(old, new, strict=True)))


def _joined(old: Lookahead, new: Lookahead) -> Lookahead:
    new = new._replace(first_entry=new.first_entry[1:] + old.first_entry[-1])
    first_entry, leaf, log_prob, _ = (np.concatenate(pair) for pair in zip(old, new, strict=True))
    rest = log_prob[len(old.block_log_prob) * BLOCK : len(log_prob) // BLOCK * BLOCK]
    blocks = np.concatenate((old.block_log_prob, rest.reshape(-1, BLOCK).max(axis=1)))
    return Lookahead(*map(frozen, (first_entry, leaf, log_prob, blocks)))
