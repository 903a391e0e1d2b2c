"""Our search against flashlight-text and pyctcdecode, on the same scores, lexicon and trigram.

`letters` is another model's letter scores; `phones` is the default model's scores of read speech.
Each peer's weights are tuned on the very data that it is judged on, and then its pruning is swept.
We run twice, with the model's own weights and tuned in that same way, and build a word graph too.
"""

import argparse
import dataclasses
import itertools
import logging
import math
import tempfile
import time
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary

from streamdp import Recognizer
from streamdp.language.ngram.files import read_lm
from streamdp.lattice.paths import best_path
from streamdp.models.build import Recipe, build_model
from streamdp.models.default import default_model
from streamdp.models.model import Model
from streamdp.models.packaged import TRIGRAM
from streamdp.models.progress import silent
from streamdp.search.interface import StreamStats
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import summed, word_errors
from tests.benchmarks.harness import save
from tests.language.ngram.arpa_files import write_arpa
from tests.search.problems import as_frames
from tests.support import SHARED

OURS = "streamdp", "streamdp, tuned"
WEIGHTS = "lm_weight", "word_bonus", "blank_penalty", "boundary_penalty"
OUR_PRUNING = [
    *(
        (beam, size, lookahead)
        for beam, size in [(3, 5), (4, 10), (5, 20), (6, 30), (7, 50), (8, 80), (9, 150)]
        for lookahead in ("unigram", "full")
    ),
    (16, 1500, "full"),
    None,
]
"""Beam, most hypotheses and look-ahead; None is the model's own. flashlight-text's is a unigram."""
ROUNDS = 5
"""The machine's speed drifts, so all settings take turns, and each counts with its best time."""
FLASHLIGHT_PRUNING = [
    *(
        (size, tokens, beam)
        for size, beam in [(10, 6), (30, 8), (100, 10)]
        for tokens in (3, 6, 12)
    ),
    *((300, 6, 12), (300, 12, 12)),
]
"""Most hypotheses, tokens tried in a frame, and beam."""
PYCTCDECODE_PRUNING = [(10, -5, -3), (30, -8, -5), (100, -10, -5), (300, -14, -7)]


@dataclasses.dataclass
class Point:
    decoder: str
    setting: str
    errors: float
    """Per cent of the words."""
    cpu: float
    """Seconds."""


def measure(name, setting, decode, utterances):
    began = time.process_time()
    heard = [decode(scores) for scores, _ in utterances]
    cpu = time.process_time() - began
    errors = summed(map(word_errors, (text for _, text in utterances), heard))
    return Point(name, setting, errors.percent, cpu)


def ours(model, name, weights, pruning, utterances):
    """The search, its word graph and the graph's best path."""
    settings = msgspec.structs.replace(model.settings, **dict(zip(WEIGHTS, weights, strict=True)))
    if pruning:
        limits = dict(zip(("beam", "max_active", "lookahead"), pruning, strict=True))
        settings = msgspec.structs.replace(settings, **limits, word_beam=0.7 * pruning[0])
    search = model.searches["scores"](model.network, settings)

    def decode(frames):
        search.begin()
        search.step(frames, stats)
        graph = search.finish()
        path = graph.arcs["word"][best_path(graph)]
        return " ".join(graph.words[word] for word in path[path >= 0].tolist())

    prepared, stats = [(as_frames(scores), text) for scores, text in utterances], StreamStats()
    decode(prepared[0][0][:50])  # Loads the kernels.
    model.network.language.cache[:] = 0  # No run may gain from the one before.
    setting = "beam {}, {} active, {} look-ahead".format(*pruning) if pruning else "default"
    return measure(name, f"{setting}; weights {weights}", decode, prepared)


def tuned(start, steps, errors_of):
    """Coordinate descent, until no single step helps."""
    errors, best = {start: errors_of(start)}, None
    while best != (best := min(errors, key=errors.get)):
        for (at, step), sign in itertools.product(enumerate(steps), (1, -1)):
            other = (*best[:at], round(best[at] + sign * step, 3), *best[at + 1 :])
            if other not in errors:
                errors[other] = errors_of(other)
    return best


class Flashlight:
    def __init__(self, model, arpa):
        self.tokens, self.words = model.tokens, [*model.lm.words, "<unk>"]
        self.lm = KenLM(str(arpa), Dictionary(self.words))
        self.trie = flashlight.Trie(len(self.tokens.names), self.tokens.boundary)
        empty = self.lm.start(True)
        unigrams = [self.lm.score(empty, word)[1] for word in range(len(model.lm.words))]
        homophones = {}
        for word in np.argsort(unigrams)[::-1].tolist():
            spoken = not self.words[word].startswith("<")
            for way in model.pronouncer.known(self.words[word]) if spoken else []:
                homophones.setdefault(way.labels, []).append(word)
        for labels, words in homophones.items():
            for word in words[:6]:  # Its limit, so it gets the likeliest.
                self.trie.insert([*labels, self.tokens.boundary], word, unigrams[word])
        self.trie.smear(flashlight.SmearingMode.MAX)

    def measure(self, weights, pruning, utterances):
        lm_weight, word_bonus, blank_penalty, boundary_bonus = weights
        options = flashlight.LexiconDecoderOptions(
            *pruning,
            lm_weight * math.log(10),
            word_bonus,
            -math.inf,
            boundary_bonus,
            False,
            flashlight.CriterionType.CTC,
        )
        marks = self.tokens.boundary, self.tokens.blank, len(self.words) - 1
        decoder = flashlight.LexiconDecoder(options, self.trie, self.lm, *marks, [], False)

        def decode(scores):
            best = decoder.decode(scores.ctypes.data, *scores.shape)[0]
            return " ".join(self.words[word] for word in best.words if word >= 0)

        prepared = [(self._prepared(scores, blank_penalty), text) for scores, text in utterances]
        setting = "{} active, {} tokens, beam {}".format(*pruning)
        return measure("flashlight-text", f"{setting}; weights {weights}", decode, prepared)

    def _prepared(self, scores, blank_penalty):
        """It ends a word only on the boundary token, so one more frame ends the last."""
        scores = np.concatenate((scores, np.full_like(scores[:1], -100)))
        scores[-1, self.tokens.boundary] = 0
        scores[:, self.tokens.blank] -= blank_penalty
        return scores

    def trials(self, utterances):
        def errors_of(weights):
            return self.measure(weights, (50, 6, 9), utterances).errors

        weights = tuned((0.6, 0, 0.5, 0), (0.15, 1, 0.5, 1), errors_of)
        return [partial(self.measure, weights, limits, utterances) for limits in FLASHLIGHT_PRUNING]


