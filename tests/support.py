"""Where the tests' data is, and how they say that something is missing."""

import functools
import importlib
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SHARED = Path(os.environ.get("STREAMDP_TEST_CORPORA", ROOT.parent / "shared"))
CLIPS = dict(line.split(" ", 1) for line in (DATA / "text").read_text().splitlines())
"""What each `DATA/<name>.flac` says. They are synthesised by flite, at 16 kHz."""


def shared(path):
    """A file or folder of the corpora beside the checkout."""
    if not (SHARED / path).exists():
        _missing(f"the corpus file {path}")
    return SHARED / path


def program(name):
    """The path of a system program."""
    return shutil.which(name) or _missing(f"the program {name}")


def package(name):
    """An optional Python package."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return _missing(f"the package {name}")


def _missing(what):
    if os.environ.get("STREAMDP_TEST_STRICT"):
        pytest.fail(f"needs {what}")
    pytest.skip(f"needs {what}", allow_module_level=True)


def second_pass(recognizer):
    """A model's `SecondPass`."""
    return recognizer._model.reviser


@functools.cache
def large_model():
    """The real one, where it has been downloaded."""
    from streamdp import Recognizer
    from streamdp.models import large

    if not large.location().is_dir():
        _missing("the large model: run `streamdp model download large`")
    return Recognizer("large")
