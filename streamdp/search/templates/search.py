"""Templates as a `Search`: one-pass DP while the segment lasts, and two-level DP when it ends."""

import math

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.language.network import Network
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.search.interface import Guess, StreamStats
from streamdp.search.settings import Settings
from streamdp.search.templates.bank import NATS, References
from streamdp.search.templates.moves import NEAR_STATES, Unfolder
from streamdp.search.templates.one_pass import OnePass
from streamdp.search.templates.two_level import Speedups, TwoLevel

TOLERANCE = 0.43
"""The cosine distance of every sound from `[unk]`, at a `garbage_penalty` of 1."""
TOLERANCE_SLOPE = 0.17
"""TOLERANCE grows by this much as the penalty grows e-fold."""


def garbage_score(settings: Settings) -> float:
    """What `[unk]` scores in each frame."""
    return -NATS * (TOLERANCE + TOLERANCE_SLOPE * math.log(max(settings.garbage_penalty, 0.1)))


class TemplateSearch(OnePass):
    """The two algorithms may disagree on any word, so no word of a partial is stable."""

    def __init__(
        self,
        references: References,
        speedups: Speedups,
        network: Network,
        settings: Settings,
    ) -> None:
        self._references, self._speedups = references, speedups
        self._unfolder = Unfolder(network, settings.limits())
        self._states: list[int] = []
        """The language states that `_moves` covers, beginning with the segment's first."""
        bank = references.centres if speedups.clusters else references.everything
        super().__init__(bank, references.labels, garbage_score(settings), network, settings)

    def _begin_in(self, state: int) -> None:
        super()._begin_in(state)
        self._start, width = state, self._bank.rows.shape[1] + 1
        self._held = [Frames(np.zeros((0, width), np.float32), np.zeros((0, 2)), np.zeros(0, bool))]

    def step(self, frames: Frames, stats: StreamStats) -> list[int]:
        active = super().step(frames, stats)
        self._held.append(frames[: len(active)])
        return active

    def partial(self, tail: Frames) -> Guess:
        return Guess(super().partial(tail).words, 0)

    def finish(self) -> Lattice:
        beam, weight = self.settings.graph_beam, self.limits.lm_weight
        return self._solve().graph(beam, self.network.words, weight)

    def cut(self, earliest: int) -> Lattice | None:
        solved = self._solve()
        path = solved.best_so_far()[:-1]  # The last word may be unfinished.
        for node in path["target"][path["word"] != NO_WORD].tolist():
            frame, state = solved.place(node)
            if frame >= earliest:
                beam, weight = self.settings.graph_beam, self.limits.lm_weight
                graph = solved.graph_to(node, beam, self.network.words, weight)
                self._begin_in(self._states[state])
                return graph
        return None

    def _solve(self) -> TwoLevel:
        frames = Frames.join(self._held)
        states = self._unfolder.near(self._start)
        if len(states) == NEAR_STATES:
            states = list(dict.fromkeys(states + self.states(frames[-1:]).tolist()))
        if states != self._states:
            self._states, self._moves = states, self._unfolder.moves(states)
        return TwoLevel(self._references, self._speedups, self._moves, frames, self._garbage)
