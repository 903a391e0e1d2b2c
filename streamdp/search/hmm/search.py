"""The two HMM searches.

A row of their frames holds one-byte costs: of each senone, and then of each phone's onset. The
search adds a last score, which is both the senone and the onset of garbage.
"""

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.compiling import Flags, Ints, frozen
from streamdp.language.network import Network
from streamdp.lattice.graph import Lattice
from streamdp.search.beam import BeamSearch
from streamdp.search.column import HYPOTHESIS, Column, new_column
from streamdp.search.hmm.copies import Copies, unfold
from streamdp.search.hmm.fans import ANY, Fans
from streamdp.search.hmm.moves import Topology
from streamdp.search.hmm.recurrence import advance
from streamdp.search.interface import Guess, StreamStats
from streamdp.search.settings import Settings
from streamdp.search.trace import START, Run, shared_words, sweep

ONSET_WEIGHT = 2.0
"""The phone look-ahead's weight in pruning. At 1 the search takes 40 % longer and is no better."""
SWEEP_ARCS = 8000
"""A word ends at every frame of its last state, in each of its right contexts, and nearly all of
these lead nowhere. So the trace is swept when it has grown by this many arcs."""
SWEEP_FRAMES = 16
"""The trace's size is checked after this many frames at the latest."""


class WordConditionedSearch(BeamSearch):
    by_time = False
    quiet_frames = 0  # A word sounds until its last frame.

    def __init__(
        self, fans: Fans, nats_per_cost: float, network: Network, settings: Settings
    ) -> None:
        silence = int(fans.fillers[0])
        self._copies = Copies(self.by_time, float(settings.word_beam), fans.rights, silence)
        garbage = fans.steps["senone"].max()
        scales = np.full(garbage, -nats_per_cost, np.float32)
        scales[garbage + 1 - len(fans.context) :] *= ONSET_WEIGHT
        self._topology = Topology(
            fans,
            self._copies,
            scales,
            float(settings.silence_penalty),
            float(settings.filler_penalty),
            float(settings.dominance_margin if settings.lookahead == "full" else np.inf),
        )
        self._scores = np.full(garbage + 1, -settings.garbage_penalty, np.float32)
        self._spare = np.zeros(1, HYPOTHESIS)
        self.guess_margin = settings.lm_weight
        super().__init__(network, settings)

    def _begin_in(self, state: int) -> None:
        super()._begin_in(state)
        self.trace.boundaries[["node", "phase"]][START] = self._copies.silence, ANY
        self._swept_arcs = 0

    def _advance(self, frames: Frames, run: Run) -> int:
        search = self.column, self.trace, self.network.language, self.limits, self._topology
        return advance(*search, frozen(frames.scores), self._scores, self._spare, run)

    def step(self, frames: Frames, stats: StreamStats) -> list[int]:
        active: list[int] = []
        for first in range(0, len(frames), SWEEP_FRAMES):
            if self.trace.extent["arcs"][0] > self._swept_arcs + SWEEP_ARCS:
                sweep(self.trace, self._origins(), self._active)
                self._swept_arcs = self.trace.extent["arcs"][0]
            active += super().step(frames[first : first + SWEEP_FRAMES], stats)
            if self.full:
                break
        return active

    def _origins(self) -> Ints:
        """The boundaries that a later word may yet begin at."""
        return self._active["origin"]

    def _may_end(self) -> Flags:
        fans = self._topology.fans
        states = fans.states[self._active["phase"]]
        before_silence = fans.rights[states["rights"], fans.fillers[0]]
        return (states["ends_word"] != 0) & (states["leave"] > -np.inf) & before_silence


class TimeConditionedSearch(WordConditionedSearch):
    """Wherever histories matter, it unfolds its hypotheses into word-conditioned ones."""

    by_time = True

    def _origins(self) -> Ints:
        return self._unfolded().active["origin"]

    def partial(self, tail: Frames) -> Guess:
        stable = shared_words(self.trace, self._unfolded())
        return super().partial(tail)._replace(stable=stable)

    def finish(self) -> Lattice:
        self.column = self._unfolded()
        graph = super().finish()
        self.column = new_column(len(self.column.proposed))
        return graph

    def _unfolded(self) -> Column:
        hyps = np.empty(4 * len(self._active), HYPOTHESIS)
        search = self._copies, self.column, self.trace, self.network.language
        while (count := unfold(*search, hyps)) > len(hyps):
            hyps = np.empty(count, HYPOTHESIS)
        tally = self.column.tally.copy()
        tally["active"] = count
        return self.column._replace(active=hyps[:count], tally=tally)


def hmm_search(
    fans: Fans, nats_per_cost: float, network: Network, settings: Settings
) -> BeamSearch:
    kind = TimeConditionedSearch if settings.conditioning == "time" else WordConditionedSearch
    return kind(fans, nats_per_cost, network, settings)
