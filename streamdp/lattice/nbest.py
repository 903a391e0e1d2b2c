"""The best distinct sentences of a word graph, exactly.

A* search over word prefixes, each held as the set of nodes that it can reach, so the many paths
that spell one sentence are one hypothesis. The backward Viterbi scores are a perfect heuristic.
After Mohri and Riley (2002): the graph is determinised only as far as the search goes.
"""

import heapq
import itertools
from collections.abc import Iterator

from streamdp.events import Alternative
from streamdp.lattice.assemble import split_phrases
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.lattice.paths import best_path, losses

Reached = dict[int, float]
"""For each node, the least that a path through it with this prefix loses against the best."""
Leaving = list[list[tuple[int, int, float]]]
"""For each node, its arcs' word, target and loss."""
Prefix = tuple["Prefix", int] | None
"""A linked list of words, so that long sentences share their beginnings."""


def nbest(lattice: Lattice, count: int) -> list[Alternative]:
    """Best first; the first is what `best_path` spells, even in a tie."""
    path = lattice.arcs[best_path(lattice)]
    top = float(path["score"].sum())
    best = " ".join(lattice.spell(path))
    others = (
        Alternative(text, top - loss)
        for text, loss in _sentences(lattice)
        if text.split() != best.split()
    )
    return [Alternative(best, top), *itertools.islice(others, count - 1)]


def _sentences(lattice: Lattice) -> Iterator[tuple[str, float]]:
    """Every word sequence, with how far it falls short of the best, in that order."""
    lattice = split_phrases(lattice)  # A phrase and its words one by one are the same sentence.
    leaving, end = _leaving(lattice), len(lattice.times) - 1
    # The newest of equals goes first, or a graph full of ties would be searched breadth first.
    age = itertools.count(0, -1)
    queue: list[tuple[float, int, Prefix, Reached | None]] = [(0.0, next(age), None, {0: 0.0})]
    while queue:
        loss, _, prefix, reached = heapq.heappop(queue)
        if reached is None:
            yield " ".join(lattice.words[word] for word in _unlink(prefix)), loss
            continue
        for word, nodes in _advance(reached, leaving).items():
            heapq.heappush(queue, (min(nodes.values()), next(age), (prefix, word), nodes))
        if end in reached:
            heapq.heappush(queue, (reached[end], next(age), prefix, None))


def _leaving(lattice: Lattice) -> Leaving:
    leaving: Leaving = [[] for _ in lattice.times]
    rows = lattice.arcs[["source", "target", "word"]].tolist()
    for (source, target, word), loss in zip(rows, losses(lattice).tolist(), strict=True):
        leaving[source].append((word, target, loss))
    return leaving


def _advance(reached: Reached, leaving: Leaving) -> dict[int, Reached]:
    """Where each next word leads. Arcs without a word extend `reached` itself."""
    following: dict[int, Reached] = {}
    pending = sorted(reached)
    while pending:
        node = heapq.heappop(pending)
        for word, target, loss in leaving[node]:
            nodes = reached if word == NO_WORD else following.setdefault(word, {})
            if word == NO_WORD and target not in reached:
                heapq.heappush(pending, target)
            if target not in nodes or reached[node] + loss < nodes[target]:
                nodes[target] = reached[node] + loss
    return following


def _unlink(prefix: Prefix) -> list[int]:
    words = []
    while prefix is not None:
        prefix, word = prefix
        words.append(word)
    return words[::-1]
