"""Runs the benchmarks one after another, and draws the plots of docs/performance.md.

Each one's tables are printed, and kept in build/benchmarks. Together they take 90 minutes.
"""

import argparse
import subprocess
import sys

from tests.benchmarks.harness import RESULTS
from tests.benchmarks.plots import draw_all
from tests.support import ROOT

BENCHMARKS = {
    **dict.fromkeys(("live", "latency", "stops", "times", "graphs", "vocabulary"), ()),
    "conditions": ("--clips", "10"),
    **dict.fromkeys(("launch", "cores", "footprint", "capacity"), ()),
    "capacity_first_pass": ("--no-revise", "--first", "70"),
    **dict.fromkeys(("neighbours", "upload", "failover", "soak"), ()),
    **dict.fromkeys(("encoder", "pruning", "decoders", "compile_lm"), ()),
    **dict.fromkeys(("phones", "hmm", "templates", "transducer"), ()),
}
"""With the arguments of each."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(BENCHMARKS)}, or plots")
    RESULTS.mkdir(parents=True, exist_ok=True)
    failed = []
    for name in parser.parse_args().names or BENCHMARKS:
        if name != "plots":
            print(f"\n## {name}", flush=True)
            module = name.removesuffix("_first_pass")
            command = [sys.executable, "-m", f"tests.benchmarks.{module}", *BENCHMARKS[name]]
            ended = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
            print(ended.stdout, flush=True)
            (RESULTS / f"{name}.md").write_text(ended.stdout)
            failed += [name] * (ended.returncode != 0)
    draw_all()
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
