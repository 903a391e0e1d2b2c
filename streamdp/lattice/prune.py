"""Makes a word graph smaller. What is kept is unchanged, and includes the best path.

Arcs are ranked by the best path through them, and each is admitted together with that path, so
the result is connected wherever it stops.
"""

import math
from dataclasses import replace

import numpy as np

from streamdp.kernels.compiling import Flags, Ints, Longs, Records, allocating_kernel, inline
from streamdp.lattice.graph import ARC, NO_WORD, Lattice, subgraph
from streamdp.lattice.paths import Viterbi, best_path, trace_back, viterbi

_ROUNDING = 1e-9
_HASH_BASE = 0x2545F4914F6CDD1D


def within_beam(lattice: Lattice, beam: float) -> Lattice:
    """The arcs on paths that score within `beam` of the best."""
    best = viterbi(lattice)
    path = trace_back(lattice.arcs, best.arc_in)
    ranked = _ranked(lattice.arcs, best, beam)
    return subgraph(lattice, _admit(lattice.arcs, best, path, ranked, len(lattice.arcs)))


def thin(lattice: Lattice, density: float, beam: float = math.inf) -> Lattice:
    """At most `density` arcs for each word of the best path, spent on different sentences.

    A search finds one sentence many times over, with other word boundaries or pronunciations.
    An arc whose best path only repeats a better one's words is passed over.
    """
    arcs, best = lattice.arcs, viterbi(lattice)
    path = trace_back(arcs, best.arc_in)
    spoken = max(1, int(np.count_nonzero(arcs["word"][path] != NO_WORD)))
    ranked = _ranked(arcs, best, beam)
    sentences = _sentence_hashes(arcs, best.arc_in, best.arc_out)
    ranked = ranked[sentences[ranked] != sentences[path[-1]]]
    ranked = ranked[np.sort(np.unique(sentences[ranked], return_index=True)[1])]
    return subgraph(
        lattice, _admit(arcs, best, path, ranked, int(min(density * spoken, len(arcs))))
    )


def _ranked(arcs: Records, best: Viterbi, beam: float) -> Longs:
    through = best.through(arcs)
    close = np.flatnonzero(through >= best.after[0] - beam - _ROUNDING)
    return close[np.argsort(-through[close], kind="stable")]


@allocating_kernel
def _sentence_hashes(arcs: Records, arc_in: Ints, arc_out: Ints) -> Longs:
    """A hash of the words on the best path through each arc: a polynomial, so parts combine."""
    nodes = len(arc_in)
    head, tail = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    shift = np.ones(nodes, np.int64)
    for node in range(1, nodes):
        arc = arcs[arc_in[node]]
        head[node] = _extended(head[arc.source], arc.word)
    for node in range(nodes - 2, -1, -1):
        arc = arcs[arc_out[node]]
        tail[node] = _extended(0, arc.word) * shift[arc.target] + tail[arc.target]
        shift[node] = shift[arc.target] * (1 if arc.word == NO_WORD else _HASH_BASE)
    hashes = np.empty(len(arcs), np.int64)
    for index, arc in enumerate(arcs):
        hashes[index] = _extended(head[arc.source], arc.word) * shift[arc.target] + tail[arc.target]
    return hashes


@inline
def _extended(sentence: int, word: int) -> int:
    return sentence if word == NO_WORD else sentence * _HASH_BASE + word + 1


@allocating_kernel
def _admit(arcs: Records, best: Viterbi, path: Ints, ranked: Longs, limit: int) -> Flags:
    """Keep `path`, then each ranked arc whose best path still fits within `limit` arcs."""
    kept, count = np.zeros(len(arcs), np.bool_), len(path)
    # Whether a node's best path from the start, and its best path to the end, are kept.
    led_to, led_from = np.zeros(len(best.before), np.bool_), np.zeros(len(best.before), np.bool_)
    led_to[0] = led_from[0] = True
    for index in path:
        kept[index] = led_to[arcs[index].target] = led_from[arcs[index].target] = True
    detour = np.empty(len(best.before), np.int64)
    for index in ranked:
        if count >= limit:
            break
        detour[0], length, node = index, 1, arcs[index].source
        while not led_to[node]:
            detour[length] = best.arc_in[node]
            length, node = length + 1, arcs[detour[length]].source
        leading, node = length, arcs[index].target
        while not led_from[node]:
            detour[length] = best.arc_out[node]
            length, node = length + 1, arcs[detour[length]].target
        new = 0
        for step in detour[:length]:
            new += not kept[step]
        if count + new <= limit:
            count += new
            for step in detour[:length]:
                kept[step] = True
            for step in detour[1:leading]:
                led_to[arcs[step].target] = True
            for step in detour[leading:length]:
                led_from[arcs[step].source] = True
    return kept


def between(lattice: Lattice, start: float, end: float) -> Lattice:
    """What every path says from one time up to another, by where its words start.

    An arc without a word leads in, and one leads out. They hold what the best way there, or on
    from there, gives up against the best path. So the best path stays the best.
    """
    arcs, best, last = lattice.arcs, viterbi(lattice), len(lattice.times) - 1
    times = np.where(arcs["word"] == NO_WORD, lattice.times[arcs["source"]], arcs["start"])
    early, late = times < start, times >= end
    if not (early | late).any():
        return lattice
    ways_in, ways_out = np.full((2, last + 1), -np.inf)
    ways_in[0] = ways_out[last] = 0.0
    before, after = arcs[early], arcs[late]
    np.maximum.at(ways_in, before["target"], best.before[before["source"]] + before["score"])
    np.maximum.at(ways_out, after["source"], best.after[after["target"]] + after["score"])
    doors = np.zeros((2, last + 1), ARC)
    doors["word"], doors["pronunciation"] = NO_WORD, -1
    doors["target"][0] = doors["source"][1] = np.arange(1, last + 2)
    doors["target"][1], doors["score"] = last + 2, (ways_in, ways_out)
    inside = arcs[~(early | late)]
    inside["source"] += 1
    inside["target"] += 1
    arcs = np.concatenate((*doors, inside), dtype=ARC)
    arcs = arcs[np.argsort(arcs["target"], kind="stable")]
    cut = replace(lattice, times=lattice.times[[0, *range(last + 1), last]], arcs=arcs)
    cut = subgraph(cut, viterbi(cut).through(arcs) > -np.inf)
    path = cut.arcs[best_path(cut)]
    cut.arcs["score"][cut.arcs["source"] == 0] -= path["score"][0]
    cut.arcs["score"][cut.arcs["target"] == len(cut.times) - 1] -= path["score"][-1]
    return cut
