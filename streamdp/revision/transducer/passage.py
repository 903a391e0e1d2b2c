"""What the search makes of some of the encoder's frames: a word graph, and its best words."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames, Prediction, Transducer
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps
from streamdp.language.text.casing import written_shares
from streamdp.language.tokens import Tokens
from streamdp.lattice.assemble import join
from streamdp.lattice.confidence import features, logistic, spoken_arcs
from streamdp.lattice.graph import Lattice
from streamdp.lattice.paths import best_path, posteriors
from streamdp.lattice.prune import between, thin
from streamdp.lattice.rescore import rescore
from streamdp.revision.interface import Wording
from streamdp.search.chart import open_search
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.search.transducer.search import TransducerSearch

SHIFT_SECONDS = -0.03
"""From a word's frames to its sound: the median against a forced alignment of training speech."""
_FRAMES_AT_ONCE = 8
"""The search's steps take a few milliseconds."""
_KEPT_DENSITY = 2.0
"""Once confidence has been read off, a graph is thinned to this many times a final's density."""
_TIE = 1e-6


class Heard(NamedTuple):
    """A word of the best path. Its times are in seconds."""

    word: str
    start: float
    end: float
    written: str
    confidence: float
    evidence: Doubles | None = None
    """The `features` that its confidence comes from."""
    prediction: Callable[[], Prediction] | None = None
    """Gives the predictor's state after it. It keeps the whole search in memory."""
    is_agreed: bool = False
    """Whether the first pass heard it too."""


class Passage(NamedTuple):
    """A word graph in seconds, with the words of its best path."""

    lattice: Lattice
    words: list[Heard]

    def between(self, start: float, end: float) -> "Passage":
        """The words that start in this time."""
        words = [word for word in self.words if start <= word.start < end]
        return Passage(between(self.lattice, start, end), words)

    def within(self, start: float, end: float) -> "Passage":
        """The same words, with every time moved into this span, which the graph then fills."""
        times, arcs = self.lattice.times.clip(start, end), self.lattice.arcs.copy()
        times[0], times[-1] = start, end
        arcs["start"], arcs["end"] = arcs["start"].clip(start, end), arcs["end"].clip(start, end)
        words = [
            word._replace(
                start=min(max(word.start, start), end), end=min(max(word.end, start), end)
            )
            for word in self.words
        ]
        return Passage(replace(self.lattice, times=times, arcs=arcs), words)

    @staticmethod
    def joined(passages: Sequence["Passage"]) -> "Passage":
        if len(passages) == 1:
            return passages[0]
        words = [word for each in passages for word in each.words]
        return Passage(join([each.lattice for each in passages]), words)


class Steered:
    """A transducer that goes on from earlier words, with a penalty on some tokens."""

    compiled = None

    def __init__(self, transducer: Transducer, first: Prediction | None, penalties: Floats) -> None:
        self._transducer, self._first, self._penalties = transducer, first, penalties
        self.history, self.durations = transducer.history, transducer.durations
        self.symbols_per_frame = transducer.symbols_per_frame
        self.predict_each = transducer.predict_each

    def start(self) -> Prediction:
        return self._first or self._transducer.start()

    def join(self, frames: Floats, vectors: Floats) -> Floats:
        logits = self._transducer.join(frames, vectors)
        logits[:, : len(self._penalties)] -= self._penalties
        return logits


def search_frames(
    transducer: Transducer,
    tokens: Tokens,
    frames: Frames,
    vocabulary: Wording,
    settings: Settings,
    is_whole: bool,
) -> Steps[Passage]:
    """`is_whole` says that the frames hold a whole segment, which a grammar may demand."""
    new_search = partial(TransducerSearch, transducer, tokens)
    search, stats = open_search(new_search, vocabulary.network, settings), StreamStats()
    for first in range(0, len(frames), _FRAMES_AT_ONCE):
        search.step(frames[first : first + _FRAMES_AT_ONCE], stats)
        yield
    found = search.finish()
    lattice = _in_seconds(found, frames.times)
    if vocabulary.rescoring_lm is not None:
        lattice = rescore(thin(lattice, 4 * settings.graph_density), vocabulary.rescoring_lm)
    if vocabulary.grammar:
        lattice = vocabulary.review(lattice, is_whole)
    path = best_path(lattice)
    evidence = features(lattice, posteriors(lattice, settings.posterior_scale), path)
    weights = settings.calibration or (0.0, 1.0)
    confidence = logistic(evidence[:, : len(weights)] @ weights).tolist()
    spoken = spoken_arcs(lattice, path)
    names, numbers = lattice.spell(spoken), spoken["pronunciation"].tolist()
    shares, predictions = names, list[Callable[[], Prediction] | None]([None] * len(names))
    if found.written is not None and not vocabulary.grammar:
        shares = written_shares(names, [found.written[n] for n in numbers], tokens.language)
    if isinstance(search, TransducerSearch) and vocabulary.rescoring_lm is None:
        predictions = [partial(search.prediction_after, number) for number in numbers]
    columns = spoken["start"].tolist(), spoken["end"].tolist(), shares, confidence, evidence
    lattice.arcs["score"][path] += _TIE  # No later step may prefer another path.
    kept = thin(lattice, _KEPT_DENSITY * settings.graph_density)
    return Passage(kept, list(map(Heard, names, *columns, predictions)))


def _in_seconds(lattice: Lattice, times: Doubles) -> Lattice:
    """Each arc's `pronunciation` becomes its number in `lattice`, to find it again by."""
    starts, arcs = np.append(times[:, 0], times[-1, 1]), lattice.arcs.copy()
    first, after = (np.minimum(arcs[name], len(times)).astype(np.intp) for name in ("start", "end"))
    arcs["start"] = starts[first] + SHIFT_SECONDS
    arcs["end"] = np.maximum(times[np.maximum(after - 1, 0), 1] + SHIFT_SECONDS, arcs["start"])
    arcs["pronunciation"] = np.arange(len(arcs))
    nodes = starts[lattice.times.astype(np.intp)] + SHIFT_SECONDS
    return replace(lattice, times=nodes, arcs=arcs, written=None)
