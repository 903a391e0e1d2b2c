"""Fits the second pass's two regressions: a word's confidence, and whether a pause is a full stop.

Run `python -m streamdp.training.revision CORPUS`, and copy the weights that it prints into
`revision/graph.py` and `revision/stops.py`. The corpus needs no punctuation: a pause is labelled
by what the network itself writes there once it has heard the words after it.
"""

import sys
from collections.abc import Sequence

import numpy as np

from streamdp.audio.files import read_audio
from streamdp.kernels.compiling import Doubles, Flags
from streamdp.language.text.writing import has_stop
from streamdp.lattice.assemble import join
from streamdp.lattice.confidence import logistic
from streamdp.models.default import default_model
from streamdp.options import AudioInput, StreamOptions
from streamdp.recognition.stream import Stream
from streamdp.revision import graph
from streamdp.revision.hearing import RATE, Steps
from streamdp.revision.hints import Hints
from streamdp.revision.reviser import Context, Reviser, Revision, Speech
from streamdp.training.calibration import area_under_curve, calibration_error, correct, fit
from streamdp.training.corpus import read_corpus
from streamdp.training.degradation import degrade


class _Recorder(Reviser):
    def __init__(self, reviser: Reviser) -> None:
        vars(self).update(vars(reviser))
        self.seen: list[tuple[Sequence[Speech], Context, Revision]] = []

    def revise(self, speech: Sequence[Speech], context: Context, hints: Hints) -> Steps[Revision]:
        revision = yield from super().revise(speech, context, hints)
        self.seen += [(speech, context, revision)] if revision.words else []
        return revision


def main(folder: str) -> None:
    model = default_model()
    assert model.reviser
    recorder = model.reviser = _Recorder(model.reviser)
    words, right, pauses, stops = [], [], [], []
    for number, utterance in enumerate(read_corpus(folder)):
        samples = degrade(read_audio(utterance.path, RATE), RATE, number)
        stream = Stream(model, StreamOptions(input=AudioInput(rate=RATE), lattice=False))
        recorder.seen.clear()
        stream.feed(samples, partials=False)
        stream.finish()
        heard, before = [], None
        for speech, context, revision in recorder.seen:
            words.append(graph.features(revision.words, join([each.lattice for each in speech])))
            heard += [word.word for word in revision.words]
            if before and context.pieces:
                pauses.append(before.stop_features)
                stops.append(has_stop(revision.opening))
            before = revision
        right.append(correct(utterance.text, heard))
    _report("graph.CALIBRATION", np.concatenate(words), np.concatenate(right))
    _report("stops.WEIGHTS", np.array(pauses), np.array(stops))


def _report(name: str, rows: Doubles, labels: Flags) -> None:
    weights = fit(rows, labels)
    belief = logistic(rows @ weights)
    print(f"{name} = {tuple(weights.round(3).tolist())}")
    area, error = area_under_curve(belief, labels), calibration_error(belief, labels)
    print(f"  {labels.sum():,} of {len(labels):,} are true; AUC {area:.3f}, ECE {error:.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
