"""What the time-synchronous searches share: memory, partial results and the end of a segment."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.compiling import Flags, Longs, Records
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.network import Network
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.search.column import new_column
from streamdp.search.graph import word_graph
from streamdp.search.interface import Guess, StreamStats
from streamdp.search.settings import Settings
from streamdp.search.trace import Run, best_words, new_trace, open_segment, shared_words
from streamdp.search.words import ALL_MAY_END, end_sentence, likeliest_word

MAX_ARCS = 200_000
"""A segment ends when it has recorded this many word ends. Speech stays far below it."""


class BeamSearch(ABC):
    """A `Search` over a lexical tree. A subclass supplies the recurrence."""

    quiet_frames = 4
    """A partial shows the word in progress once it has been complete for this many frames, ..."""
    guess_margin = 3.0
    """... unless a longer word is likelier by this many nats. Both trade delay against flicker."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self.network, self.settings, self.limits = network, settings, settings.limits()
        self.column = new_column(1024)
        self.trace = new_trace(4096, 1024)
        self._begin_in(network.start)

    @abstractmethod
    def _advance(self, frames: Frames, run: Run) -> int:
        """Advance one column per frame until `must_stop`, and return the number of frames begun."""

    def _may_end(self) -> Flags:
        """Which hypotheses have finished their node, so that a word or the sentence may end."""
        return ALL_MAY_END

    def begin(self) -> None:
        self._begin_in(self.network.start)

    def _begin_in(self, state: int) -> None:
        open_segment(self.column, self.trace, state)
        self.column.tally["first_boosted"] = len(self.network.language.tree.nodes)

    @property
    def full(self) -> bool:
        return bool(self.trace.extent["arcs"][0] > MAX_ARCS)

    @property
    def _active(self) -> Records:
        return self.column.active[: self.column.tally["active"][0]]

    def step(self, frames: Frames, stats: StreamStats) -> list[int]:
        if stats.count_trees:
            self._count_trees(frames, stats)
        return self._run(frames, MAX_ARCS)

    def _count_trees(self, frames: Frames, stats: StreamStats) -> None:
        """A rehearsal frame by frame, so that the real step is as fast as ever."""
        began = time.thread_time()
        with self._undone():
            for index in range(len(frames)):
                self._run(frames[index : index + 1], MAX_ARCS)
                states, nodes = self._active["state"].tolist(), self._active["node"].tolist()
                stats.trees += len(set(states))
                stats.arcs += len(set(zip(states, nodes, strict=True)))
                if self.full:
                    break
        stats.counting_seconds += time.thread_time() - began

    def _run(self, frames: Frames, max_arcs: int) -> list[int]:
        active = np.empty(len(frames), np.int32)
        done = self._advance(frames, Run(active, max_arcs)) if len(frames) else 0
        while self.column.tally["overflow"][0]:
            self._make_room()
            done -= 1
            done += self._advance(frames[done:], Run(active[done:], max_arcs))
        return active[:done].tolist()

    def _make_room(self) -> None:
        """Undo the frame in progress, which did not fit, and enlarge what was full."""
        tally, extent = self.column.tally[0], self.trace.extent[0]
        capacity, per_frame = len(self.trace.arcs), len(self.trace.slots) // 2
        capacity *= 2 if extent["arcs"] == capacity else 1
        per_frame *= 2 if extent["boundaries"] - extent["first_boundary"] == per_frame else 1
        self.trace = new_trace(capacity, per_frame, self.trace)
        if tally["proposed"] == len(self.column.proposed):
            self.column = new_column(2 * len(self.column.proposed), self.column)
        extent["boundaries"], extent["arcs"] = extent["first_boundary"], extent["first_arc"]
        tally["overflow"] = 0

    @contextmanager
    def _undone(self) -> Iterator[None]:
        """Frames stepped inside this are undone. The trace only grows, so its counts are enough."""
        hyps = self._active.copy()
        tally, extent = self.column.tally.copy(), self.trace.extent.copy()
        yield
        self.column.active[: len(hyps)] = hyps
        self.column.tally[:], self.trace.extent[:] = tally, extent

    def partial(self, tail: Frames) -> Guess:
        stable = shared_words(self.trace, self.column)
        with self._undone():
            self._run(tail, 2 * MAX_ARCS)
            best = self.column.active[0]
            spans = best_words(self.trace, int(best["origin"]))[["word", "start", "end"]].tolist()
            word = likeliest_word(self.network.language, self.limits, best, self.guess_margin)
            if word != NO_WORD and self.column.tally["frame"][0] - best["end"] >= self.quiet_frames:
                spans.append((word, best["start"], best["end"]))
        names = self.network.words
        return Guess([(names[word], int(start), int(end)) for word, start, end in spans], stable)

    def reached(self, frames: Frames) -> Longs:
        """The language states that words would end in if these frames came next."""
        with self._undone():
            first = self.trace.extent["boundaries"][0]
            self._run(frames, 2 * MAX_ARCS)
            return self.trace.boundaries["state"][first : self.trace.extent["boundaries"][0]].copy()

    def finish(self) -> Lattice:
        words = self.network.words
        # A vocabulary that has `[unk]` lists it last. It then stands for a word that is cut off.
        broken_off = len(words) - 1 if words[-1] == UNKNOWN else NO_WORD
        rules = self.network.language, self.limits, self._may_end(), broken_off
        while (end := end_sentence(self.column, self.trace, *rules)) < 0:
            self._make_room()
        return self._graph(end)

    def cut(self, earliest: int) -> Lattice | None:
        stable = shared_words(self.trace, self.column)
        ends = best_words(self.trace, int(self.column.active[0]["origin"]))["target"]
        for index in range(max(stable - 1, 0), len(ends)):
            is_late = self.trace.boundaries["frame"][ends[index]] >= earliest
            if is_late and self._may_begin_at(ends[index]):
                return self.cut_after(index + 1)
        return None

    def _may_begin_at(self, boundary: int) -> bool:
        return True

    def cut_after(self, words: int) -> Lattice:
        """As `cut`, after so many of the words that the best path has finished."""
        end = int(best_words(self.trace, int(self.column.active[0]["origin"]))["target"][words - 1])
        graph = self._graph(end)
        self._begin_in(int(self.trace.boundaries["state"][end]))
        return graph

    def _graph(self, end: int) -> Lattice:
        beam, weight = float(self.settings.graph_beam), self.limits.lm_weight
        return word_graph(self.trace, end, beam, self.network.words, weight)
