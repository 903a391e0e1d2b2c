"""Our search beside sherpa-onnx's two, on the small transducer that `transducer_training` makes.

All get the same network files and the same samples, 100 ms at a time, on one thread, and all give
partial results. Ours also gives word graphs. Every clip ends with the silence that sherpa-onnx
needs in order to decode its last words. Ours adds as much by itself.

The network has 1.9 million weights in the zipformer2 layout, and is not shipped: `--train` makes
it, with `torch` and `sentencepiece` installed. Our settings were chosen on two speakers of `learn`
that it was not trained on. A published model has a far larger encoder, which takes the same time in
both programs, and a larger joiner, whose cost has not been measured.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import sherpa_onnx

from streamdp import Recognizer, WordGraph
from streamdp.models.build import Recipe, build_model
from tests.benchmarks.graphs import Result, closest
from tests.benchmarks.harness import RATE, clips_of, header, in_turn, row
from tests.benchmarks.peers import PIECE
from tests.speech import finals, run, text
from tests.support import ROOT

FOLDER = ROOT / "build" / "transducer"
PARTS = ("encoder", "decoder", "joiner")
SUFFIXES = {"float": ".onnx", "int8": ".int8.onnx"}
TAIL = round(0.66 * RATE)
"""As in sherpa-onnx's examples."""
OURS = "streamdp, with word graphs"


def theirs(files, method):
    recognizer = sherpa_onnx.OnlineRecognizer.from_transducer(
        *map(str, files), num_threads=1, decoding_method=method
    )

    def hear(samples):
        stream = recognizer.create_stream()
        for at in range(0, len(samples), PIECE):
            stream.accept_waveform(RATE, (samples[at : at + PIECE] / 32768).tolist())
            if at + PIECE >= len(samples):
                stream.input_finished()
            while recognizer.is_ready(stream):
                recognizer.decode_stream(stream)
                heard = recognizer.get_result(stream)
        return heard

    return hear


def ours(files, work, kept):
    """The finals of each clip are added to `kept`."""
    (work / "export").mkdir()
    for file in files:
        shutil.copy(file, work / "export")
    build_model(work / "model", Recipe(acoustic=work / "export"), print)
    recognizer = Recognizer(work / "model")

    def hear(samples):
        kept.append(finals(run(recognizer.stream(rate=RATE, lattice=True), samples[:-TAIL], PIECE)))
        return text(kept[-1])

    return hear


def compare(files, sets, work):
    """The set, the search and the figures of each row."""
    kept = []
    systems = {
        f"sherpa-onnx, `{method}`": theirs(files, method)
        for method in ("greedy_search", "modified_beam_search")
    }
    systems[OURS] = ours(files, work, kept)
    for name, clips in sets.items():
        in_turn(systems, clips[:1])  # Nothing that happens only once is timed.
        kept.clear()
        figures = in_turn(systems, clips)
        pairs = zip(clips, kept, strict=True)
        graphs = closest([Result(said, [], WordGraph(own)) for (_, said), own in pairs])
        for system, (errors, cpu) in figures.items():
            rest = graphs if system == OURS else ("", "")
            yield f"`{name}`", system, f"{errors:.1f} %", f"{cpu:.4f}", *rest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--train", action="store_true", help="train first, for 45 minutes")
    parser.add_argument("--sets", nargs="+", default=["clean", "other"])
    parser.add_argument("--clips", type=int, help="only so many of each set")
    options = parser.parse_args()
    if options.train:
        module = "tests.benchmarks.transducer_training"
        subprocess.run([sys.executable, "-m", module, options.folder], check=True)
    exports = {
        precision: [options.folder / name for name in ("tokens.txt", *(p + suffix for p in PARTS))]
        for precision, suffix in SUFFIXES.items()
    }
    if missing := [file for files in exports.values() for file in files if not file.is_file()]:
        print(f"Skipped, since {missing[0]} is missing. To train the model, in 45 minutes:")
        print("pip install torch sentencepiece && python -m tests.benchmarks.transducer --train")
        return
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    sets = {
        name: [(np.pad(x, (0, TAIL)), said) for x, said in clips_of(name)[: options.clips]]
        for name in options.sets
    }
    header("Weights", "Set", "Search", "Word errors", "CPU s per s", "Oracle errors", "Arcs a word")
    for precision, files in exports.items():
        with tempfile.TemporaryDirectory() as work:
            for cells in compare(files, sets, Path(work)):
                row(precision, *cells)


if __name__ == "__main__":
    main()