def against_flashlight(model, arpa, utterances):
    own = tuple(getattr(model.settings, name) for name in WEIGHTS)

    def errors_of(weights):
        return ours(model, "", weights, (9, 150, "full"), utterances).errors

    trials = [
        partial(ours, model, name, weights, pruning, utterances)
        for name, weights in zip(OURS, (own, tuned(own, (0.15, 1, 0.5, 2), errors_of)), strict=True)
        for pruning in OUR_PRUNING
    ]
    trials += Flashlight(model, arpa).trials(utterances)
    rounds = [[trial() for trial in trials] for _ in range(ROUNDS)]
    return [min(points, key=lambda point: point.cpu) for points in zip(*rounds, strict=True)]


def pyctcdecode_sweep(model, arpa, utterances):
    import pyctcdecode

    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    names = ["" if at == model.tokens.blank else n for at, n in enumerate(model.tokens.names)]
    decoder = pyctcdecode.build_ctcdecoder(names, str(arpa), list(model.lm.words))

    def run(weights, pruning):
        decoder.reset_params(alpha=float(weights[0]), beta=float(weights[1]))
        limits = dict(
            zip(("beam_width", "beam_prune_logp", "token_min_logp"), pruning, strict=True)
        )
        setting = "{} active, beam {}, token floor {}".format(*pruning) + f"; weights {weights}"
        return measure("pyctcdecode", setting, partial(decoder.decode, **limits), utterances)

    weights = tuned((0.5, 1.5), (0.15, 1), lambda w: run(w, PYCTCDECODE_PRUNING[1]).errors)
    return [run(weights, pruning) for pruning in PYCTCDECODE_PRUNING]


def greedy(tokens, scores):
    labels = [label for label, _ in itertools.groupby(scores.argmax(axis=1))]
    return "".join(tokens.names[label] for label in labels if label != tokens.blank)


def letters(work, arpa):
    folder = SHARED / "frames/letters"
    build_model(work / "letters", Recipe(tokens=folder / "tokens.json"), len)
    model = Model(work / "letters")
    utterances = [(np.load(path), text) for _, path, text in read_corpus(folder)]
    points = [measure("greedy", "", partial(greedy, model.tokens), utterances)]
    points += against_flashlight(model, arpa, utterances)
    return points + pyctcdecode_sweep(model, arpa, utterances), None


def phones(_, arpa):
    recognizer, model = Recognizer(), default_model(silent)
    corpus = read_corpus(SHARED / "speech/clean")
    utterances = [(recognizer.scores(path), text) for _, path, text in corpus]
    seconds = sum(len(scores) for scores, _ in utterances) * model.frame_seconds
    return against_flashlight(model, arpa, utterances), seconds


def report(title, points):
    """Each peer's useful settings, beside our quickest one that makes no more errors."""
    print(f"\n{title}\n")
    print("| Decoder | Setting | Word errors | CPU, s | We are | Tuned, we are |")
    print("|---|---|---|---|---|---|")
    for point in points:
        own = [other for other in points if other.decoder == point.decoder]
        is_beaten = any(o.errors <= point.errors and o.cpu < point.cpu for o in own)
        if is_beaten and not point.setting.startswith("default"):
            continue
        cells = [point.decoder, point.setting, f"{point.errors:.1f} %", f"{point.cpu:.3f}"]
        for name in OURS:
            rivals = [o.cpu for o in points if o.decoder == name and o.errors <= point.errors]
            ratio = f"{point.cpu / min(rivals):.1f} × as fast" if rivals else "less accurate"
            cells.append("" if point.decoder.startswith(("streamdp", "greedy")) else ratio)
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["letters", "phones"])
    parser.add_argument("--work", type=Path, help="keep the peers' ARPA file here between runs")
    args, results = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        arpa = (args.work or Path(scratch)) / "en-us.arpa"
        if not arpa.exists():
            write_arpa(read_lm(TRIGRAM.path(), print), arpa)
        for task in letters, phones:
            if args.only in (None, task.__name__):
                points, seconds = task(Path(scratch), arpa)
                report(task.__name__ + (f", {seconds:.0f} s of speech" if seconds else ""), points)
                rows = list(map(dataclasses.asdict, points))
                results[task.__name__] = {"seconds": seconds, "points": rows}
    save("decoders", results)


if __name__ == "__main__":
    main()
