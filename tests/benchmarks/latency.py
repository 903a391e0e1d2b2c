"""How soon words appear, on `clean`, in 20 ms pieces.

The first table runs the library on a simulated real-time clock, to which each call's measured
time is added. A word ends where the final says, at its last phone's label, which is no later than
its true end. The last line plays clips to a real daemon at real-time pace.
"""

import argparse
import json
import time

import numpy as np
from websockets.sync.client import connect

from streamdp import Final, Partial, Recognizer
from tests.benchmarks.harness import RATE, clips_of, header, row
from tests.daemon import Daemon
from tests.speech import silence

PIECE = RATE // 50
SAME_PLACE_SECONDS = 0.15


def timed_events(stream, samples):
    clock = 0.0
    for at in range(0, len(samples), PIECE):
        began = time.perf_counter()
        events = stream.feed(samples[at : at + PIECE])
        clock = max(clock, stream.time) + time.perf_counter() - began
        yield from ((clock, event) for event in events)


def same(one, other):
    return one.word == other.word and abs(one.start - other.start) < SAME_PLACE_SECONDS


def delays(recognizer, latency, clips):
    """Of words and of pause finals, and for each word shown whether it was changed later."""
    words, pauses, changed = [], [], []
    for samples, _ in clips:
        stream, shown = recognizer.stream(rate=RATE, latency=latency), []
        for clock, event in timed_events(stream, np.concatenate([samples, silence(6)])):
            if isinstance(event, Partial):
                shown += [(clock, w) for w in event.words if not any(same(w, o) for _, o in shown)]
            elif isinstance(event, Final):
                for word in event.words:
                    words.append(next((t for t, w in shown if same(w, word)), clock) - word.end)
                changed += [not any(same(w, kept) for kept in event.words) for _, w in shown]
                if event.reason == "pause":
                    pauses.append(clock - event.words[-1].end)
                shown = []
    return words, pauses, changed


def end_to_final(url, samples):
    with connect(url + "/v1/stream", proxy=None) as socket:
        socket.send(json.dumps({"type": "start", "input": {"kind": "audio", "rate": RATE}}))
        began = time.perf_counter()
        for at in range(0, len(samples), PIECE):
            time.sleep(max(0, began + (at + PIECE) / RATE - time.perf_counter()))
            socket.send(samples[at : at + PIECE].tobytes())
        ended = time.perf_counter()
        socket.send('{"type": "end"}')
        while json.loads(socket.recv(30)).get("reason") != "end":
            pass
        return time.perf_counter() - ended


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--played", type=int, default=9, help="clips for the daemon")
    options, recognizer, clips = parser.parse_args(), Recognizer(), clips_of("clean")
    header(
        "",
        "Word's end to its first correct partial, 50 / 90 %",
        "Words shown, then changed",
        "End of speech to a `pause` final, 50 / 90 %",
    )
    for latency in "low", "balanced":
        words, pauses, changed = delays(recognizer, latency, clips)
        spread = [
            "{:.0f} / {:.0f} ms".format(*1000 * np.percentile(x, [50, 90])) for x in (words, pauses)
        ]
        row(f"`{latency}`", spread[0], f"{100 * np.mean(changed):.1f} %", spread[1])
    if options.played:
        with Daemon() as daemon:
            waits = [
                end_to_final(daemon.url, samples) for samples, _ in clips[1::5][: options.played]
            ]
        print(f"\nFrom `end` to the last final: {1000 * np.median(waits):.0f} ms, the median.")


if __name__ == "__main__":
    main()
