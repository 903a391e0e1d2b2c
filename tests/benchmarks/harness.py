"""The corpora as samples, and where a benchmark's figures go."""

import json

import numpy as np

from streamdp.audio.files import read_audio
from streamdp.training.corpus import read_corpus
from tests.support import ROOT, SHARED

RATE = 16000
RESULTS = ROOT / "build" / "benchmarks"


def clips_of(name):
    """(16-bit samples, words) for each recording of a set."""
    return [
        ((read_audio(one.path, RATE) * 32768).clip(-32768, 32767).astype(np.int16), one.text)
        for one in read_corpus(SHARED / "speech" / name)
    ]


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
