"""Fits a model's `calibration`: a logistic regression from a word's features to its being right.

Three recordings in four are degraded first, so that the fit sees hard speech too.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz.distance import LCSseq

from streamdp.audio.files import read_audio
from streamdp.errors import InputError, ModelError
from streamdp.kernels.compiling import Doubles, Flags, Floats
from streamdp.language.text.comparing import scored_words
from streamdp.lattice.confidence import FEATURES, features, logistic
from streamdp.lattice.graph import Lattice
from streamdp.lattice.paths import best_path, posteriors
from streamdp.models.model import Model
from streamdp.models.progress import Progress, tracked
from streamdp.options import AudioInput, Latency, StreamOptions
from streamdp.recognition.inputs import open_source
from streamdp.recognition.segmenter import first_pass_events
from streamdp.recognition.stream import Stream
from streamdp.revision.interface import RATE, Verdict
from streamdp.revision.transducer.listener import TransducerListener, TransducerPass
from streamdp.revision.transducer.passage import Heard
from streamdp.search.interface import StreamStats
from streamdp.training.corpus import Utterance
from streamdp.training.degradation import degrade, degrade_hard
from streamdp.vocabulary.choice import Vocabulary

_LATENCIES: tuple[Latency, ...] = ("accurate", "balanced", "accurate")
_RIDGE = 1.0
"""Keeps the coefficients finite on a set so small or easy that it can be separated."""


class Fitted(NamedTuple):
    calibration: list[float]
    words: int
    right: int
    area_under_curve: float
    calibration_error: float


def calibrate(model: Model, corpus: Sequence[Utterance], progress: Progress) -> Fitted:
    if model.acoustic is None:
        raise ModelError(f"the model {model.name!r} does not take audio")
    rate, found = model.acoustic.rate, []
    for number, utterance in enumerate(tracked(corpus, "Decoding", progress)):
        samples, latency = read_audio(utterance.path, rate), _LATENCIES[number % len(_LATENCIES)]
        if model.first_pass is not model:
            samples = degrade_hard(samples, rate, number)
            found.append(_revised_examples(model, samples, latency, utterance.text))
        else:
            graphs = _search_graphs(model, degrade(samples, rate, number), rate, latency)
            found.append(_examples(graphs, utterance.text, model.settings.posterior_scale))
    rows, right = (np.concatenate(part) for part in zip(*found, strict=True))
    weights = fit(rows, right)
    confidence = logistic(rows @ weights)
    return Fitted(
        weights[: len(FEATURES)].round(3).tolist(),
        len(right),
        int(right.sum()),
        round(area_under_curve(confidence, right), 3),
        round(calibration_error(confidence, right), 3),
    )


@dataclass(frozen=True, eq=False)
class _Recorder(Vocabulary):
    seen: list[Lattice] = field(default_factory=list)

    def review(self, lattice: Lattice, whole: bool) -> Lattice:
        self.seen.append(lattice)
        return lattice


def _search_graphs(model: Model, samples: Floats, rate: int, latency: Latency) -> list[Lattice]:
    """Each segment's graph, before it is pruned and rounded for a final."""
    options = StreamOptions(input=AudioInput(rate=rate), latency=latency, lattice=False)
    recorder, stats = _Recorder(model.network, model.settings, model.rescoring_lm), StreamStats()
    source = open_source(model, options, stats)
    blocks = [*source.feed(samples), *source.finish()]
    first_pass_events(model.searches["audio"], recorder, options, source, blocks, stats)
    source.close()
    return recorder.seen


def _examples(graphs: Sequence[Lattice], reference: str, scale: float) -> tuple[Doubles, Flags]:
    """For each best word of a recording, its features and whether it is right."""
    rows, heard = [np.zeros((0, len(FEATURES)))], []
    for graph in graphs:
        path = best_path(graph)
        rows.append(features(graph, posteriors(graph, scale), path))
        heard += graph.spell(graph.arcs[path])
    return np.concatenate(rows), correct(reference, heard)


def _revised_examples(
    model: Model, samples: Floats, latency: Latency, reference: str
) -> tuple[Doubles, Flags]:
    """Examples for a model whose own search is its second pass. A last column says whether the
    first pass agreed. Its weight is no setting, but the others must allow for it."""
    words: list[Heard] = []

    class Listener(TransducerListener):
        def conclude(self, drafts: Sequence[Any], *rest: Any, **named: Any) -> Verdict:
            words.extend(word for draft in drafts for word in draft.words)
            return super().conclude(drafts, *rest, **named)

    class Pass(TransducerPass):
        def listener(self, options: StreamOptions) -> TransducerListener:
            return Listener(self, options)

    watched = copy.copy(model)
    watched.reviser = Pass(**vars(model.reviser))
    stream = Stream(watched, StreamOptions(input=AudioInput(rate=RATE), latency=latency))
    stream.feed(samples, partials=False)
    stream.finish()
    rows = np.array(
        [np.append(word.evidence, word.is_agreed) for word in words if word.evidence is not None]
    )
    return rows.reshape(-1, len(FEATURES) + 1), correct(reference, [word.word for word in words])


def correct(reference: str, heard: Sequence[str]) -> Flags:
    """Which words match the reference's, in the alignment that has the most matches.

    An enrolled label may hold several words, and is right if all of them match.
    """
    words = [(owner, word) for owner, label in enumerate(heard) for word in scored_words(label)]
    edits = LCSseq.editops([word for _, word in words], scored_words(reference))
    right = np.ones(len(heard), np.bool_)
    right[[words[edit.src_pos][0] for edit in edits if edit.tag == "delete"]] = False
    return right


def fit(rows: Doubles, right: Flags) -> Doubles:
    """Logistic regression, by Newton's method."""
    if right.all() or not right.any():
        raise InputError("calibration needs both right and wrong words: give more recordings")
    weights, ridge = np.zeros(rows.shape[1]), _RIDGE * np.eye(rows.shape[1])
    for _ in range(30):
        chance = logistic(rows @ weights)
        slope = rows.T @ (right - chance) - ridge @ weights
        weights += np.linalg.solve((rows.T * chance * (1 - chance)) @ rows + ridge, slope)
    return weights


def area_under_curve(confidence: Doubles, right: Flags) -> float:
    """The chance that a right word has more confidence than a wrong one; a tie counts half."""
    wrong = np.sort(confidence[~right])
    beaten = [np.searchsorted(wrong, confidence[right], side) for side in ("left", "right")]
    return float(np.mean(beaten) / len(wrong))


def calibration_error(confidence: Doubles, right: Flags, bins: int = 10) -> float:
    """The gap between confidence and accuracy in bins of equal width, averaged over words."""
    gaps = np.bincount((confidence * bins).astype(int).clip(max=bins - 1), confidence - right)
    return float(np.abs(gaps).sum() / len(right))
