"""What each kind of pruning and look-ahead saves: the search alone, on `clean`'s scores."""

import dataclasses
import time

import msgspec
import numpy as np

from streamdp.acoustic.frames import Frames, score_whole
from streamdp.lattice.paths import best_path
from streamdp.models.default import default_model
from streamdp.search.interface import StreamStats
from streamdp.training.scoring import summed, word_errors
from tests.benchmarks.harness import clips_of, header, row

OFF = {"word_beam": 1e9, "max_active": 10**6}
NARROW_BEAM = 6
"""Look-ahead is what keeps the errors low at so narrow a beam."""


def scored(model, clips):
    frames = []
    for samples, _ in clips:
        scorer = model.acoustic.scorer("balanced")
        frames.append(Frames.join(score_whole(scorer, samples / np.float32(32768))))
    return frames


def measure(model, clips, frames, **changes):
    """Percent of errors, hypotheses per frame, and CPU seconds per second, from a cold cache."""
    language = model.network.language
    cold = language._replace(cache=np.zeros_like(language.cache))
    network = dataclasses.replace(model.network, language=cold)
    search = model.searches["audio"](network, msgspec.structs.replace(model.settings, **changes))
    began, active, graphs = time.process_time(), [], []
    for one in frames:
        search.begin()
        active += search.step(one, StreamStats())
        graphs.append(search.finish())
    cpu = (time.process_time() - began) / (len(active) * model.frame_seconds)
    paths = (graph.arcs["word"][best_path(graph)] for graph in graphs)
    heard = (" ".join(network.words[word] for word in path[path >= 0]) for path in paths)
    return (
        summed(map(word_errors, (said for _, said in clips), heard)).percent,
        np.mean(active),
        cpu,
    )


def main():
    model, clips = default_model(), clips_of("clean")
    frames, settings = scored(model, clips), model.settings
    measure(model, clips[:1], frames[:1])
    kinds = {
        "Beam only, no look-ahead": OFF | {"lookahead": "none"},
        "Unigram look-ahead": OFF | {"lookahead": "unigram"},
        "Trigram look-ahead": OFF,
        "and word-end pruning": OFF | {"word_beam": settings.word_beam},
        "and histogram pruning (the default)": {},
    }
    for beam in NARROW_BEAM, settings.beam:
        header(f"At beam {beam:g}", "Errors", "Hypotheses per frame", "CPU s per s")
        for name, changes in kinds.items():
            errors, active, cpu = measure(model, clips, frames, beam=beam, **changes)
            row(name, f"{errors:.1f} %", f"{active:.0f}", f"{cpu:.5f}")


if __name__ == "__main__":
    main()
