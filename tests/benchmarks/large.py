"""The large model's accuracy: word errors, lost speech, phrases, grammars, graphs and times.

`peers` needs the networks that `python -m tests.benchmarks.exports` makes.

The language is detected. English is scored with Whisper's English normaliser, and the other
languages with its basic one. The peers use their makers' weights, search as they do by default, and
run only with `--only peers`.

The nudge was fitted on `other`, since no clip of `learn` needs it. The test sets also chose between
a few settings of the search, the live context and grammars.
"""

import argparse
import tempfile
from collections import Counter
from functools import cache, partial
from pathlib import Path

import jiwer
import numpy as np
from whisper_normalizer.basic import BasicTextNormalizer

from streamdp import Recognizer, WordGraph
from streamdp.models.build import Recipe, build_model
from streamdp.training.calibration import area_under_curve, calibration_error, correct
from streamdp.training.scoring import leaderboard_normaliser, word_errors
from tests import sounds
from tests.benchmarks import conditions, latency, times, vocabulary
from tests.benchmarks.harness import RATE, clips_of, header, row
from tests.speech import finals, run
from tests.support import SHARED

ENGLISH, OTHERS = ("clean", "other", "calls"), ("cv-de", "cv-fr", "cv-es", "cv-ru")
LATENCIES = {"Files": "accurate", "Live": "balanced"}
clips_of = cache(clips_of)


def heard(recognizer, samples, latency="accurate", **fields):
    stream = recognizer.stream(rate=RATE, latency=latency, partials=False, **fields)
    return finals(run(stream, samples, RATE))


@cache
def heard_in(recognizer, name, latency):
    return [heard(recognizer, samples, latency) for samples, _ in clips_of(name)]


def text_of(found):
    return " ".join(final.text for final in found)


def scores(name, said, texts):
    """Word errors in percent, clips that lose half their words, and runs of four lost words."""
    normal = leaderboard_normaliser() if name in ENGLISH else BasicTextNormalizer()
    pairs = [
        (a, b) for a, b in zip(map(normal, said), map(normal, texts), strict=True) if a.strip()
    ]
    found, halved, runs = jiwer.process_words(*map(list, zip(*pairs, strict=True))), 0, 0
    for words, chunks in zip(found.references, found.alignments, strict=True):
        lost = [each.ref_end_idx - each.ref_start_idx for each in chunks if each.type == "delete"]
        halved, runs = halved + (2 * sum(lost) >= len(words)), runs + sum(n >= 4 for n in lost)
    return 100 * found.wer, halved, runs


def cell(name, said, texts):
    return "{:.1f} % ({}, {})".format(*scores(name, said, texts))


def language_of(name):
    return "en" if name in ENGLISH else name.removeprefix("cv-")


def said_in(name):
    return [words for _, words in clips_of(name)]


def errors(recognizer, sets):
    header("Word errors (clips halved, runs lost)", *sets)
    for label, mode in LATENCIES.items():
        texts = {name: map(text_of, heard_in(recognizer, name, mode)) for name in sets}
        row(label, *(cell(name, said_in(name), texts[name]) for name in sets))
    shares = []
    for name in sets:
        found = Counter(
            f.language for each in heard_in(recognizer, name, "accurate") for f in each if f.words
        )
        shares.append(f"{found[language_of(name)] / found.total():.0%}")
    row("Finals with the right language", *shares)


