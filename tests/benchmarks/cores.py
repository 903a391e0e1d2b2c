"""One long file, decoded on one core and on two. It needs Linux and two cores."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from streamdp import Recognizer
from tests.benchmarks.harness import RATE, clips_of, header, row

ROUNDS = 3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=["large"])
    recognizer, cores = Recognizer(parser.parse_args().model), sorted(os.sched_getaffinity(0))
    samples = np.concatenate([samples for samples, _ in clips_of("clean")])
    seconds, texts = {1: [], 2: []}, set()
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder) / "long.flac", samples, RATE)
        for count in [*seconds] * ROUNDS:
            os.sched_setaffinity(0, cores[:count])
            began = time.perf_counter()
            texts.add(recognizer.transcribe(path).written)
            seconds[count].append(time.perf_counter() - began)
    header("Cores", f"Seconds for {len(samples) / RATE:.0f} s, median of {ROUNDS}", "Times as fast")
    for count, each in seconds.items():
        row(count, f"{np.median(each):.2f}", f"{np.median(seconds[1]) / np.median(each):.2f}")
    print(f"\nDifferent texts: {len(texts)}.")


if __name__ == "__main__":
    main()
