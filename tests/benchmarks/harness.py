"""The corpora as samples, timing on them, and where a benchmark's figures go."""

import json
import time

import numpy as np

from streamdp.audio.files import read_audio
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import leaderboard_normaliser, summed, word_errors
from tests.support import ROOT, SHARED

RATE = 16000
RESULTS = ROOT / "build" / "benchmarks"


def clips_of(name):
    """(16-bit samples, words) for each recording of a set."""
    return [
        ((read_audio(one.path, RATE) * 32768).clip(-32768, 32767).astype(np.int16), one.text)
        for one in read_corpus(SHARED / "speech" / name)
    ]


def in_turn(systems, clips, *, normalise=True):
    """Each system's percent of word errors, and CPU seconds per second.

    They take turns clip by clip, so that a machine whose speed drifts treats them alike.
    """
    heard, cpu = {name: [] for name in systems}, dict.fromkeys(systems, 0.0)
    for samples, _ in clips:
        for name, hear in systems.items():
            began = time.process_time()
            heard[name].append(hear(samples))
            cpu[name] += time.process_time() - began
    seconds, said = sum(len(samples) for samples, _ in clips) / RATE, [words for _, words in clips]
    errors = {name: percent_wrong(said, heard[name], normalise=normalise) for name in systems}
    return {name: (errors[name], cpu[name] / seconds) for name in systems}


def percent_wrong(said, heard, *, normalise=True):
    """With `normalise`, as public leaderboards score."""
    normal = leaderboard_normaliser() if normalise else str
    return summed(map(word_errors, map(normal, said), map(normal, heard))).percent


def save(name, data):
    """Keep a benchmark's points for the plots."""
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(data, indent=1))


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
