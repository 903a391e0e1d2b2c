"""Forward-backward over a word graph: for the best path through each arc, and for posteriors."""

import math
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Doubles, Ints, Records, allocating_kernel
from streamdp.lattice.graph import Lattice


class Viterbi(NamedTuple):
    """Each node's best path from the start and its best path to the end."""

    before: Doubles
    arc_in: Ints
    after: Doubles
    arc_out: Ints

    def through(self, arcs: Records) -> Doubles:
        """The score of the best path through each arc."""
        return self.before[arcs["source"]] + arcs["score"] + self.after[arcs["target"]]


def viterbi(lattice: Lattice) -> Viterbi:
    return Viterbi(*_viterbi(lattice.arcs, len(lattice.times)))


def best_path(lattice: Lattice) -> Ints:
    """The numbers of its arcs, in order. Of paths that tie, the one with earlier arcs wins."""
    return trace_back(lattice.arcs, viterbi(lattice).arc_in)


def losses(lattice: Lattice) -> Doubles:
    """What each arc gives up against the best way on from its source: exactly 0 for that way.

    A path's losses add up to how far it falls short of the best path.
    """
    arcs, after = lattice.arcs, viterbi(lattice).after
    return after[arcs["source"]] - (arcs["score"] + after[arcs["target"]])


def posteriors(lattice: Lattice, scale: float) -> Doubles:
    """For each arc, its share of all paths, when a path weighs exp(scale * score)."""
    return _posteriors(lattice.arcs, len(lattice.times), float(scale))


@allocating_kernel
def _viterbi(arcs: Records, nodes: int) -> tuple[Doubles, Ints, Doubles, Ints]:
    before, arc_in = np.zeros(nodes), np.full(nodes, -1, np.int32)
    after, arc_out = np.zeros(nodes), np.full(nodes, -1, np.int32)
    for index in range(len(arcs)):
        arc = arcs[index]
        score = before[arc.source] + arc.score
        if arc_in[arc.target] < 0 or score > before[arc.target]:
            before[arc.target], arc_in[arc.target] = score, index
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        score = arc.score + after[arc.target]
        if arc_out[arc.source] < 0 or score >= after[arc.source]:
            after[arc.source], arc_out[arc.source] = score, index
    return before, arc_in, after, arc_out


@allocating_kernel
def trace_back(arcs: Records, arc_in: Ints) -> Ints:
    path = np.empty(len(arc_in), np.int32)
    first, node = len(path), len(arc_in) - 1
    while node > 0:
        first -= 1
        path[first] = arc_in[node]
        node = arcs[arc_in[node]].source
    return path[first:]


@allocating_kernel
def _posteriors(arcs: Records, nodes: int, scale: float) -> Doubles:
    forward, backward = np.full(nodes, -np.inf), np.full(nodes, -np.inf)
    forward[0] = backward[-1] = 0.0
    for arc in arcs:
        arriving = forward[arc.source] + scale * arc.score
        forward[arc.target] = np.logaddexp(forward[arc.target], arriving)
    result = np.empty(len(arcs))
    for index in range(len(arcs) - 1, -1, -1):
        arc = arcs[index]
        onward = scale * arc.score + backward[arc.target]
        backward[arc.source] = np.logaddexp(backward[arc.source], onward)
        result[index] = math.exp(min(0.0, forward[arc.source] + onward - forward[-1]))
    return result
