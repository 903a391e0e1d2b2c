"""The written form: values, real codes, sentence ends, and the harm that a phrase can do.

The sentences are made from 13 kinds of value. The manual's figures are from `--sentences 260`.
"""

import argparse
import re
from difflib import SequenceMatcher

import numpy as np

from streamdp import Notice, Recognizer
from streamdp.language.text.scripts import joined
from streamdp.writing.marks import ends_sentence
from streamdp.writing.writer import write_words
from tests.benchmarks.harness import RATE, clips_of, header, percent_wrong, row
from tests.benchmarks.voices import spoken
from tests.speech import finals, run, silence, text
from tests.writing.values import cases

NAMES = """Andy Isa Ann Tom Eve Joe Lee Amy Ian Kim Max Sam Ben Ola Uma Ted Zoe Ali Hugh Noah"""
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


def hear(recognizer, samples, **fields):
    fields = {"latency": "accurate", "partials": False, "lattice": False} | fields
    return run(recognizer.stream(rate=RATE, **fields), samples)


def written(events):
    return joined(final.written for final in finals(events))


def share(count, total):
    return f"{100 * count / total:.1f} % ({count} of {total})"


def words(models, arguments):
    results = [(case, joined(write_words(case.said.split()))) for case in cases(1300)]
    right = sum(case.is_right(form) for case, form in results)
    wrong = sum(case.is_wrong(form) for case, form in results)
    row(
        "From correct words: right / wrong value",
        *[f"{share(right, 1300)} / {wrong}"] * len(models),
    )


def speech(models, arguments):
    for latency in "accurate", "balanced":
        cells = []
        for recognizer in models:
            right, tried = 0, cases(arguments.sentences)
            for turn, case in enumerate(tried):
                samples = np.concatenate((spoken(case.said, turn), silence(2)))
                form = written(hear(recognizer, samples, latency=latency))
                right += case.is_right(form)
                if arguments.verbose and not case.is_right(form):
                    print(f"  {case.said} → {form}")
            cells.append(share(right, len(tried)))
        row(f"From Piper's speech, `{latency}`: right value", *cells)


def codes(models, arguments):
    """A telephone number or a ZIP code is a clip of five, seven or ten digits and nothing else."""

    def digits_of(said):
        names = re.sub(r"\boh?\b", "zero", said).split()
        return "".join(str(DIGITS.index(name)) if name in DIGITS else "?" for name in names)

    clips = [(samples, digits_of(said)) for samples, said in clips_of("an4")]
    clips = [each for each in clips if each[1].isdigit() and len(each[1]) in (5, 7, 10)]
    cells = []
    for recognizer in models:
        results = [(hear(recognizer, samples), digits) for samples, digits in clips]
        heard = [
            (events, digits) for events, digits in results if digits_of(text(events)) == digits
        ]
        as_one = sum(re.sub("[-.]", "", written(events)) == digits for events, digits in heard)
        cells.append(f"{share(as_one, len(heard))}, of {len(clips)} clips")
    row("`an4`'s telephone numbers and ZIP codes, where rightly heard, as digits", *cells)


def names(models, arguments):
    clips, cells = clips_of("calls"), []
    for recognizer in models:
        runs = appeared = 0
        for turn, (samples, said) in enumerate(clips):
            for name in NAMES.split()[turn % arguments.every :: arguments.every]:
                if name.lower() not in said.split():
                    heard = text(hear(recognizer, samples, phrases=[name]))
                    runs, appeared = runs + 1, appeared + (name in heard.split())
                    if arguments.verbose and name in heard.split():
                        print(f"  {turn} {name}: {said} → {heard}")
        cells.append(share(appeared, runs))
    row("`calls`, with one short name that is not in it: the name appears", *cells)


def long(models, arguments):
    clips = clips_of("calls")
    said = " ".join(words for _, words in clips)
    for gap in 0.3, 0.7:
        samples = np.concatenate([part for clip, _ in clips for part in (clip, silence(gap))])
        errors = (percent_wrong([said], [text(hear(each, samples))]) for each in models)
        row(f"`calls` joined with {gap} s between: word errors", *(f"{e:.1f} %" for e in errors))


def stops(models, arguments):
    clips = clips_of("punctuated")[: arguments.clips]
    samples = np.concatenate([part for clip, _ in clips for part in (clip, silence(0.3))])
    said = " ".join(words for _, words in clips)
    for latency in "accurate", "balanced":
        forms = (written(hear(each, samples, latency=latency)) for each in models)
        row(
            f"Sentence ends in `punctuated`, `{latency}`: F1",
            *(f"{f1(said, f):.3f}" for f in forms),
        )


def f1(reference, form):
    """A stop is right if the word before it is matched with one that has a stop."""
    both = [re.sub("[-—]+", " ", each).split() for each in (reference, form)]
    plain = [[re.sub(r"\W", "", word.lower()) for word in each] for each in both]
    ends = [list(map(ends_sentence, each)) for each in both]
    blocks = SequenceMatcher(None, *plain, autojunk=False).get_opcodes()
    pairs = [(a - 1, b - 1) for kind, _, a, _, b in blocks if kind == "replace"]
    for kind, first, end, other, _ in blocks:
        pairs += [(first + n, other + n) for n in range((end - first) * (kind == "equal"))]
    return 2 * sum(ends[0][a] and ends[1][b] for a, b in pairs) / (sum(ends[0]) + sum(ends[1]))


def languages(models, arguments):
    for title, sets in (
        ("English", ("other", "calls", "an4")),
        ("other", ("cv-de", "cv-fr", "cv-ru")),
    ):
        clips = [samples for name in sets for samples, _ in clips_of(name)[:: arguments.every]]
        events = (event for samples in clips for event in hear(models[0], samples))
        warned = sum(isinstance(event, Notice) and event.code == "language" for event in events)
        row(f"Clips in {title} languages that get the warning", share(warned, len(clips)))


PARTS = {part.__name__: part for part in (words, speech, codes, names, long, stops, languages)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--models", nargs="+", default=["built-in", "large"])
    parser.add_argument("--sentences", type=int, default=130, help="How many Piper speaks.")
    parser.add_argument("--every", type=int, default=5, help="Try one name or clip in so many.")
    parser.add_argument("--clips", type=int, default=100, help="Of `punctuated`.")
    parser.add_argument("--verbose", action="store_true", help="Print each failure.")
    arguments = parser.parse_args()
    models = [Recognizer(None if name == "built-in" else name) for name in arguments.models]
    header("", *arguments.models)
    for name in arguments.only:
        PARTS[name](models, arguments)


if __name__ == "__main__":
    main()
