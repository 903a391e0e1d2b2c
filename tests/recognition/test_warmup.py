"""Each test has a process of its own, since a kernel that is loaded stays loaded."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from streamdp.models.build import Recipe, build_model
from streamdp.models.progress import silent
from streamdp.recognition.warmup import open_warm
from streamdp.system import cache
from tests.acoustic.transducer_networks import write_transducer
from tests.support import DATA, ROOT

LAUNCH = """
import json
from numba.core import event
from streamdp.recognition.warmup import open_warm
steps = []
with event.install_recorder("numba:compile") as compiled:
    open_warm(None, lambda step, share: steps.append(step))
print(json.dumps([steps, len(compiled.buffer)]))
"""
STREAMS = """
import json
import streamdp
from streamdp.audio.files import read_audio
from streamdp.kernels.store import Store
from streamdp.recognition.warmup import open_warm
open_warm(None, lambda step, share: None, everything=True)
late, load = [], Store.load_overload
Store.load_overload = lambda self, *rest: late.append(self._kernel.__name__) or load(self, *rest)

recognizer, clip = streamdp.Recognizer(), "tests/data/forward.flac"
samples = read_audio(clip, 16000)
grammar = "#JSGF V1.0; grammar g; public <a> = go forward ten meters | stop <a> now;"
for fields in (
    {"latency": "low", "revise": False, "nbest": 3, "lattice": True},
    {"latency": "balanced", "phrases": ["ten meters", "zorblax"]},
    {"latency": "accurate", "grammar": grammar},
    {"grammar": ["go forward ten meters", "stop"], "rejection": 0.9},
):
    stream = recognizer.stream(rate=16000, **fields)
    stream.feed(samples)
    assert stream.finish()
stream = recognizer.stream(kind="scores")
stream.feed(recognizer.scores(clip))
assert stream.finish()
stream = recognizer.stream(kind="phones", alignments=True)
stream.feed("G OW F AO R W ER D\\n")
assert stream.finish()
print(json.dumps(late))
"""
TRANSDUCER = """
import json, os
import streamdp
from streamdp.kernels.store import Store
from streamdp.recognition.warmup import open_warm
open_warm(os.environ["MODEL"], lambda step, share: None, everything=True)
late, load = [], Store.load_overload
Store.load_overload = lambda self, *rest: late.append(self._kernel.__name__) or load(self, *rest)

recognizer = streamdp.Recognizer(os.environ["MODEL"])
grammar = "#JSGF V1.0; grammar g; public <a> = go | stop <a> left;"
for fields in {"nbest": 3, "lattice": True}, {"phrases": ["go left"]}, {"grammar": grammar}:
    assert recognizer.transcribe("tests/data/forward.flac", **fields).finals
print(json.dumps(late))
"""


@pytest.fixture(scope="module", autouse=True)
def full_cache():
    open_warm(None, silent, everything=True)


def run(script, **variables):
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | variables))


def copy_cache(folder, without):
    kernels = [kernel for kernel in cache.kernels() if kernel.suffix == ".kernel"]
    kept = [kernel for kernel in kernels if not kernel.name.startswith(f"{without}-")]
    assert len(kept) < len(kernels)
    for kernel in kept:
        shutil.copy(kernel, folder)
    return set(os.listdir(folder))


def test_only_a_launch_that_lacks_a_kernel_says_so_and_a_child_compiles_it(tmp_path):
    before = copy_cache(tmp_path, without="trace_back")
    steps, compiled_by_parent = run(LAUNCH, NUMBA_CACHE_DIR=str(tmp_path))
    assert (set(steps), compiled_by_parent) == ({"Compiling for this processor"}, 0)
    assert {name.split("-")[0] for name in set(os.listdir(tmp_path)) - before} == {"trace_back"}
    assert run(LAUNCH, NUMBA_CACHE_DIR=str(tmp_path)) == [[], 0]


def test_no_kind_of_stream_needs_a_kernel_that_a_server_has_not_loaded():
    assert run(STREAMS) == []


@pytest.mark.parametrize("layout", ["zipformer2", "nemo"])
def test_nor_does_a_stream_of_a_transducer(layout, tmp_path):
    build_model(
        tmp_path / "model", Recipe(acoustic=write_transducer(tmp_path / "in", layout)), print
    )
    assert run(TRANSDUCER, MODEL=str(tmp_path / "model")) == []


def test_decoding_without_the_second_pass_needs_none_of_its_kernels(tmp_path):
    before = copy_cache(tmp_path, without="decoder_step")
    command = [sys.executable, "-m", "streamdp", "decode", DATA / "forward.flac", "--no-revise"]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
    assert set(os.listdir(tmp_path)) == before
