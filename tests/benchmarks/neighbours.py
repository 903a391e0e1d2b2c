"""What one stream with the costliest options does to another stream's partials, on one core.

Both play `clean` at real-time pace. The daemon is pinned to one core and the callers to the others.
"""

import argparse
import contextlib
import dataclasses
import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from streamdp.cli.load import read_clips, summary
from streamdp.server.traffic import RATE, Plan, play
from tests.benchmarks.harness import header, row
from tests.daemon import Daemon
from tests.support import SHARED, program

SECONDS = 15
LARGE_STREAMS = 12
CAPS = {"beam": 200, "max_active": 10_000, "nbest": 100}
NEIGHBOURS = {
    "None": None,
    "At the default caps": CAPS,
    "The same, at `accurate`": CAPS | {"latency": "accurate"},
    "The most that stays on the usual thread": {"beam": 22, "max_active": 1000, "nbest": 20},
}


@contextlib.contextmanager
def neighbour(url, fields, audio):
    over = threading.Event()

    def send():
        with connect(url, proxy=None, max_size=None, max_queue=None) as socket:
            source = {"kind": "audio", "rate": RATE}
            socket.send(json.dumps({"type": "start", "input": source, **fields}))
            began = time.monotonic()
            for tenth in range(10 * (SECONDS + 10)):
                if over.wait(max(0, began + tenth / 10 - time.monotonic())):
                    break
                with contextlib.suppress(ConnectionClosed):
                    socket.send(audio[tenth * RATE // 5 : (tenth + 1) * RATE // 5])

    thread = threading.Thread(target=send if fields else None)
    thread.start()
    yield
    over.set()
    thread.join()


def beside_large(clips, core):
    """The large model's streams all fall silent at different times, so it is often busy."""
    header("Beside the large model", "Partials of 3 built-in streams, 50 / 95 %", "Its own")
    models = "--model", "default", "--model", "large"
    with Daemon(*models, prefix=[program("taskset"), "-c", str(core)]) as daemon:
        plain = Plan(daemon.url + "/v1/stream", clips, 2 * SECONDS)
        heavy = dataclasses.replace(plain, fields={"model": "large"})
        for count in 1, LARGE_STREAMS:
            with ThreadPoolExecutor() as pool:
                tallies = pool.map(play, (plain, heavy), (3, count))
                spreads = [summary(tally, 1.0)["partial_ms"] for tally in tallies]
            row(f"{count} of its streams", *(f"{x['p50']} / {x['p95']} ms" for x in spreads))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=["large"], help="as the neighbour")
    options = parser.parse_args()
    *others, core = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, others)
    clips = read_clips(SHARED / "speech" / "clean")
    if options.model:
        return beside_large(clips, core)
    audio = np.concatenate([np.frombuffer(clip.audio, np.int16) for clip in clips[:20]]).tobytes()
    header("The neighbour's options", "Partials of 3 other streams, 50 / 95 %", "Finals")
    with Daemon(prefix=[program("taskset"), "-c", str(core)]) as daemon:
        url = daemon.url + "/v1/stream"
        for name, fields in NEIGHBOURS.items():
            with neighbour(url, fields, audio):
                figures = summary(play(Plan(url, clips, SECONDS), 3), 0.5)
            spreads = figures["partial_ms"], figures["final_ms"]
            row(name, *(f"{each['p50']} / {each['p95']} ms" for each in spreads))


if __name__ == "__main__":
    main()
