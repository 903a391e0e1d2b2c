"""Runs the benchmarks, and draws the plots of docs/performance.md.

Each one's tables are printed, and kept in build/benchmarks. Together they take about an hour on
two cores.

All fitted numbers come from `learn`, with noise, rooms and telephone bands added. The other sets
chose between a few candidates for the blank penalty, the weights of edits, grammars and models from
text, the template settings, the second pass's beam, context and weights, and how much harm its
confidence is fitted on.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from streamdp.models.default import default_model
from streamdp.models.progress import silent
from streamdp.recognition.warmup import load_all_kernels
from streamdp.system.host import usable_cores
from tests.benchmarks.harness import RESULTS
from tests.benchmarks.plots import draw_all
from tests.support import ROOT

ALONE = {
    **dict.fromkeys(("live", "cores", "latency", "launch", "capacity"), ()),
    "capacity+first_pass": ("--no-revise", "--first", "100"),
    **dict.fromkeys(("neighbours", "upload", "large_speed"), ()),
    **dict.fromkeys(("cores+large", "neighbours+large"), ("--model", "large")),
    "capacity+large": ("--model", "large", "--first", "15", "--seconds", "25"),
    "capacity+german": ("--model", "large", "--german", "--first", "10", "--seconds", "25"),
}
"""With the arguments of each. These read the clock, or give the headline's CPU times."""
IN_PAIRS = {
    "large": (),
    "speakers": ("--count", "4"),
    "conditions": ("--clips", "8"),
    **dict.fromkeys(("hmm", "decoders", "transducer", "graphs"), ()),
    "footprint": ("--no-launch",),
    "compile_lm": ("1", "8"),
    **dict.fromkeys(("vocabulary", "writing", "soak", "phones", "templates", "encoder"), ()),
    "failover": ("--kills", "10", "--restarts", "2"),
    **dict.fromkeys(("times", "stops", "pruning"), ()),
}
"""These count errors, memory or one core's CPU time, so two run at once. The longest are first."""
BENCHMARKS = ALONE | IN_PAIRS


def succeeds(name):
    module, began = name.partition("+")[0], time.monotonic()
    command = [sys.executable, "-m", f"tests.benchmarks.{module}", *BENCHMARKS[name]]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    ended = subprocess.run(command, cwd=ROOT, env=one_thread, stdout=subprocess.PIPE, text=True)
    (RESULTS / f"{name}.md").write_text(ended.stdout)
    print(f"\n## {name} ({time.monotonic() - began:.0f} s)\n{ended.stdout}", flush=True)
    return ended.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(BENCHMARKS)}, or plots")
    names = [name for name in parser.parse_args().names or BENCHMARKS if name != "plots"]
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    RESULTS.mkdir(parents=True, exist_ok=True)
    if names:  # So that no benchmark times the compiler.
        load_all_kernels(default_model(), silent)
    failed = []
    for group, at_once in (IN_PAIRS, min(2, usable_cores())), (ALONE, 1):
        chosen = [name for name in names if name in group]
        with ThreadPoolExecutor(at_once) as pool:
            outcomes = zip(chosen, pool.map(succeeds, chosen), strict=True)
            failed += [name for name, is_done in outcomes if not is_done]
    draw_all()
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
