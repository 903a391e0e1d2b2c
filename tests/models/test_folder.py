import json
import mmap
import os
import pathlib

import numpy as np
import pytest

from streamdp import ModelError
from streamdp.models.folder import FORMAT, ModelFolder, write_folder


def write(path, value):
    write_folder(path, {"name": "m", "value": value}, {"lm": {"words": np.full(999, value)}})


@pytest.fixture
def model(tmp_path):
    write(tmp_path / "model", 1)
    return tmp_path / "model"


def test_large_arrays_are_mapped_and_all_are_read_only(tmp_path):
    write_folder(tmp_path / "m", {}, {"lm": {"words": np.arange(3), "large": np.arange(10**6)}})
    small, large = map(ModelFolder(tmp_path / "m").arrays("lm").get, ("words", "large"))
    assert (small.tolist(), large[-1]) == ([0, 1, 2], 10**6 - 1)
    assert not small.flags.writeable and not large.flags.writeable
    while isinstance(large, np.ndarray):
        large = large.base
    assert isinstance(large, mmap.mmap)


@pytest.mark.parametrize("name", ["manifest.json", "lm.words.npy"])
@pytest.mark.parametrize("harm", ["removed", "cut", "changed"])
def test_damage_is_refused_by_name(model, name, harm):
    data = (model / name).read_bytes()
    (model / name).unlink()
    if harm != "removed":
        changed = data.replace(b'"value": 1', b'"value": 2').replace(b"\1\0\0", b"\2\0\0", 1)
        (model / name).write_bytes(data[:-9] if harm == "cut" else changed)
    with pytest.raises(ModelError, match=name):
        ModelFolder(model)


def test_a_newer_format_is_refused_by_name(model):
    (model / "manifest.json").write_text(json.dumps({"format": FORMAT + 1}))
    with pytest.raises(ModelError, match=f"format {FORMAT + 1}.*upgrade"):
        ModelFolder(model)


@pytest.mark.parametrize(
    ("owner", "call", "allowed"), [(os, "fsync", 0), (os, "fsync", 1), (pathlib.Path, "rename", 1)]
)
def test_an_interrupted_build_leaves_the_old_model_whole(model, monkeypatch, owner, call, allowed):
    real, calls = getattr(owner, call), []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) > allowed:
            raise KeyboardInterrupt
        return real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, call, interrupted)
        write(model, 2)
    assert ModelFolder(model).arrays("lm")["words"][0] == 1
    write(model, 3)
    assert ModelFolder(model).arrays("lm")["words"][0] == 3
    assert [path.name for path in model.parent.iterdir()] == ["model"]


@pytest.mark.parametrize("name", ["notes.txt", ".git", "scores.npy", "call.1.npy"])
def test_a_folder_with_other_things_in_it_is_never_replaced(model, name):
    (model / name).write_text("mine")
    with pytest.raises(ModelError, match="something other than a model"):
        write(model, 2)
    assert (model / name).read_text() == "mine"
