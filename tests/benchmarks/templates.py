"""Enrolled templates: errors, rejection, the speed-ups, live speed, and templates of phones.

python -m tests.benchmarks.templates [--no-phones]

For own takes, two takes of a speaker are enrolled and the third is recognised. For other speakers'
takes, five speakers are enrolled and the sixth is recognised. An `[unk]` counts as an error. For
rejection, five digits are enrolled and all ten are said, and then the same with the other five.
"""

import sys
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np

from streamdp import Recognizer
from streamdp.audio.files import read_audio
from streamdp.lattice.paths import best_path
from streamdp.models import templates
from streamdp.models.model import Model
from streamdp.options import AudioInput, StreamOptions
from streamdp.search.interface import StreamStats
from streamdp.search.templates.search import TemplateSearch
from streamdp.search.templates.two_level import PLAIN, Speedups
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import summed, word_errors
from streamdp.training.templates.enrolment import Enrolment
from streamdp.vocabulary.choice import vocabulary_for
from tests.benchmarks.harness import RATE, RESULTS, header, row
from tests.speech import run, text
from tests.support import SHARED

STRINGS = 10
"""For each speaker, with pauses and without."""
PAUSE = np.zeros(RATE // 4, np.float32)
REJECTIONS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
KINDS = ("Own takes", "Other speakers' takes")


class Digits:
    """Names are digit_speaker_take."""

    def __init__(self, folder):
        self._folders = (folder / str(number) for number in count())
        corpus = read_corpus(SHARED / "speech" / "digits")
        enrolment = Enrolment(next(self._folders))
        self.features = enrolment.features
        self.takes = {one.name: enrolment.read([one], sys.exit)[0] for one in corpus}
        self.clips = {one.name: (one.text, read_audio(one.path, RATE)) for one in corpus}
        self.speakers = sorted({name.split("_")[1] for name in self.takes})

    def split(self, kind, speaker):
        """The names to enrol, and those to recognise."""
        own = [name for name in self.takes if f"_{speaker}_" in name]
        if kind == KINDS[0]:
            return [n for n in own if n[-1] != "2"], [n for n in own if n[-1] == "2"]
        return [name for name in self.takes if name not in own], own

    def enrol(self, names):
        Enrolment(out := next(self._folders)).save([self.takes[name] for name in names])
        return out

    def strings(self, names, paused, seed):
        for chosen in np.random.default_rng(seed).choice(names, (STRINGS, 5)):
            words, clips = zip(*(self.clips[name] for name in chosen), strict=True)
            parts = [part for clip in clips for part in (PAUSE, clip)][1:] if paused else clips
            yield " ".join(words), np.concatenate(parts)

    def tests(self, kind, speaker):
        names, seed = self.split(kind, speaker)[1], self.speakers.index(speaker)
        strings = (list(self.strings(names, paused, seed)) for paused in (True, False))
        return [self.clips[name] for name in names], *strings


def percent(errors):
    total = summed(errors)
    return f"{total.percent:.1f} % ({total.total} of {total.words})"


def accuracy(digits, models):
    header("Enrolled", "One digit", "Five, with pauses", "Five, without")
    for kind in KINDS:
        errors = [], [], []
        for speaker in digits.speakers:
            recognizer = Recognizer(models[kind, speaker])
            for found, clips in zip(errors, digits.tests(kind, speaker), strict=True):
                for words, samples in clips:
                    stream = recognizer.stream(rate=RATE, partials=False)
                    found.append(word_errors(words, text(run(stream, samples))))
        row(kind, *map(percent, errors))


def searcher(model, speedups, rejection=0.5):
    options = StreamOptions(input=AudioInput(rate=RATE), rejection=rejection)
    references = templates.references_of(templates.read_groups(model.folder), model.tokens.names)
    settings = vocabulary_for(model, options).settings
    return TemplateSearch(references, speedups, model.network, settings)


def solve(search, frames):
    """The words, and the CPU time of two-level DP with its word graph."""
    search.begin()
    search.step(frames, StreamStats())
    began = time.thread_time()
    graph = search.finish()
    return graph.spell(graph.arcs[best_path(graph)]), time.thread_time() - began


def rejection(digits):
    """Half of the digits are enrolled, and then the other half."""
    frames = {name: digits.features.of(clip) for name, (_, clip) in digits.clips.items()}
    curves = {}
    for kind in KINDS:
        missed, accepted = np.zeros((2, len(REJECTIONS)))
        for speaker in digits.speakers:
            enrolled, tested = digits.split(kind, speaker)
            for half in ("01234", "56789"):
                model = Model(digits.enrol([name for name in enrolled if name[0] in half]))
                for at, value in enumerate(REJECTIONS):
                    search = searcher(model, Speedups(), value)
                    for name in tested:
                        heard = set(solve(search, frames[name])[0]) - {"[unk]"}
                        if name[0] in half:
                            missed[at] += digits.clips[name][0] not in heard
                        else:
                            accepted[at] += bool(heard)
        trials = len(tested) * len(digits.speakers)
        curves[kind] = 100 * missed / trials, 100 * accepted / trials
    header("`rejection`", *(f"{k}: {c}" for k in KINDS for c in ("misses", "false accepts")))
    for at, value in enumerate(REJECTIONS):
        row(value, *(f"{curve[at]:.1f} %" for kind in KINDS for curve in curves[kind]))
    plot(curves)


def plot(curves):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for kind, (missed, accepted) in curves.items():
        (line,) = axes.plot(accepted, missed, ".-", label=kind)
        for value, *point in zip(REJECTIONS, accepted, missed, strict=True):
            style = {"textcoords": "offset points", "color": line.get_color(), "fontsize": 8}
            axes.annotate(f"{value:g}", point, (4, 5), **style)
            if value == 0.5:
                axes.plot(*point, "o", color=line.get_color(), markersize=9, fillstyle="none")
    axes.set_xlabel("False accepts: % of the digits that were not enrolled")
    axes.set_ylabel("Misses: % of the enrolled digits")
    axes.set_title("At each value of rejection; the default is ringed", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend()
    RESULTS.mkdir(parents=True, exist_ok=True)
    with rc_context({"svg.hashsalt": "rejection", "svg.fonttype": "none"}):
        figure.savefig(RESULTS / "rejection.svg", metadata={"Date": None})


def speedups(digits, models):
    """With 150 takes, on the sixth speaker's digits and strings."""
    alone = {f"{name} alone": PLAIN._replace(**{name: True}) for name in Speedups._fields}
    variants = {"Plain": PLAIN, **alone, "All four": Speedups()}
    errors, seconds = {name: [] for name in variants}, dict.fromkeys(variants, 0.0)
    for speaker in digits.speakers:
        model = Model(models[KINDS[1], speaker])
        searches = {name: searcher(model, switches) for name, switches in variants.items()}
        single, paused, joined = digits.tests(KINDS[1], speaker)
        for words, samples in single + paused[::2] + joined[1::2]:
            frames = digits.features.of(samples)
            for name, search in searches.items():
                heard, spent = solve(search, frames)
                errors[name].append(word_errors(words, " ".join(heard)))
                seconds[name] += spent
    header("Two-level DP", "CPU seconds", "Time saved", "Word errors")
    for name, spent in seconds.items():
        row(name, f"{spent:.2f}", f"{1 - spent / seconds['Plain']:.0%}", percent(errors[name]))


def live(digits):
    """All of a stream's work, in messages of 100 ms, with partials and word graphs."""
    enrolled, tested = digits.split(KINDS[1], digits.speakers[0])
    names = [name for name in enrolled if name[-1] != "2"]
    apart = [digits.takes[name]._replace(label=name) for name in names]
    Enrolment(labels := digits.enrol(names).with_name("apart")).save(apart)
    gap = np.zeros(RATE, np.float32)
    strings = [samples for seed in range(2) for _, samples in digits.strings(tested, seed, seed)]
    audio = np.concatenate([part for samples in strings for part in (samples, gap)])
    header("Live, with 100 templates", "`low`", "`balanced`")
    models = {"10 labels": digits.enrol(names), "100 labels": labels, "The default model": None}
    for name, model in models.items():
        recognizer, speeds = Recognizer(model), []
        for latency in ("low", "balanced"):
            began = time.thread_time()
            run(recognizer.stream(rate=RATE, latency=latency, revise=False), audio, RATE // 10)
            speeds.append(f"{len(audio) / RATE / (time.thread_time() - began):.0f} × real time")
        row(name, *speeds)


def phones(folder):
    enrolment = Enrolment(folder, phones=True)
    made = enrolment.save(enrolment.read(read_corpus(SHARED / "speech" / "learn")[::16], print))
    corpus = read_corpus(SHARED / "speech" / "clean")[::2]
    clips = [(one.text, read_audio(one.path, RATE)) for one in corpus]
    header("Half of `speech/clean`", "Word errors", "CPU seconds per second")
    for name, model in ((f"{made.added:,} phone templates", folder), ("The default model", None)):
        recognizer = Recognizer(model)
        began, fields = time.thread_time(), {"rate": RATE, "latency": "accurate", "partials": False}
        errors = [
            word_errors(w, text(run(recognizer.stream(**fields, revise=False), x)))
            for w, x in clips
        ]
        factor = (time.thread_time() - began) * RATE / sum(len(x) for _, x in clips)
        row(name, percent(errors), f"{factor:.3f}")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        digits = Digits(Path(scratch))
        models = {
            (kind, speaker): digits.enrol(digits.split(kind, speaker)[0])
            for kind in KINDS
            for speaker in digits.speakers
        }
        accuracy(digits, models)
        speedups(digits, models)
        live(digits)
        rejection(digits)
        if "--no-phones" not in sys.argv:
            phones(Path(scratch) / "phones")


if __name__ == "__main__":
    main()
