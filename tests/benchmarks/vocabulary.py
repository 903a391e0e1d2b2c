"""Phrases, grammars, rejection and a model from text, each against the default model without them.

pocketsphinx runs beside us on the grammars. It has no phrase lists.
"""

import argparse
import json
import random
import re
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pocketsphinx

from streamdp import Final, Recognizer, StreamdpError
from streamdp.audio.files import read_audio
from streamdp.language.lexicon import g2p
from streamdp.models.build import Recipe, build_model
from streamdp.models.default import default_model
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import summed, word_errors
from streamdp.vocabulary.files import read_grammar
from tests.benchmarks import harness
from tests.benchmarks.harness import RATE, header, row
from tests.support import SHARED

SPHINX = SHARED / "formats/pocketsphinx"
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


def speech(name):
    return [(one, read_audio(one.path, RATE)) for one in read_corpus(SHARED / "speech" / name)]


def hear(recognizer, samples, **fields):
    """The text, and the CPU time once the stream is ready."""
    stream = recognizer.stream(rate=RATE, **{"latency": "accurate", "partials": False} | fields)
    began = time.thread_time()
    events = stream.feed(samples) + stream.finish()
    spent = time.thread_time() - began
    return " ".join(e.text for e in events if isinstance(e, Final) and e.text), spent


def percent_wrong(pairs):
    return summed(word_errors(reference, heard) for reference, heard in pairs).percent


def errors_by_kind(reference, heard, listed):
    """Missed words of the list, and errors on all other words. A listed word that is inserted
    counts among the latter."""
    expected, got = reference.lower().split(), heard.split()
    cells = [(count, 0) for count in range(len(got) + 1)]
    for word in expected:
        rare = word in listed
        above, cells = cells, [(cells[0][0] + 1, cells[0][1] + rare)]
        for at, other in enumerate(got):
            changed = above[at][0] + (word != other), above[at][1] + (rare and word != other)
            dropped = above[at + 1][0] + 1, above[at + 1][1] + rare
            cells.append(min(changed, dropped, (cells[at][0] + 1, cells[at][1])))
    total, missed = cells[-1]
    rare = sum(word in listed for word in expected)
    return Counter(missed=missed, rare=rare, wrong=total - missed, other=len(expected) - rare)


def phrase_lists():
    lines = (SHARED / "speech/other/phrases.jsonl").read_text().splitlines()
    return {entry["id"]: entry for entry in map(json.loads, lines)}


def phrases(recognizer):
    lists, without, favoured = phrase_lists(), Counter(), Counter()
    for utterance, samples in speech("other"):
        entry = lists[utterance.name]
        for counts, listed in (without, None), (favoured, entry["phrases"]):
            heard, _ = hear(recognizer, samples, phrases=listed)
            counts.update(errors_by_kind(utterance.text, heard, entry["rare"]))
    missed = f"{favoured['missed']} of {favoured['rare']}"
    row("`other`: rare words missed", missed, f"{without['missed']} without the lists")
    with_lists, plain = (100 * one["wrong"] / one["other"] for one in (favoured, without))
    row("`other`: errors on the other words", f"{with_lists:.1f} %", f"{plain:.1f} % without")


def cost(recognizer):
    words = sorted({word for entry in phrase_lists().values() for word in entry["phrases"]})
    chosen = random.Random(0).sample(words, 1000)
    corpus = speech("other")[::3]
    for latency in "accurate", "balanced":
        fields = {"latency": latency, "partials": latency != "accurate"}
        spent = [
            [hear(recognizer, samples, phrases=listed, **fields)[1] for listed in (None, chosen)]
            for _, samples in corpus
        ]
        plain, favoured = np.sum(spent, axis=0)
        row(f"CPU time with 1,000 phrases, `{latency}`", f"{favoured / plain:.2f} ×", "1 × without")


def ready_seconds(recognizer, **fields):
    g2p._remembered.clear()  # No list may gain from the ones before.
    began = time.thread_time()
    try:
        recognizer.stream(rate=RATE, **fields)
    except StreamdpError:
        return None, time.thread_time() - began
    return time.thread_time() - began, None


