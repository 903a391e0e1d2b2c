"""The headline: word errors and CPU time beside pocketsphinx, on one core, in one run.

Both get 100 ms of audio at a time. pocketsphinx has its better settings: one decoder is kept for
all clips, and it is not asked for partial results. We give partials and word graphs.
"""

import argparse

import numpy as np
import pocketsphinx

from streamdp import Recognizer
from streamdp.training.scoring import word_errors
from tests.benchmarks.harness import RATE, clips_of, header, in_turn, row, save
from tests.speech import run, text

PIECE = RATE // 10


def ours(recognizer, latency, **options):
    return lambda x: text(run(recognizer.stream(rate=RATE, latency=latency, **options), x, PIECE))


def peer():
    decoder = pocketsphinx.Decoder(samprate=RATE, loglevel="FATAL")

    def hear(samples):
        decoder.start_utt()
        for at in range(0, len(samples), PIECE):
            decoder.process_raw(samples[at : at + PIECE].tobytes())
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return hear


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=["clean", "other", "calls"])
    parser.add_argument("--no-peer", action="store_true")
    options, recognizer = parser.parse_args(), Recognizer()
    sets = {name: clips_of(name) for name in options.sets}
    systems = {
        "streamdp, `low`": lambda: ours(recognizer, "low"),
        "streamdp, `balanced`": lambda: ours(recognizer, "balanced"),
        "streamdp, `accurate`, no partials": lambda: ours(recognizer, "accurate", partials=False),
    }
    if not options.no_peer:
        systems["pocketsphinx, live"] = peer
    by_set = [
        in_turn({system: new() for system, new in systems.items()}, clips)
        for clips in sets.values()
    ]
    results = {system: [figures[system] for figures in by_set] for system in systems}
    first = options.sets[0]
    columns = [f"Errors, `{name}`" for name in sets] + [f"CPU s per s, `{first}`", "Times as fast"]
    header("", *columns)
    slowest = max(figures[0][1] for figures in results.values())
    for system, figures in results.items():
        errors, cpu = [f"{errors:.1f} %" for errors, _ in figures], figures[0][1]
        row(system, *errors, f"{cpu:.4f}", f"{slowest / cpu:.1f}")
    save("live", {system: figures[0] for system, figures in results.items()})
    samples, said = zip(*sets[first], strict=True)
    heard = ours(recognizer, "balanced")(np.concatenate(samples))
    errors = word_errors(" ".join(said), heard).percent
    print(f"\n`{first}` joined into one `balanced` stream: {errors:.1f} % errors.")


if __name__ == "__main__":
    main()
