"""Builds well-formed lattices from loose arcs and from one another."""

import heapq
from collections.abc import Callable, Sequence

import numpy as np

from streamdp.errors import InputError
from streamdp.kernels.compiling import Doubles, Flags, Records
from streamdp.lattice.graph import ARC, NO_WORD, Lattice, own_words

MAX_MAGNITUDE = 1e15
"""The limit on a score or a time, so that sums of many stay finite."""
GAP = -2
"""The `pronunciation` of an arc that `join` put between two segments."""


def assemble(
    times: Doubles, arcs: Records, words: Sequence[str], lm_weight: float, start: int, end: int
) -> Lattice:
    """Put the nodes in order, and drop what is on no path from `start` to `end`."""
    numbers = (times, arcs["acoustic"], arcs["language"], arcs["score"], lm_weight)
    if not all((np.abs(values) <= MAX_MAGNITUDE).all() for values in numbers):
        raise InputError(f"the graph has a time or a score beyond ±{MAX_MAGNITUDE:g}")
    arcs = arcs[on_whole_paths(arcs, start, end)]
    if not len(arcs):
        raise InputError("no path leads from the graph's start to its end")
    order = _in_order(times.tolist(), arcs, start)
    if len(order) < len(np.union1d(arcs["source"], arcs["target"])):
        raise InputError("the graph has a cycle, as a grammar may but a word graph may not")
    number = np.zeros(len(times), np.int32)
    number[order] = np.arange(len(order))
    arcs["source"], arcs["target"] = number[arcs["source"]], number[arcs["target"]]
    arcs = arcs[np.argsort(arcs["target"], kind="stable")]
    return own_words(Lattice(times[order], arcs, words, lm_weight))


def on_whole_paths(arcs: Records, start: int, end: int) -> Flags:
    """For each arc, whether it lies on a path from the node `start` to the node `end`."""
    sources, targets = arcs["source"].tolist(), arcs["target"].tolist()
    reached, leading_on = _reachable(start, sources, targets), _reachable(end, targets, sources)
    links = zip(sources, targets, strict=True)
    return np.array([source in reached and target in leading_on for source, target in links], bool)


def _successors(sources: list[int], targets: list[int]) -> dict[int, list[int]]:
    successors: dict[int, list[int]] = {}
    for source, target in zip(sources, targets, strict=True):
        successors.setdefault(source, []).append(target)
    return successors


def _reachable(origin: int, sources: list[int], targets: list[int]) -> set[int]:
    successors, seen, pending = _successors(sources, targets), {origin}, [origin]
    while pending:
        new = set(successors.get(pending.pop(), ())) - seen
        seen |= new
        pending += new
    return seen


def _in_order(times: list[float], arcs: Records, start: int) -> list[int]:
    """Topological order, by time where there is a choice. Nodes on a cycle are left out."""
    successors = _successors(arcs["source"].tolist(), arcs["target"].tolist())
    waiting = np.bincount(arcs["target"], minlength=len(times)).tolist()
    order, ready = [], [] if waiting[start] else [(times[start], start)]
    while ready:
        order.append(heapq.heappop(ready)[1])
        for target in successors.get(order[-1], ()):
            waiting[target] -= 1
            if not waiting[target]:
                heapq.heappush(ready, (times[target], target))
    return order


def join(lattices: Sequence[Lattice]) -> Lattice:
    """One after another, with an arc that says nothing across each gap."""
    parts: list[Records] = []
    words: list[str] = []
    nodes, time = 0, 0.0
    for lattice in map(own_words, lattices):
        if nodes:
            gap = (nodes - 1, nodes, NO_WORD, GAP, 0, 0, 0, time, lattice.times[0])
            parts.append(np.array([gap], ARC))
        arcs = lattice.arcs
        arcs["source"] += nodes
        arcs["target"] += nodes
        arcs["word"][arcs["word"] != NO_WORD] += len(words)
        parts.append(arcs)
        words += lattice.words
        nodes, time = nodes + len(lattice.times), lattice.times[-1]
    times = np.concatenate([lattice.times for lattice in lattices])
    scored = next((each for each in lattices if each.arcs["language"].any()), lattices[0])
    return own_words(Lattice(times, np.concatenate(parts, dtype=ARC), words, scored.lm_weight))


def segments(lattice: Lattice) -> list[Lattice]:
    """Undo `join`. A gap that a path avoids, or that has a word or a score, is an ordinary arc."""
    arcs, parts, first = lattice.arcs, [], 0
    later_source = np.minimum.accumulate(arcs["source"][::-1])[::-1]
    gaps = (arcs["pronunciation"] == GAP) & (arcs["word"] == NO_WORD) & (arcs["score"] == 0)
    for last in [*np.flatnonzero(gaps[:-1]).tolist(), len(arcs)]:
        if last == len(arcs) or (
            last > first
            and arcs["target"][last - 1] == arcs["source"][last]
            and later_source[last + 1] == arcs["target"][last]
        ):
            part, node = arcs[first:last].copy(), arcs["source"][first]
            times = lattice.times[node : part["target"][-1] + 1]
            part["source"] -= node
            part["target"] -= node
            parts.append(Lattice(times, part, lattice.words, lattice.lm_weight))
            first = last + 1
    return parts


def split_phrases(lattice: Lattice, split: Callable[[str], list[str]] = str.split) -> Lattice:
    """A chain of arcs for each phrase, the first of which has its scores."""
    lattice = own_words(lattice)
    if all(split(word) == [word] for word in lattice.words):
        return lattice
    times, words, rows = lattice.times.tolist(), list(lattice.words), []
    for source, target, word, pronunciation, *scores, start, end in lattice.arcs.tolist():
        parts = [] if word == NO_WORD else split(lattice.words[word])
        numbers = range(len(words), len(words) + len(parts)) or [NO_WORD]
        cuts = np.linspace(start, end, len(numbers) + 1).tolist()
        nodes = [source, *range(len(times), len(times) + len(numbers) - 1), target]
        words += parts
        times += cuts[1:-1]
        for at, number in enumerate(numbers):
            weights = (0, 0, 0) if at else scores
            rows.append((*nodes[at : at + 2], number, pronunciation, *weights, *cuts[at : at + 2]))
    last = len(lattice.times) - 1
    return assemble(np.array(times), np.array(rows, ARC), words, lattice.lm_weight, 0, last)