def padded(recognizer, sets):
    header("With 0.5 s of digital silence around each clip", *sets)
    cells = []
    for name in sets:
        texts = [text_of(heard(recognizer, np.pad(x, RATE // 2))) for x, _ in clips_of(name)]
        cells.append(cell(name, said_in(name), texts))
    row("Files", *cells)


def joined(recognizer, sets):
    sets = [name for name in ("other", "calls", "cv-de") if name in sets]
    header("The clips joined, with 0.3 s between them", *sets)
    for label, mode in LATENCIES.items():
        cells = []
        for name in sets:
            samples = np.concatenate([np.pad(x, (0, 3 * RATE // 10)) for x, _ in clips_of(name)])
            found = text_of(heard(recognizer, samples, mode))
            cells.append(cell(name, [" ".join(said_in(name))], [found]))
        row(label, *cells)


def graphs(recognizer, sets):
    header("Set", "Oracle errors over word errors", "Confidence: AUC", "ECE")
    for name in (name for name in sets if name in ENGLISH):
        pairs = list(zip(said_in(name), heard_in(recognizer, name, "accurate"), strict=True))
        oracle = sum(WordGraph(found).oracle(said).errors for said, found in pairs)
        wrong = sum(word_errors(said, text_of(found)).total for said, found in pairs)
        words = [[word for final in found for word in final.words] for _, found in pairs]
        confidence = np.array([word.confidence for each in words for word in each])
        names = ([word.word for word in each] for each in words)
        right = np.concatenate(list(map(correct, said_in(name), names)))
        area, error = area_under_curve(confidence, right), calibration_error(confidence, right)
        row(f"`{name}`", f"{oracle / wrong:.2f}", f"{area:.2f}", f"{error:.3f}")


def word_times(recognizer, sets):
    header("Against a forced alignment", "Error of starts, 50 / 90 %", "Of ends")
    for name in (name for name in ("clean", "other") if name in sets):
        by_clip = dict(zip(said_in(name), heard_in(recognizer, name, "accurate"), strict=True))
        found = [
            (word.start - start, word.end - end)
            for clip in clips_of(name)
            for _, truth in times.aligned([clip])
            for (_, start, end), word in times.matched(
                truth, [word for final in by_clip[clip[1]] for word in final.words]
            )
        ]
        spreads = 1000 * np.percentile(np.abs(found), [50, 90], axis=0).T
        row(f"`{name}`", *("{:.0f} / {:.0f} ms".format(*spread) for spread in spreads))


def phrases(recognizer, sets):
    header("Phrases", "With", "Without")
    vocabulary.phrases(recognizer)


def grammar(recognizer, sets):
    header("Under a list of the ten digits", "")
    fields = {"grammar": vocabulary.DIGITS}
    texts = [text_of(heard(recognizer, x, **fields)) for x, _ in clips_of("digits")]
    wrong = vocabulary.percent_wrong(zip(said_in("digits"), texts, strict=True))
    row("`digits`: word errors", f"{wrong:.1f} %")
    texts = [text_of(heard(recognizer, x, **fields)) for x, _ in clips_of("other")]
    rejected = sum(set(text.split()) == {"[unk]"} for text in texts)
    row("`other`: only `[unk]`", f"{rejected} of {len(texts)}")


def adapted(recognizer, sets):
    header("`calls`", "With `--text`", "Without")
    with tempfile.TemporaryDirectory() as folder:
        recipe = Recipe(base="large", texts=[SHARED / "speech/calls/domain-text.txt"])
        build_model(Path(folder, "calls"), recipe, lambda warning: None)
        both = Recognizer(Path(folder, "calls")), recognizer
        texts = (map(text_of, heard_in(each, "calls", "accurate")) for each in both)
        row("Word errors", *(cell("calls", said_in("calls"), each) for each in texts))


def hard(recognizer, sets):
    systems = {"Live": conditions.ours(recognizer, True)}
    others = [x for x, _ in conditions.some("other", None) if len(x) > 8 * RATE]
    conditions.conditions(systems, conditions.some("clean", 8), others, conditions.CONDITIONS)
    found = heard(recognizer, sounds.pcm(conditions.without_speech(600)), "balanced")
    print(f"\nWords in 600 s of noise, music and tones: {len(text_of(found).split())}")


def partials(recognizer, sets):
    header("Live", "Word's end to its first correct partial, 50 / 90 %", "To a `pause` final")
    german = [np.pad(x, (0, RATE // 5)) for x, _ in clips_of("cv-de")[:24]]
    german = [(np.concatenate(german[at : at + 3]), "") for at in range(0, len(german), 3)]
    for name, clips, fields in (
        ("English", clips_of("clean")[::5], {}),
        ("German, detected", german, {}),
        ("German, given", german, {"language": "de"}),
    ):
        words, pauses, _ = latency.delays(recognizer, clips, **fields)
        spreads = (1000 * np.percentile(each, [50, 90]) for each in (words, pauses))
        row(name, *("{:.0f} / {:.0f} ms".format(*spread) for spread in spreads))


def peers(recognizer, sets, only=""):
    from tests.benchmarks import peers

    header("Word errors of peers, on files", *sets)
    for label, new in peers.LARGE.items():
        if only not in label:
            continue
        hear = new()
        found = {name: [hear(x, language_of(name)) for x, _ in clips_of(name)] for name in sets}
        row(label, *(cell(name, said_in(name), found[name]) for name in sets))


PARTS = errors, graphs, word_times, padded, joined, phrases, grammar, adapted, hard, partials


def main():
    parts = {part.__name__: part for part in (*PARTS, peers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=[p.__name__ for p in PARTS])
    parser.add_argument("--sets", nargs="+", default=[*ENGLISH, *OTHERS])
    parser.add_argument("--peer", default="", help="a part of the name of the only peer to run")
    options, recognizer = parser.parse_args(), Recognizer("large")
    parts["peers"] = partial(peers, only=options.peer)
    for name in options.only:
        parts[name](recognizer, options.sets)


if __name__ == "__main__":
    main()
