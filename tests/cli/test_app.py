import signal
import subprocess
import sys
import threading
import weakref

import pytest

from streamdp.cli import app

INTERRUPTED_AT_THE_FIRST_IMPORT = """
import sys

class Interrupt:
    def find_spec(self, name, *_):
        if name in ("typer", "rich"):
            raise KeyboardInterrupt

sys.meta_path.insert(0, Interrupt())
from streamdp.cli import main
main()
"""


def test_an_interrupt_during_the_first_imports_ends_quietly():
    command = [sys.executable, "-c", INTERRUPTED_AT_THE_FIRST_IMPORT, "--help"]
    ended = subprocess.run(command, capture_output=True)
    assert (ended.returncode, ended.stderr) == (130, b"")


def interrupt(*_):
    raise KeyboardInterrupt


def wrapped():
    try:
        interrupt()
    except KeyboardInterrupt as error:
        raise ImportError("initialization failed") from error


def swallowed():
    weakref.finalize(set(), interrupt)
    for _ in range(600):
        threading.Event().wait(0.05)


@pytest.mark.usefixtures("default_sigint")
@pytest.mark.parametrize("run", [wrapped, swallowed])
def test_an_interrupt_that_python_would_hide_ends_quietly(streamdp, monkeypatch, run):
    monkeypatch.setattr(app, "run", run)
    assert streamdp() == (130, "", "")


@pytest.fixture
def default_sigint():
    """A shell's background jobs start with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    "command",
    [
        "tune . --tolerance",
        "learn . --floor",
        "learn . --confidence",
        "spell --beam",
        "model build out --frame-seconds",
    ],
)
def test_nan_is_not_in_any_range(streamdp, command):
    status, _, err = streamdp(*command.split(), "nan")
    assert status == 2 and "Invalid value" in err
