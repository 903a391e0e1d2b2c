"""The first `decode` of a short clip with empty caches, and later ones, beside another checkout.

The two take turns, with the same Python and packages. Each is a copy with its bytecode, as after
`pip install`.
"""

import argparse
import compileall
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from streamdp.system.host import usable_cores
from tests.benchmarks.harness import header, row
from tests.support import CLIPS, DATA, ROOT


class Installation:
    def __init__(self, checkout, scratch, flags=()):
        self.checkout, self.scratch, self.flags = (
            Path(tempfile.mkdtemp(dir=scratch)),
            scratch,
            flags,
        )
        for package in checkout / "streamdp", checkout / "clients" / "python" / "streamdp_client":
            clean = shutil.ignore_patterns("__pycache__")
            shutil.copytree(package, self.checkout / package.name, ignore=clean)
        compileall.compile_dir(self.checkout, quiet=1)

    def empty_caches(self):
        cache = tempfile.mkdtemp(dir=self.scratch)
        self.environment = os.environ | {"STREAMDP_CACHE": cache, "NUMBA_CACHE_DIR": cache}

    def decode(self):
        """Seconds on the clock, and of CPU time with that of its children."""
        command = [sys.executable, "-m", "streamdp", "decode", DATA / "forward.flac", *self.flags]
        began, cpu_began = time.perf_counter(), children_cpu_seconds()
        done = subprocess.run(
            command, cwd=self.checkout, env=self.environment, capture_output=True, text=True
        )
        assert done.stdout.strip() == CLIPS["forward"], done.stdout + done.stderr
        return time.perf_counter() - began, children_cpu_seconds() - cpu_began


def children_cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare(title, installations, runs, cold):
    times = {name: [] for name in installations}
    for _ in range(runs):
        for name, installation in installations.items():
            if cold:
                installation.empty_caches()
            times[name].append(installation.decode())
    medians = {
        name: [*map(statistics.median, zip(*each, strict=True))] for name, each in times.items()
    }
    header(f"{title}, median of {runs}", "Seconds", "CPU seconds", "Seconds / the other's")
    for name, (seconds, cpu) in medians.items():
        ratio = f"{seconds / medians['The other'][0]:.2f}" if "The other" in medians else ""
        row(name, f"{seconds:.2f}", f"{cpu:.2f}", ratio)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--first-runs", type=int, default=1)
    parser.add_argument("--later-runs", type=int, default=9)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        installations = {
            "This checkout": Installation(ROOT, scratch),
            "With `--no-revise`": Installation(ROOT, scratch, ["--no-revise"]),
        }
        if arguments.other:
            installations["The other"] = Installation(arguments.other.resolve(), scratch)
        print(f"On {usable_cores()} cores.")
        compare("First `decode`", installations, arguments.first_runs, cold=True)
        compare("Later `decode`", installations, arguments.later_runs, cold=False)


if __name__ == "__main__":
    main()
