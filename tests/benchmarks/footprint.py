"""Launch time, memory, and how time grows with the audio, the streams and the vocabulary."""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

from streamdp import Recognizer
from streamdp.language.network import Network
from streamdp.models.default import default_model
from streamdp.search.interface import StreamStats
from tests.benchmarks.harness import RATE, clips_of, header, row
from tests.benchmarks.pruning import scored
from tests.daemon import Daemon


def megabytes(field, pid="self"):
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0]) / 1000


def launches():
    header("Launch", "Seconds until ready", "Resident memory")
    with tempfile.TemporaryDirectory() as cache:
        for name in "First: compiles the model and kernels", "Later":
            began = time.perf_counter()
            with Daemon(env={"STREAMDP_CACHE": cache, "NUMBA_CACHE_DIR": cache}) as daemon:
                seconds = time.perf_counter() - began
                row(name, f"{seconds:.1f}", f"{megabytes('VmRSS', daemon.process.pid):.0f} MB")


def play(recognizer, audio, streams, seconds):
    """CPU seconds per second for interleaved streams, and the private memory at their end."""
    opened = [recognizer.stream(rate=RATE) for _ in range(streams)]
    pieces = np.split(audio[: len(audio) // 1600 * 1600], len(audio) // 1600)
    began = time.process_time()
    for step, (index, stream) in itertools.product(range(10 * seconds), enumerate(opened)):
        stream.feed(pieces[(step + 97 * index) % len(pieces)])
    return (time.process_time() - began) / (streams * seconds), megabytes("RssAnon")


def growth(recognizer, clips):
    audio = np.concatenate([samples for samples, _ in clips])
    header("Streams", "Audio in each", "CPU s per s", "Private memory", "With the mapped model")
    used = {}
    for streams, seconds in (1, 360), (1, 3600), (10, 60), (100, 60):
        cpu, used[streams] = play(recognizer, audio, streams, seconds)
        row(
            streams,
            f"{seconds} s",
            f"{cpu:.4f}",
            f"{used[streams]:.0f} MB",
            f"{megabytes('VmRSS'):.0f} MB",
        )
    print(f"\nEach further stream takes {(used[100] - used[10]) / 90:.1f} MB.")


def vocabularies(clips):
    """The same trigram, with only its likeliest words in the tree."""
    model = default_model()
    lm, frames = model.lm, scored(model, clips)
    unigrams = slice(*lm.automaton.first_arc[:2])
    ranked = lm.automaton.arc_word[unigrams][np.argsort(-lm.automaton.arc_log_prob[unigrams])]
    header("Words", "Search: CPU s per s")
    for size in len(ranked) // 100, len(ranked) // 10, len(ranked):
        kept = set(ranked[:size].tolist())
        lexicon = [model.pronouncer.known(w) if i in kept else [] for i, w in enumerate(lm.words)]
        search = model.searches["audio"](Network.build(lm, lexicon), model.settings)
        began = time.process_time()
        for one in frames:
            search.begin()
            search.step(one, StreamStats())
            search.finish()
        seconds = sum(map(len, frames)) * model.frame_seconds
        row(f"{size:,}", f"{(time.process_time() - began) / seconds:.5f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-launch", action="store_true")
    if not parser.parse_args().no_launch:
        launches()
    clips = clips_of("clean")
    growth(Recognizer(), clips)
    vocabularies(clips)


if __name__ == "__main__":
    main()
