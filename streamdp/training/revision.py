"""Fits the second pass's two regressions: a word's confidence, and whether a pause is a full stop.

Run `python -m streamdp.training.revision CORPUS`, and copy the weights that it prints into
`graph.py` and `stops.py` of `revision/moonshine/`. The corpus needs no punctuation: a pause is
labelled by what the network itself writes there once it has heard the words after it.
"""

import math
import sys
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamdp.audio.files import read_audio
from streamdp.events import Final
from streamdp.kernels.compiling import Doubles, Flags, Floats
from streamdp.kernels.steps import Steps
from streamdp.language.hints import Hints
from streamdp.lattice.assemble import join
from streamdp.lattice.confidence import logistic
from streamdp.models.default import default_model
from streamdp.models.model import Model
from streamdp.options import AudioInput, StreamOptions
from streamdp.recognition.stream import Stream
from streamdp.revision.interface import RATE, Speech
from streamdp.revision.moonshine import graph
from streamdp.revision.moonshine.listener import Moonshine
from streamdp.revision.moonshine.reconcile import Revised
from streamdp.revision.moonshine.reviser import Reviser, Revision
from streamdp.training.calibration import area_under_curve, calibration_error, correct, fit
from streamdp.training.corpus import Utterance, read_corpus
from streamdp.training.degradation import NOISE, ROOM, TELEPHONE, degrade
from streamdp.writing.marks import has_stop

_PAUSE_SECONDS = 0.6


class _Recorder(Reviser):
    def __init__(self, reviser: Reviser) -> None:
        vars(self).update(vars(reviser))
        self.seen: list[tuple[Sequence[Speech], bool, Revision]] = []

    def revise(
        self, encoded: Floats, speech: Sequence[Speech], context: Sequence[Revised], hints: Hints
    ) -> Steps[Revision]:
        revision = yield from super().revise(encoded, speech, context, hints)
        self.seen += [(speech, bool(context), revision)] if revision.words else []
        return revision


def main(folder: str) -> None:
    model = default_model()
    assert isinstance(model.reviser, Moonshine)
    recorder = model.reviser.reviser = _Recorder(model.reviser.reviser)
    corpus = read_corpus(folder)
    _report("graph.CALIBRATION", *_words(model, recorder, corpus))
    _report("stops.WEIGHTS", *_pauses(model, recorder, corpus))


def _words(model: Model, recorder: _Recorder, corpus: Sequence[Utterance]) -> tuple[Doubles, Flags]:
    """Each word's features, and whether it is right.

    Every other recording suffers all kinds of harm at once. With fewer errors to learn from,
    confidence comes out too high on hard speech.
    """
    words, right = [], []
    for number, utterance in enumerate(corpus):
        samples = read_audio(utterance.path, RATE)
        all_kinds = [4 * number + kind for kind in (ROOM, NOISE, TELEPHONE)]
        for seed in all_kinds if number % 2 else [number // 2]:
            samples = degrade(samples, RATE, seed)
        recorder.seen.clear()
        _finals(model, samples, revise=True)
        heard = []
        for speech, _, revision in recorder.seen:
            words.append(graph.features(revision.words, join([each.lattice for each in speech])))
            heard += [word.word for word in revision.words]
        right.append(correct(utterance.text, heard))
    return np.concatenate(words), np.concatenate(right)


def _pauses(
    model: Model, recorder: _Recorder, corpus: Sequence[Utterance]
) -> tuple[Doubles, Flags]:
    """Each pause's features, and whether it ends a sentence."""
    pauses, stops = [], []
    for number, utterance in enumerate(corpus):
        samples = degrade(read_audio(utterance.path, RATE), RATE, number)
        samples, hesitation = _with_hesitation(model, samples, number)
        recorder.seen.clear()
        _finals(model, samples, revise=True)
        for (_, _, before), (_, has_context, revision) in pairwise(recorder.seen):
            end, start = before.words[-1].end, revision.words[0].start
            if has_context and start - end >= _PAUSE_SECONDS:
                is_hesitation = end < hesitation < start
                if is_hesitation or revision.opening != ",":  # A comma is often as good as a stop.
                    pauses.append(before.stop_features)
                    stops.append(has_stop(revision.opening) and not is_hesitation)
    return np.array(pauses), np.array(stops)


def _finals(model: Model, samples: Floats, revise: bool) -> list[Final]:
    options = StreamOptions(input=AudioInput(rate=RATE), revise=revise, lattice=False)
    stream = Stream(model, options)
    events = stream.feed(samples, partials=False) + stream.finish()
    return [event for event in events if isinstance(event, Final)]


def _with_hesitation(model: Model, samples: Floats, seed: int) -> tuple[Floats, float]:
    """Two recordings in three get a pause between two words that touch, as readers seldom make.

    It also returns the time of that pause's middle, or NaN.
    """
    finals = _finals(model, samples, revise=False) if seed % 3 else []
    places = [a.end for final in finals for a, b in pairwise(final.words) if a.end == b.start]
    if not places:
        return samples, math.nan
    random = np.random.default_rng(seed)
    at, level = round(random.choice(places) * RATE), np.percentile(np.abs(samples), 10)
    quiet = random.normal(0, level, RATE).astype(np.float32)
    return np.concatenate((samples[:at], quiet, samples[at:])), at / RATE + 0.5


def _report(name: str, rows: Doubles, labels: Flags) -> None:
    weights = fit(rows, labels)
    belief = logistic(rows @ weights)
    print(f"{name} = {tuple(weights.round(3).tolist())}")
    area, error = area_under_curve(belief, labels), calibration_error(belief, labels)
    print(f"  {labels.sum():,} of {len(labels):,} are true; AUC {area:.3f}, ECE {error:.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
