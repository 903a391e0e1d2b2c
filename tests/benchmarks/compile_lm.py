"""CPU time and memory of `streamdp model build` for ARPA files of growing size.

The files are 4-grams of random text over the default vocabulary. Nothing is pruned from them, so
nearly every history needs a state: a harder case than a real model of the same size.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

READ = """
import sys
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.tables import compile_ngrams
compile_ngrams(read_lm(sys.argv[1], print))
"""
KENLM = "import kenlm, sys; kenlm.Model(sys.argv[1])"
WRITE = "import sys; from tests.benchmarks.compile_lm import write; write(*sys.argv[1:])"


def write(path, total):
    import numpy as np

    from streamdp.language.ngram.files import read_lm
    from streamdp.language.ngram.tables import NGrams, Order
    from streamdp.models.packaged import TRIGRAM
    from tests.language.ngram.arpa_files import write_arpa

    english, random, total = read_lm(TRIGRAM.path(), print), np.random.default_rng(0), int(total)
    chances = np.exp(english.orders[0].log_prob.astype(np.float64))
    text = random.choice(len(chances), total // 2, p=chances / chances.sum()).astype(np.int32)
    firsts, keys = [], text
    for length in 2, 3, 4:
        keys = keys[:-1].astype(np.int64) * len(chances) + text[length - 1 :]
        _, first, keys = np.unique(keys, return_index=True, return_inverse=True)
        firsts.append(first)
    # As much of the text as has the wanted number of n-grams.
    ends = np.sort(np.concatenate([first + more for more, first in enumerate(firsts, 1)]))
    end, orders = ends[total - len(chances)], english.orders[:1]
    for length, first in enumerate(firsts, 2):
        rows = text[first[first + length - 1 < end, None] + np.arange(length)]
        orders.append(Order(rows, *random.uniform(-6, -0.1, (2, len(rows))).astype(np.float32)))
    write_arpa(NGrams(english.words, orders), path)


def run(*arguments):
    """CPU seconds and peak megabytes. A child inherits our peak, so this process stays small."""
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(log.read().decode())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {megabytes:,.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=float, default=[1, 2, 4, 8])
    sizes = parser.parse_args().millions
    print("| N-grams | File | Read and compile | All of `model build` | KenLM, loading only |")
    print("|---|---|---|---|---|")
    for millions in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "lm.arpa")
            run("-c", WRITE, path, int(millions * 1e6))
            build = "-m", "streamdp", "model", "build", Path(folder, "model"), "--lm", path
            cells = [f"{millions:g} M", f"{path.stat().st_size / 1e6:.0f} MB"]
            cells += [run("-c", READ, path), run(*build), run("-c", KENLM, path)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
