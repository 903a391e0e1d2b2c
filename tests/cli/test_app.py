import re
import shlex
import signal
import subprocess
import sys
import threading
import weakref

import pytest
import typer

from streamdp.cli import app
from streamdp.cli.examples import EXAMPLES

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


def commands(command, name=""):
    yield name, command
    for word, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{name} {word}".strip())


COMMANDS = dict(commands(typer.main.get_command(app.build_app())))


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_and_no_python_types(streamdp, name):
    status, out, _ = streamdp(*name.split(), "-h")
    assert status == 0 and f"\n  streamdp {EXAMPLES[name][0]}\n" in out
    assert not re.search(r"<(bool|list|str|int|float|path)\b", out)


def test_help_may_be_asked_for_as_a_command(streamdp):
    assert streamdp("help", "model", "build") == streamdp("model", "build", "--help")


@pytest.mark.parametrize("example", sorted({e for each in EXAMPLES.values() for e in each}))
def test_an_example_is_a_command_line_that_parses(example):
    words = shlex.split(example)
    name = " ".join(words[:2]) if " ".join(words[:2]) in COMMANDS else words[0]
    context = COMMANDS[name].make_context(name, words[len(name.split()) :])
    assert len(context.params) == len(COMMANDS[name].params)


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


@pytest.mark.parametrize("command", ["tune", "calibrate"])
def test_settings_are_not_saved_into_the_large_model(streamdp, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, err = streamdp(command, ".", "--model", "large", "--save")
    assert status == 1 and "--base large" in err


def test_model_build_says_when_the_model_has_no_second_pass(streamdp, tmp_path):
    (tmp_path / "text").write_text("go forward\n")
    flags = "--text", tmp_path / "text", "--text-weight", 1
    status, _, err = streamdp("model", "build", tmp_path / "model", *flags)
    assert status == 0 and "warning: this model has no second pass" in err