def start(recognizer):
    recognizer.stream(rate=RATE, phrases=["zzyzxian"])  # Loads what a daemon loads at launch.
    words = sorted({word for entry in phrase_lists().values() for word in entry["phrases"]})
    lookup, rng = default_model().pronouncer.lexicon.lookup, random.Random(1)
    known, new = [w for w in words if lookup(w)], [w for w in words if not lookup(w)]
    for name, lists in {
        "100 phrases in the dictionary": [rng.sample(known, 100) for _ in range(9)],
        "100 phrases, 20 of them new": [
            rng.sample(known, 80) + rng.sample(new, 20) for _ in range(9)
        ],
        "10,000 two-word phrases": [[" ".join(rng.sample(words, 2)) for _ in range(10_000)]],
    }.items():
        spent = [1000 * ready_seconds(recognizer, phrases=one)[0] for one in lists]
        again = 1000 * ready_seconds(recognizer, phrases=lists[-1])[0]
        figure = f"{statistics.median(spent):.0f} ms, at most {max(spent):.0f}"
        row(f"Opening a stream: {name}", figure, f"{again:.1f} ms from the cache")
    doubling = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(60)) + "<r60> = a;"
    runaways = [doubling, "<s> = (a | b)* a" + " (a | b)" * 40 + ";", f"<s> = {'[a] [b] ' * 5000};"]
    requests = [{"grammar": f"public {text}"} for text in [*runaways, f"<s> = {'a ' * 700_000};"]]
    requests.append({"phrases": [f"w{n}x y{n}z" for n in range(20_000)]})
    slowest = max(ready_seconds(recognizer, **fields)[1] for fields in requests)
    row("The slowest of five refusals past a limit", f"{1000 * slowest:.0f} ms", "")


def sphinx(jsgf):
    decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    decoder.add_jsgf_string("grammar", jsgf)
    decoder.activate_search("grammar")

    def listen(samples):
        decoder.start_utt()
        decoder.process_raw((samples * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return listen


def grammars(recognizer):
    cards = read_grammar(SPHINX / "cards/cards.gram")
    said = re.findall(r"<s>(.*)</s> \((\d+)\)", (SPHINX / "cards/cards.transcription").read_text())
    forward = np.fromfile(SPHINX / "goforward.raw", "<i2").astype(np.float32) / 32768
    digits = f"#JSGF V1.0; grammar digits; public <digit> = {' | '.join(DIGITS)};"
    spoken_digits = [(one.text, samples) for one, samples in speech("digits")]
    for name, jsgf, fields, cases in [
        ("`cards`", cards, {}, [(t, read_audio(SPHINX / f"cards/{n}.wav", RATE)) for t, n in said]),
        (
            "`goforward`",
            read_grammar(SPHINX / "goforward.gram"),
            {},
            [("go forward ten meters", forward)],
        ),
        ("`digits`, `rejection` 0", digits, {"grammar": DIGITS, "rejection": 0}, spoken_digits),
        ("`digits`, `rejection` 0.5", digits, {"grammar": DIGITS}, spoken_digits),
    ]:
        fields, peer = {"grammar": jsgf} | fields, sphinx(jsgf)
        ours = percent_wrong((text, hear(recognizer, x, **fields)[0]) for text, x in cases)
        theirs = percent_wrong((text, peer(x)) for text, x in cases)
        row(f"{name}: word errors", f"{ours:.1f} %", f"{theirs:.1f} % for pocketsphinx")
    heard = [hear(recognizer, samples, grammar=cards)[0] for _, samples in speech("clean")]
    rejected = sum(set(text.split()) == {"[unk]"} for text in heard)
    row("`clean` under `cards.gram`: only `[unk]`", f"{rejected} of {len(heard)}", "")


def text(recognizer):
    corpus = speech("calls")
    said = [one.text for one, _ in corpus]
    with tempfile.TemporaryDirectory() as folder:
        began, model = time.process_time(), Path(folder) / "calls"
        build_model(model, Recipe(texts=[SHARED / "speech/calls/domain-text.txt"]), lambda _: None)
        row("Building a model from 101,000 words", f"{time.process_time() - began:.0f} s", "")
        adapted, default = (
            harness.percent_wrong(said, [hear(which, samples)[0] for _, samples in corpus])
            for which in (Recognizer(model), recognizer)
        )
    row("`calls`: word errors with that model", f"{adapted:.1f} %", f"{default:.1f} % by default")


PARTS = {part.__name__: part for part in (start, phrases, cost, grammars, text)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chosen, recognizer = parser.parse_args().only, Recognizer()
    header("", "streamdp", "Compare")
    for name in chosen:
        PARTS[name](recognizer)


if __name__ == "__main__":
    main()
