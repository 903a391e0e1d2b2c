"""How soon words appear, on `clean`, in 20 ms pieces.

The first table runs the library on a simulated real-time clock, to which each call's measured
time is added. A word ends where the final says. The last line plays clips to a real daemon at
real-time pace.
"""

import argparse
import json
import time

import numpy as np
from websockets.sync.client import connect

from streamdp import Final, Partial, Recognizer
from tests.benchmarks.harness import RATE, clips_of, header, row
from tests.daemon import Daemon
from tests.speech import finals, run, silence

PIECE = RATE // 50
SAME_PLACE_SECONDS = 0.15
MODES = {
    "`balanced`": {},
    "`low`": {"latency": "low"},
    "`balanced`, `revise` off": {"revise": False},
}


def timed_events(stream, samples):
    clock = 0.0
    for at in range(0, len(samples), PIECE):
        began = time.perf_counter()
        events = stream.feed(samples[at : at + PIECE])
        clock = max(clock, stream.time) + time.perf_counter() - began
        yield from ((clock, event) for event in events)


def same(one, other):
    return one.word == other.word and abs(one.start - other.start) < SAME_PLACE_SECONDS


def delays(recognizer, clips, **options):
    """Of words and of pause finals, and for each word shown whether it was changed later."""
    words, pauses, changed = [], [], []
    for samples, _ in clips:
        stream, shown = recognizer.stream(rate=RATE, **options), []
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


def until_stable(recognizer, clips):
    """In unbroken speech: the clips joined, with every pause shortened to a fifth of a second."""
    kept = []
    for samples, _ in clips:
        near = np.zeros(len(samples), np.bool_)
        for final in finals(run(recognizer.stream(rate=RATE, revise=False), samples)):
            for word in final.words:
                near[max(0, round((word.start - 0.1) * RATE)) : round((word.end + 0.1) * RATE)] = 1
        kept.append(samples[near])
    waits = {}
    for clock, event in timed_events(recognizer.stream(rate=RATE), np.concatenate(kept)):
        if isinstance(event, Partial | Final):
            for at, word in enumerate(event.words[: getattr(event, "stable", None)]):
                waits.setdefault((event.segment, at), clock - word.end)
    return list(waits.values())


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
    for name, fields in MODES.items():
        words, pauses, changed = delays(recognizer, clips, **fields)
        spread = [
            "{:.0f} / {:.0f} ms".format(*1000 * np.percentile(x, [50, 90])) for x in (words, pauses)
        ]
        row(name, spread[0], f"{100 * np.mean(changed):.1f} %", spread[1])
    waits = np.percentile(until_stable(recognizer, clips), [50, 90])
    print("\nFrom a word's end until it is stable, 50 / 90 %: {:.1f} / {:.1f} s.".format(*waits))
    if options.played:
        with Daemon() as daemon:
            waits = [
                end_to_final(daemon.url, samples) for samples, _ in clips[1::5][: options.played]
            ]
        print(f"\nFrom `end` to the last final: {1000 * np.median(waits):.0f} ms, the median.")


if __name__ == "__main__":
    main()
