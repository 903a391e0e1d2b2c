"""Turns a search's word graph into the contents of a `Final`."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from streamdp.events import Alternative, Arc, Graph, Word
from streamdp.kernels.compiling import Doubles, Ints, Records
from streamdp.lattice.confidence import confidences, spoken_arcs
from streamdp.lattice.graph import ARC, NO_WORD, Lattice
from streamdp.lattice.nbest import nbest as best_sentences
from streamdp.lattice.paths import best_path, posteriors
from streamdp.lattice.prune import thin

DECIMALS = 3


class Spoken(Protocol):
    @property
    def word(self) -> str: ...

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...


class Summary(NamedTuple):
    words: list[Word]
    alternatives: list[Alternative]
    graph: Graph | None
    best_arcs: Records
    """The arc of each of `words`."""


def summarise(
    whole: Lattice,
    *,
    nbest: int,
    graph: bool,
    calibration: Sequence[float],
    posterior_scale: float,
    beam: float = math.inf,
    density: float | None = None,
    confidence: Doubles | None = None,
) -> Summary:
    """Describe the graph, pruned if there is a `density`. Every alternative is a path of that.

    The best words' `confidence` is estimated from the graph, unless it is given.
    """
    # Confidence comes from the whole graph: pruning can take all of a doubtful word's rivals.
    kept = thin(whole, density, beam) if density is not None and (graph or nbest > 1) else whole
    path = best_path(whole)
    spoken = spoken_arcs(whole, path)
    if confidence is None:
        confidence = confidences(whole, posteriors(whole, posterior_scale), path, calibration)
    best = Alternative(" ".join(whole.spell(spoken)), float(whole.arcs["score"][path].sum()))
    alternatives = best_sentences(kept, nbest) if nbest > 1 else [best]
    return Summary(
        _timed_words(whole, spoken, confidence),
        [Alternative(a.text, round(a.score, DECIMALS)) for a in alternatives],
        _plain(kept, best_path(kept), posteriors(kept, posterior_scale)) if graph else None,
        spoken,
    )


def _timed_words(lattice: Lattice, spoken: Records, confidence: Doubles) -> list[Word]:
    columns = np.array([spoken["start"], spoken["end"], confidence]).round(DECIMALS).tolist()
    return list(map(Word, lattice.spell(spoken), *columns))


def _plain(lattice: Lattice, path: Ints, shares: Doubles) -> Graph:
    """The graph as rounded data, in which `path` has the highest sum by a clear margin."""
    arcs, unit = lattice.arcs, 10**DECIMALS
    # Scores on the path round up and all others strictly down, which also breaks every tie.
    scores = np.floor(arcs["score"] * unit - 0.01)
    scores[path] = np.ceil(arcs["score"][path] * unit - 1e-6)
    words = [None if word == NO_WORD else lattice.words[word] for word in arcs["word"].tolist()]
    columns = (
        arcs["source"].tolist(),
        arcs["target"].tolist(),
        words,
        _rounded(arcs["acoustic"], DECIMALS),
        _rounded(arcs["language"], DECIMALS),
        _rounded(scores / unit, DECIMALS),
        _rounded(shares, 2 * DECIMALS),
    )
    times = _rounded(lattice.times, DECIMALS)
    return Graph(times, list(map(Arc, *columns)), float(lattice.lm_weight))


def _rounded(values: Doubles, decimals: int) -> list[float]:
    return (values.round(decimals) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.


def simple(words: Sequence[Spoken]) -> Lattice:
    """The graph of just this sentence."""
    if not words:
        return Lattice(np.zeros(2), np.array([(0, 1, NO_WORD, -1, 0, 0, 0, 0, 0)], ARC), [], 1.0)
    arcs = [(at, at + 1, at, -1, 0, 0, 0, word.start, word.end) for at, word in enumerate(words)]
    times = np.array([words[0].start, *(word.end for word in words)], np.float64)
    return Lattice(times, np.array(arcs, ARC), [word.word for word in words], 1.0)
