"""How many live `balanced` streams one core carries through the daemon, and what happens beyond.

The daemon is pinned to one core and the callers to the others, so this needs Linux and two cores.

Each caller plays clips at real-time pace, on a new connection for each clip, and a final's delay
counts from its `end`. Every text is compared with that of its clip decoded alone.
"""

import argparse
import contextlib
import dataclasses
import math
import os
import threading
from pathlib import Path

from streamdp import Final, Recognizer
from streamdp.cli.load import read_clips, summary
from streamdp.server.traffic import RATE, Plan, largest, play
from streamdp_client import Client, ClientError
from tests.benchmarks.harness import header, row, save
from tests.daemon import Daemon, wait_for
from tests.support import SHARED, program

TARGET_SECONDS = {None: 0.5, "large": 1.0}
"""For 95 % of finals, by model."""
PLANNED_SHARE = 0.75
"""Of the measured capacity, leaving room for bursts and for a daemon that fails."""
STAGES = ("input", "acoustic", "search", "revision", "graph", "network", "other")
FILES = 4
FEW_STREAMS = 10


def decoded_alone(clips, model, fields):
    recognizer, texts = Recognizer(model), {}
    for clip in clips:
        stream = recognizer.stream(rate=RATE, partials=False, **fields)
        events = stream.feed(clip.audio) + stream.finish()
        texts[clip] = " ".join(e.text for e in events if isinstance(e, Final) and e.text)
    return texts


@contextlib.contextmanager
def files_at_full_speed(daemon, clips):
    over = threading.Event()

    def audio():
        while not over.is_set():
            yield from (clip.audio for clip in clips if not over.is_set())

    def send():
        with contextlib.suppress(ClientError):  # The daemon is stopped under it.
            Client(daemon.url, retry_seconds=0).transcribe(audio(), rate=RATE, latency="accurate")

    for _ in range(FILES):
        threading.Thread(target=send, daemon=True).start()
    wait_for(lambda: daemon.metric("streams", pace="file") == FILES)
    yield
    over.set()


class Bench:
    def __init__(self, daemon, plan, alone, target):
        self.daemon, self.plan, self.alone, self.target = daemon, plan, alone, target
        self.runs = {}

    def run(self, name, streams, **changes):
        before = self._counters()
        tally = play(dataclasses.replace(self.plan, **changes), streams)
        spent = {key: value - before[key] for key, value in self._counters().items()}
        self.runs[name, streams] = tally, spent
        figures = summary(tally, self.target)
        final, partial = figures["final_ms"], figures["partial_ms"]
        changed = sum(heard != self.alone[clip] for clip, heard in tally.heard)
        print(
            f"| {name} | {streams} | {figures['mean_playing']} | {tally.refusals}"
            f" | {tally.errors.total()} | {final['p50']} / {final['p95']}"
            f" | {partial['p50']} / {partial['p95']}"
            f" | {100 * spent['thinned'] / max(spent['chunks'], 1):.0f} %"
            f" | {changed} of {len(tally.heard)} |",
            flush=True,
        )
        return figures["holds"] and not changed

    def _counters(self):
        metric = self.daemon.metric
        counters = {stage: metric("cpu_seconds_total", stage=stage) for stage in STAGES}
        return counters | {
            "thinned": metric("partials_thinned_total"),
            "chunks": metric("lag_seconds_count"),
        }


def memory(daemon, field):
    """In MB."""
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1000


def print_sizing(capacity, tally, private_mb, shared_mb, stream_mb):
    down = 8 * tally.bytes_received / tally.audio_seconds
    print(
        f"\nA worker holds {private_mb:.0f} MB of its own, {shared_mb:.0f} MB that all workers of a"
        f" machine share, and {stream_mb:.1f} MB a stream. At {PLANNED_SHARE:.0%} of capacity:\n"
        "\n| Live streams | Cores | Memory, besides the shared | In, 16 kHz | Out, with graphs |"
        "\n|---|---|---|---|---|"
    )
    for streams in 100, 10_000:
        cores = math.ceil(streams / (PLANNED_SHARE * capacity))
        print(
            f"| {streams:,} | {cores} | {(cores * private_mb + streams * stream_mb) / 1000:.1f} GB"
            f" | {streams * 16 * RATE / 1e6:,.0f} Mbit/s | {streams * down / 1e6:,.1f} Mbit/s |"
        )


def print_costs(bench, capacity, names):
    print(f"\nCapacity: {capacity} streams a core.")
    header("CPU ms per second of audio", *STAGES, "all")
    for name in names:
        tally, spent = bench.runs[name, capacity]
        costs = [1000 * spent[stage] / tally.audio_seconds for stage in STAGES]
        row(name, *(f"{cost:.1f}" for cost in [*costs, sum(costs)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=18, help="the length of each run")
    parser.add_argument("--first", type=int, default=44, help="where the search begins")
    parser.add_argument("--no-revise", action="store_true", help="and only find the capacity")
    parser.add_argument("--model", choices=["large"])
    parser.add_argument("--german", action="store_true", help="and only find the capacity")
    options = parser.parse_args()
    *others, core = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, others)
    clips = read_clips(SHARED / "speech" / ("cv-de" if options.german else "clean"))
    fields = {"language": "de"} if options.german else {}
    alone = decoded_alone(clips, options.model, {"revise": not options.no_revise, **fields})
    flags = ["--no-revise"] * options.no_revise + ["--model", "large"] * bool(options.model)
    with Daemon(*flags, prefix=[program("taskset"), "-c", str(core)]) as daemon:
        plan = Plan(daemon.url + "/v1/stream", clips, options.seconds, fields=fields)
        bench = Bench(daemon, plan, alone, TARGET_SECONDS[options.model])
        private_mb = memory(daemon, "RssAnon")
        print(
            "| Run | Offered | Mean playing | Refusals | Errors | Final ms, 50 / 95 %"
            " | Partial ms, 50 / 95 % | Partials thinned | Texts changed |\n" + "|---" * 9 + "|"
        )
        bench.run("An overload, straight after the start", 2 * options.first)
        capacity = largest(lambda streams: bench.run("100 ms messages", streams), options.first)
        if not capacity:
            raise SystemExit("not even one stream held")
        if options.no_revise or options.german:
            return print_costs(bench, capacity, ["100 ms messages"])
        bench.run("100 ms messages", FEW_STREAMS)
        searched = [tally for tally, _ in bench.runs.values() if tally.heard]
        if not options.model:
            save("capacity", [summary(tally, bench.target) for tally in searched])
        shared_mb = memory(daemon, "VmRSS") - memory(daemon, "RssAnon")
        most = max(tally.audio_seconds / tally.seconds for tally, _ in bench.runs.values())
        stream_mb = (memory(daemon, "VmHWM") - shared_mb - private_mb) / most
        bench.run("20 ms messages", capacity, message_seconds=0.02)
        bench.run("Twice the capacity", 2 * capacity)
        with files_at_full_speed(daemon, clips):
            bench.run(f"Beside {FILES} files at full speed", round(PLANNED_SHARE * capacity))
    print_costs(bench, capacity, ["100 ms messages", "20 ms messages"])
    tally, _ = bench.runs["100 ms messages", capacity]
    print_sizing(capacity, tally, private_mb, shared_mb, stream_mb)


if __name__ == "__main__":
    main()
