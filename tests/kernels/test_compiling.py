import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import frozen, kernel, typed_once

STEP = """
from streamdp.kernels.compiling import inline
@inline
def step(x: int) -> int:
    return x + {}
"""
MAIN = """
from streamdp.kernels.compiling import awaits_caching, kernel
from steps import step
@kernel
def twice(x: int) -> int:
    return step(step(x))
print(awaits_caching(twice), twice(0), len(twice.for_python.stats.cache_hits))
"""


def test_a_kernel_is_cached_until_the_file_of_one_of_its_steps_changes(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "main.py"]
        return subprocess.check_output(command, text=True, env=environment).split()

    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "steps.py").write_text(STEP.format(1))
    assert [run(), run()] == [["True", "2", "0"], ["False", "2", "1"]]
    (tmp_path / "steps.py").write_text(STEP.format(5))
    assert run() == ["True", "10", "0"]


@typed_once
class Holder(NamedTuple):
    values: np.ndarray


@kernel
def second(holder):
    return holder.values[1]


def test_a_tuple_that_is_typed_once_still_gets_the_kernel_for_its_own_arrays():
    numbers = np.arange(6)
    for values in numbers, numbers / 2, numbers[::3], numbers.astype(np.int32), frozen(numbers):
        holder = Holder(values)
        assert [second(holder), second(holder)] == [values[1]] * 2
        assert second(holder._replace(values=values + 0.25)) == values[1] + 0.25
