import os
import shutil
import subprocess
import sys

import pytest

STEPS = """
from streamdp.kernels.compiling import inline
GAIN = 1
@inline
def step(x: int) -> int:
    return x + GAIN
@inline
def other_step(x: int) -> int:
    return x - 7
"""
MAIN = """
from streamdp.kernels.compiling import kernel
import steps
from steps import other_step
@kernel
def twice(x: int) -> int:
    return steps.step(steps.step(x))
@kernel
def unrelated(x: int) -> int:
    return other_step(x)
for each in twice, unrelated:
    print(each(0), "loaded" if each.for_python.stats.cache_hits else "compiled")
"""


def run(project, cache):
    environment = os.environ | {"STREAMDP_CACHE": str(cache), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", project / "main.py"]
    return subprocess.check_output(command, text=True, env=environment).splitlines()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    (folder / "project").mkdir()
    (folder / "project" / "main.py").write_text(MAIN)
    (folder / "project" / "steps.py").write_text(STEPS)
    assert run(folder / "project", folder / "cache") == ["2 compiled", "-7 compiled"]
    return folder


@pytest.fixture
def copy(original, tmp_path):
    """The same code, installed somewhere else, and the cache that the original filled."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    return tmp_path / "project", tmp_path / "cache"


def test_nothing_is_written_beside_the_code(original):
    assert sorted(os.listdir(original / "project")) == ["main.py", "steps.py"]


def test_an_edit_compiles_only_the_kernels_that_reach_it_whatever_the_files_time(copy):
    project, cache = copy
    (project / "steps.py").write_text("\n\n" + STEPS.replace("GAIN = 1", "GAIN = 5"))
    os.utime(project / "steps.py", (0, 0))
    assert run(project, cache) == ["10 compiled", "-7 loaded"]


def test_a_damaged_kernel_is_compiled_again(copy):
    project, cache = copy
    (stored,) = (cache / "kernels").glob("twice-*")
    whole = stored.read_bytes()
    stored.write_bytes(whole[:2000] + bytes(500) + whole[2500:])
    assert run(project, cache) == ["2 compiled", "-7 loaded"]
    assert run(project, cache) == ["2 loaded", "-7 loaded"]


def test_kernels_run_where_no_cache_can_be_written(copy):
    project, _ = copy
    assert run(project, project / "main.py" / "cache") == ["2 compiled", "-7 compiled"]
