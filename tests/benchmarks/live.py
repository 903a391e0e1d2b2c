"""The headline: word errors and CPU time beside other recognisers, on one core, in one run.

Live decoders get 100 ms of audio at a time, and we then give partials and word graphs. For files
each decoder gets the whole clip, and gives text as `decode` does. Both
sides of every comparison go through Whisper's English normaliser.

The peers take most of the time, and their errors do not change with our code. So they hear only the
first set, on which all are timed, unless `--peers-on-all` is given.

The manual's row for Whisper tiny.en is from a run with that network in place of the multilingual
tiny. This benchmark does not fetch it. On `calls`, changing the level of the audio by 0.1 % can
move the errors by half a point.
"""

import argparse
import os

import numpy as np

from streamdp import Recognizer
from tests.benchmarks import peers
from tests.benchmarks.harness import RATE, clips_of, header, in_turn, percent_wrong, row
from tests.speech import run, text

FILES = {"latency": "accurate", "partials": False, "lattice": False}
OURS = {
    "streamdp, live": {},
    "streamdp, files": FILES,
    "streamdp, live at `low`": {"latency": "low"},
    "streamdp, live, `revise` off": {"revise": False},
    "streamdp, files, `revise` off": {"revise": False, **FILES},
}
PEERS = {
    "`faster-whisper` tiny, files": peers.whisper_files,
    "`moonshine-voice`, live": peers.moonshine_live,
    "pocketsphinx, live": peers.pocketsphinx_live,
}


def ours(recognizer, options):
    piece = peers.PIECE if options.get("partials", True) else None
    return lambda x: text(run(recognizer.stream(rate=RATE, **options), x, piece))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=["clean", "other", "calls"])
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the decoders' names")
    parser.add_argument("--peers-on-all", action="store_true")
    options, recognizer = parser.parse_args(), Recognizer()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    sets = {name: clips_of(name) for name in options.sets}
    makers = {name: lambda o=fields: ours(recognizer, o) for name, fields in OURS.items()} | PEERS
    systems = {name: new() for name, new in makers.items() if any(p in name for p in options.only)}
    later = {name: hear for name, hear in systems.items() if name in OURS or options.peers_on_all}
    by_set = [in_turn(later if at else systems, clips) for at, clips in enumerate(sets.values())]
    header("", *(f"Errors, `{name}`" for name in sets), f"CPU s per s, `{options.sets[0]}`")
    for system in systems:
        errors = (f"{each[system][0]:.1f} %" if system in each else "" for each in by_set)
        row(system, *errors, f"{by_set[0][system][1]:.4f}")
    for system in [name for name in [*OURS][:2] if name in systems]:
        joined = (
            percent_wrong([" ".join(said)], [systems[system](np.concatenate(samples))])
            for samples, said in (zip(*clips, strict=True) for clips in sets.values())
        )
        row(f"{system}, each set as one stream", *(f"{each:.1f} %" for each in joined), "")


if __name__ == "__main__":
    main()
