"""Rejects the speech that lies outside a grammar.

Every state of the grammar gets a way out: a word that takes any sound to the end of the segment, at
a price for each sound. A sentence of the grammar must explain the speech better than that.
"""

import math
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from streamdp.kernels.compiling import Flags, Records
from streamdp.language.automaton import LanguageModel, follow
from streamdp.language.grammar.earley import Parser
from streamdp.lattice.graph import ARC, NO_WORD, Lattice, subgraph
from streamdp.lattice.paths import best_path, viterbi
from streamdp.search.settings import Settings

WAY_OUT_LOG_PROB = -15.0
"""This and the price of a sound were fitted on commands cut from degraded training speech."""
PRICE_RANGE = 4.0
"""The price of a sound is this many times the model's at `rejection` 0, and its inverse at 1."""
_BEAM_MARGIN = 1.3
"""The beam must hold a hypothesis that has just paid for the way out."""


def with_rejection(settings: Settings, rejection: float) -> Settings:
    """At `rejection` 0 there is no way out, but the grammar itself may hold an `[unk]`."""
    factor = PRICE_RANGE ** (1 - 2 * rejection) if rejection else 1.0
    beam = max(settings.beam, -_BEAM_MARGIN * WAY_OUT_LOG_PROB * settings.lm_weight)
    penalty = factor * settings.garbage_penalty
    return msgspec.structs.replace(settings, garbage_penalty=penalty, beam=beam)


@dataclass(frozen=True, eq=False)
class Rejection:
    """The last word of `lm` is the way out."""

    lm: LanguageModel

    def review(self, lattice: Lattice, whole: bool) -> Lattice:
        """The paths that are sentences, and one `[unk]` for all of the others."""
        way_out = len(self.lm.words) - 1
        leaves = lattice.arcs["word"] == way_out
        inside = _without(lattice, leaves)
        if inside is not None and whole and not self._ends_well(inside):
            inside, leaves = None, np.ones_like(leaves)
        if not leaves.any():
            return lattice
        path = _best_through(lattice, leaves)
        spoken = path[path["word"] != NO_WORD]
        sums = (path[name].sum() for name in ("acoustic", "language", "score"))
        end = 1 if inside is None else len(inside.times) - 1
        span = spoken["start"].min(), spoken["end"].max()
        unknown = np.array([(0, end, way_out, -1, *sums, *span)], ARC)
        if inside is None:
            return replace(lattice, times=lattice.times[[0, -1]], arcs=unknown)
        return replace(inside, arcs=np.concatenate((inside.arcs, unknown), dtype=ARC))

    def _ends_well(self, lattice: Lattice) -> bool:
        """A search that finds no whole sentence gives the beginning of one."""
        said = lattice.arcs["word"][best_path(lattice)]
        said = said[said != NO_WORD].tolist()
        state = self.lm.start
        for word in said:
            _, state = follow(self.lm.automaton, state, word)
        return not said or self.lm.automaton.final_log_prob[state] > -math.inf


@dataclass(frozen=True, eq=False)
class ParsedRejection(Rejection):
    """For a grammar that has a parser in place of an automaton."""

    parser: Parser

    def _ends_well(self, lattice: Lattice) -> bool:
        said = lattice.spell(lattice.arcs[best_path(lattice)])
        return not said or self.parser.explain(said) is not None


def _without(lattice: Lattice, banned: Flags) -> Lattice | None:
    arcs = lattice.arcs.copy()
    arcs["score"][banned] = -np.inf
    kept = viterbi(replace(lattice, arcs=arcs)).through(arcs) > -np.inf
    return subgraph(lattice, kept) if kept.any() else None


def _best_through(lattice: Lattice, wanted: Flags) -> Records:
    """The arcs of the best path that takes one of those `wanted`."""
    arcs = lattice.arcs.copy()
    arcs["score"][np.where(wanted, viterbi(lattice).through(arcs), -np.inf).argmax()] += 1e6
    return lattice.arcs[best_path(replace(lattice, arcs=arcs))]
