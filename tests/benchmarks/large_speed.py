"""The large model's speed: beside its peers, against the core's peak, at launch and at an end.

`cores`, `capacity` and `neighbours` take `--model large` for the rest.
"""

import argparse
import os
import subprocess
import sys
import time
from unittest import mock

import numpy as np

from streamdp import Recognizer
from streamdp.acoustic.parakeet import encoder
from streamdp.kernels.compiling import Floats, kernel
from streamdp.kernels.lanes import aligned_zeros
from streamdp.kernels.panels import HEIGHT, dense
from streamdp.kernels.products import COARSE, PANEL, multiply_panel
from tests.benchmarks import latency, peers
from tests.benchmarks.harness import RATE, clips_of, header, in_turn, row
from tests.benchmarks.large import heard, text_of
from tests.daemon import Daemon
from tests.speech import finals, run
from tests.support import DATA

_PEAK_STEPS, _PEAK_ROUNDS = 96, 20_000


def some_clips(every):
    return [clip for name in ("clean", "other", "calls") for clip in clips_of(name)[::every]]


def files(recognizer, options):
    """Ours gives word graphs. Whisper small takes so long that it hears fewer clips."""
    ours = {"streamdp": lambda samples: text_of(heard(recognizer, samples))}
    header("Files, one core", "CPU s per s", "streamdp's, on the same clips", "Times ours")
    for names, every in (("onnx-asr",), options.every), (("whisper",), 4 * options.every):
        chosen = {n: new() for n, new in peers.LARGE.items() if any(part in n for part in names)}
        in_turn(ours | chosen, some_clips(every)[:1])
        found = in_turn(ours | chosen, some_clips(every))
        for name in chosen:
            theirs, own = found[name][1], found["streamdp"][1]
            row(name, f"{theirs:.4f}", f"{own:.4f}", f"{theirs / own:.2f}")


def live(recognizer, options):
    """A live stream gets 100 ms at a time, and gives partials."""
    systems = {
        "Files": lambda samples: text_of(heard(recognizer, samples)),
        "Live": lambda x: text_of(finals(run(recognizer.stream(rate=RATE), x, RATE // 10))),
    }
    header("One core", "CPU s per s")
    in_turn(systems, some_clips(options.every)[:1])
    for name, (_, cpu) in in_turn(systems, some_clips(options.every)).items():
        row(name, f"{cpu:.4f}")


@kernel
def _in_first_cache(rows: Floats, matrix: Floats, out: Floats) -> None:
    inputs, sums = (rows, 0, rows.shape[1]), (out, 0, PANEL)
    for turn in range(_PEAK_ROUNDS):
        multiply_panel(COARSE, HEIGHT, inputs, matrix, turn % 2 * PANEL, _PEAK_STEPS, sums, 0, 0)


def products(recognizer, options):
    """The peak is the same loop on data that stays in the first cache, with nothing around it."""
    shapes = (HEIGHT, 2 * _PEAK_STEPS + 16), (_PEAK_STEPS + 1, PANEL), (HEIGHT, PANEL)
    arrays, seconds = list(map(aligned_zeros, shapes)), []
    for _ in range(20):
        began = time.thread_time()
        _in_first_cache(*arrays)
        seconds.append(time.thread_time() - began)
    peak, spent = _PEAK_ROUNDS * _PEAK_STEPS * 4 * HEIGHT * PANEL / min(seconds), np.zeros(2)

    def timed(layer, x, *rest, **named):
        began = time.thread_time()
        result = dense(layer, x, *rest, **named)
        spent[:] += time.thread_time() - began, len(x) * layer.levels.size
        return result

    clips = [samples for samples, _ in some_clips(options.every)]
    header("The encoder's products", "Billion multiply-adds a second", "Of the peak")
    row("The core's peak", f"{peak / 1e9:.0f}", "")
    for name, inputs in ("Clips", clips), ("One long file", [np.concatenate(clips)]):
        spent[:] = 0
        with mock.patch.object(encoder, "dense", timed):
            for samples in inputs:
                heard(recognizer, samples)
        row(name, f"{spent[1] / spent[0] / 1e9:.0f}", f"{spent[1] / spent[0] / peak:.0%}")


def launch(recognizer, options):
    seconds = {(): [], ("--model", "large"): []}
    for flags in [*seconds] * 5:
        command = [sys.executable, "-m", "streamdp", "decode", DATA / "forward.flac", *flags]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        seconds[flags].append(time.perf_counter() - began)
    built_in, large = map(np.median, seconds.values())
    print(f"\nA later `decode` of a short clip: {large:.2f} s, and {built_in:.2f} s by default.")


def ending(recognizer, options):
    with Daemon("--model", "large") as daemon:
        waits = [latency.end_to_final(daemon.url, x) for x, _ in clips_of("clean")[1::5][:9]]
    print(f"\nFrom `end` to the last final: {1000 * np.median(waits):.0f} ms, the median.")


def memory(recognizer, options):
    """Of one live stream with partials."""

    def own_megabytes():
        with open("/proc/self/status") as status:
            return int(status.read().partition("RssAnon:")[2].split()[0]) / 1000

    samples = np.concatenate([x for x, _ in some_clips(options.every)])
    stream, found = recognizer.stream(rate=RATE), []
    for second in range(60 * options.minutes):
        at = second * RATE % (len(samples) - RATE)
        stream.feed(samples[at : at + RATE])
        found += [own_megabytes()] * (second % 60 == 59)
    print(f"\nOwn memory after 5 and {len(found)} minutes: {found[4]:.0f} and {found[-1]:.0f} MB.")


def main():
    parts = {part.__name__: part for part in (files, live, products, launch, ending, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--every", type=int, default=4, help="take one clip in so many")
    parser.add_argument("--minutes", type=int, default=60, help="of audio, for `memory`")
    options, recognizer, cores = parser.parse_args(), Recognizer("large"), os.sched_getaffinity(0)
    for name in options.only:
        os.sched_setaffinity(0, {min(cores)} if name in ("files", "live", "products") else cores)
        parts[name](recognizer, options)


if __name__ == "__main__":
    main()
