import os
import subprocess
import sys

STEP = "from streamdp.kernel import inline\n@inline\ndef step(x: int) -> int:\n    return x + {}\n"
MAIN = """
from streamdp.kernel import kernel
from steps import step
@kernel
def twice(x: int) -> int:
    return step(step(x))
print(twice(0), len(twice.for_python.stats.cache_hits))
"""


def test_a_kernel_is_cached_until_the_file_of_one_of_its_steps_changes(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "main.py"]
        return subprocess.check_output(command, text=True, env=environment).split()

    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "steps.py").write_text(STEP.format(1))
    assert [run(), run()] == [["2", "0"], ["2", "1"]]
    (tmp_path / "steps.py").write_text(STEP.format(5))
    assert run() == ["10", "0"]
