"""The HMM search against pocketsphinx with the same models, and the size of its search space.

Both decoders get a new stream for each clip and 100 ms of audio at a time, and give partials.
Pocketsphinx has its default settings. Loading a model is timed for neither.
"""

import argparse
import json
import shutil
import tempfile
from functools import partial
from pathlib import Path

import pocketsphinx

from streamdp import Recognizer
from streamdp.audio.files import read_audio
from streamdp.models.build import Recipe, build_model
from streamdp.models.model import Model
from streamdp.models.progress import silent
from streamdp.options import AudioInput, StreamOptions
from streamdp.recognition.stream import SteppedStream
from streamdp.recognition.warmup import load_all_kernels
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import summed, word_errors
from tests.benchmarks.harness import clips_of, header, in_turn, row
from tests.speech import RATE, run, text
from tests.support import SHARED

MESSAGE = RATE // 10
AN4 = SHARED / "speech" / "an4"
SEARCHES = {
    "word, no look-ahead": {"lookahead": "none"},
    "word, no look-ahead, beam 150": {"lookahead": "none", "beam": 150},
    "word, unigram look-ahead": {"lookahead": "unigram"},
    "word, full look-ahead": {"dominance_margin": 1000},
    "word, full look-ahead, subtree dominance (default)": {},
    "time, unigram look-ahead": {"conditioning": "time", "lookahead": "unigram"},
    "time, full look-ahead": {"conditioning": "time"},
}


def ours(recognizer, samples):
    return text(run(recognizer.stream(rate=RATE), samples, MESSAGE))


def peer(decoder, samples, whole=False):
    decoder.reinit_feat()  # Forget the last clip's mean and noise, as a new decoder would.
    decoder.start_utt()
    size = len(samples) if whole else MESSAGE
    for at in range(0, len(samples), size):
        decoder.process_raw(samples[at : at + size].tobytes(), full_utt=whole)
        decoder.hyp()
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


def compare(name, decoders):
    clips = clips_of(name)
    # The normaliser would join the digits of `an4` into long numbers, each of which is one word.
    figures = in_turn(decoders, clips, normalise=False)
    _, theirs = figures["pocketsphinx, live"]
    header(f"`{name}`, {len(clips)} clips", "Word errors", "CPU / audio", "CPU / pocketsphinx's")
    for key, (errors, cpu) in figures.items():
        row(key, f"{errors:.1f} %", f"{cpu:.3f}", f"{cpu / theirs:.2f}")


def against_pocketsphinx(name, model, whole, **files):
    decoder = pocketsphinx.Decoder(loglevel="FATAL", **files)
    decoders = {"streamdp, live": partial(ours, Recognizer(model))}
    decoders["pocketsphinx, live"] = partial(peer, decoder)
    if whole:
        decoders["pocketsphinx, whole utterances"] = partial(peer, decoder, whole=True)
    compare(name, decoders)


def search_space(model, clips):
    """At the model's beam unless named, and with `max_active` raised to leave pruning to it."""
    corpus = read_corpus(SHARED / "speech" / "clean")
    corpus = corpus[:: len(corpus) // clips][:clips]
    manifest = json.loads((model / "manifest.json").read_text())
    print(f"\n| Conditioning, {clips} clips | States a frame | Word errors | CPU / audio |")
    print("|---|---|---|---|")
    for name, changes in SEARCHES.items():
        settings = manifest["settings"] | {"max_active": 50_000} | changes
        (model / "manifest.json").write_text(json.dumps(manifest | {"settings": settings}))
        loaded, errors, stats = Model(model), [], []
        load_all_kernels(loaded, silent)
        for utterance in corpus:
            stream = SteppedStream(
                loaded, StreamOptions(input=AudioInput(rate=RATE), partials=False)
            )
            heard = text(run(stream, read_audio(utterance.path, RATE)))
            errors.append(word_errors(utterance.text, heard))
            stats.append(stream.stats)
        states = sum(one.states for one in stats) / sum(one.frames for one in stats)
        cpu = sum(sum(one.cpu.values()) for one in stats) / sum(one.seconds for one in stats)
        print(
            f"| {name} | {states:,.0f} | {summed(errors).percent:.1f} % | {cpu:.3f} |", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["clean", "an4", "states"])
    parser.add_argument(
        "--whole", action="store_true", help="pocketsphinx on whole clean clips too"
    )
    parser.add_argument("--clips", type=int, default=6, help="for the table of states")
    parser.add_argument("--model", type=Path, help="one built with `--acoustic sphinx`")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        english, small = Path(scratch, "english"), Path(scratch, "an4")
        if arguments.model:
            shutil.copytree(arguments.model, english)
        elif arguments.only != "an4":
            build_model(english, Recipe(acoustic="sphinx"), lambda warning: None)
        if arguments.only in (None, "clean"):
            against_pocketsphinx("clean", english, arguments.whole)
        if arguments.only in (None, "an4"):
            dictionary, lm = AN4 / "an4.dic", AN4 / "an4.lm"
            recipe = Recipe(acoustic="sphinx", dictionary=dictionary, lm=lm)
            build_model(small, recipe, lambda warning: None)
            against_pocketsphinx("an4", small, True, dict=str(dictionary), lm=str(lm))
        if arguments.only in (None, "states"):
            search_space(english, arguments.clips)


if __name__ == "__main__":
    main()
