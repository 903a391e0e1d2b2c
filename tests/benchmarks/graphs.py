"""Word graphs: how close their best sentence comes, word confidence, and rescoring.

pocketsphinx's lattices and posteriors are measured beside ours, on `clean`. It gets each clip
whole and keeps one decoder throughout, which is its better setting.
"""

import argparse
import dataclasses
import re
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pocketsphinx

from streamdp import Recognizer, WordGraph
from streamdp.audio.files import read_audio
from streamdp.events import Word
from streamdp.language.ngram.files import read_lm
from streamdp.language.text.comparing import scored_words
from streamdp.models.build import Recipe, build_model
from streamdp.models.packaged import TRIGRAM
from streamdp.training.calibration import area_under_curve, calibration_error, correct
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import summed, word_errors
from tests.benchmarks.harness import header, row
from tests.language.ngram.arpa_files import write_arpa
from tests.support import SHARED

MODES = {"Files": {}, "Live": {"latency": "balanced"}, "Files, `revise` off": {"revise": False}}


class Result(NamedTuple):
    said: str
    words: list[Word]
    graph: WordGraph


def ours(recognizer, corpus, **options):
    transcripts = (recognizer.transcribe(one.path, **options) for one in corpus)
    pairs = zip(corpus, transcripts, strict=True)
    return [Result(one.text, heard.words, WordGraph(heard.finals)) for one, heard in pairs]


def peer(corpus, work):
    decoder = pocketsphinx.Decoder(samprate=16_000, loglevel="FATAL")
    for one in corpus:
        decoder.start_utt()
        samples = (read_audio(one.path, 16_000) * 32_767).astype(np.int16)
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        decoder.get_prob()  # Works out the posteriors.
        spoken = [part for part in decoder.seg() if part.word[0] not in "<["]
        words = [Word(re.sub(r"\(\d+\)", "", w.word), 0, 0, min(w.prob, 1)) for w in spoken]
        decoder.get_lattice().write_htk(str(work / "peer.slf"))
        yield Result(one.text, words, WordGraph.read(work / "peer.slf"))


def errors(results):
    heard = (" ".join(word.word for word in result.words) for result in results)
    return f"{summed(map(word_errors, (result.said for result in results), heard)).percent:.1f} %"


def closest(results):
    """Oracle word errors, and all arcs for each word of the references."""
    wrong = sum(result.graph.oracle(result.said).errors for result in results)
    arcs = sum(len(final.lattice.arcs) for result in results for final in result.graph.finals)
    words = sum(len(scored_words(result.said)) for result in results)
    return f"{100 * wrong / words:.1f} %", f"{arcs / words:.1f}"


def confidence(results):
    right = np.concatenate([correct(r.said, [word.word for word in r.words]) for r in results])
    stated = np.array([word.confidence for result in results for word in result.words])
    return f"{area_under_curve(stated, right):.3f}", f"{calibration_error(stated, right):.3f}"


def changed(results, change):
    graphs = [change(result.graph) for result in results]
    return [Result(r.said, graph.words, graph) for r, graph in zip(results, graphs, strict=True)]


def table(heading, rows):
    header(*heading)
    for cells in rows:
        row(*cells)


def bigram_models(work):
    """The default trigram cut down to its bigrams: alone, and with the trigram as second pass."""
    trigram = read_lm(TRIGRAM.path(), print)
    write_arpa(dataclasses.replace(trigram, orders=trigram.orders[:2]), work / "bigram.arpa")
    for name, rescoring_lm in ("one", None), ("two", TRIGRAM.path()):
        recipe = Recipe(lm=work / "bigram.arpa", rescoring_lm=rescoring_lm)
        build_model(work / name, recipe, lambda warning: None)
        yield Recognizer(work / name)


def passes(corpora, one_pass, work):
    bigram, two_passes = bigram_models(work)
    first = [ours(bigram, corpus) for corpus in corpora]
    rescored = [changed(results, lambda graph: graph.rescore(TRIGRAM.path())) for results in first]
    yield "Trigram, one pass", *map(errors, one_pass)
    yield "Bigram, one pass", *map(errors, first)
    yield "Bigram, then `lattice rescore` with the trigram", *map(errors, rescored)
    second = [ours(two_passes, corpus) for corpus in corpora]
    yield "Bigram, with the trigram as the model's second pass", *map(errors, second)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peer", action="store_true", help="leave out pocketsphinx")
    options = parser.parse_args()
    recognizer, began = Recognizer(), time.process_time()
    corpora = {name: read_corpus(SHARED / "speech" / name) for name in ("clean", "other", "calls")}
    runs = {
        (f"`{name}`", mode): ours(recognizer, corpus, **fields)
        for name, corpus in corpora.items()
        for mode, fields in MODES.items()
    }
    one_pass = [runs[f"`{name}`", "Files, `revise` off"] for name in corpora]
    with tempfile.TemporaryDirectory() as folder:
        if not options.no_peer:
            runs["`clean`", "pocketsphinx"] = list(peer(corpora["clean"], Path(folder)))
        table(
            ["Set", "Decoder", "Word errors", "Oracle errors", "Arcs a word", "AUC", "ECE"],
            ([*key, errors(run), *closest(run), *confidence(run)] for key, run in runs.items()),
        )
        pruned = (
            (d, changed(runs["`clean`", "Files"], lambda g, d=d: g.prune(density=d)))
            for d in (2, 4, 8)
        )
        table(
            ["`clean`, pruned to a density of", "Oracle errors", "Arcs a word"],
            ([str(density), *closest(results)] for density, results in pruned),
        )
        read = [corpora["clean"], corpora["other"]]
        table(["Word errors", "`clean`", "`other`"], passes(read, one_pass[:2], Path(folder)))
    print(f"\n{time.process_time() - began:.0f} CPU seconds in all.")


if __name__ == "__main__":
    main()
