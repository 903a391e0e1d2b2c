"""`streamdp mic`, hearing real speech through PortAudio."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from tests.clients.pulse import play, sound_system
from tests.support import DATA

MIC = [sys.executable, "-m", "streamdp", "mic"]


@pytest.fixture(scope="module")
def environment():
    with sound_system() as environment:
        yield environment


@contextmanager
def listening(environment, *flags, stdout=subprocess.PIPE):
    pipes = {"stdout": stdout, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*MIC, *flags], env=environment, start_new_session=True, **pipes) as mic:
        try:
            assert mic.stderr.readline().startswith("Listening to")
            yield mic
        finally:
            mic.kill()


def press_control_c(mic):
    os.killpg(mic.pid, signal.SIGINT)


def test_words_said_while_its_own_daemon_loads_are_kept_through_control_c(environment, tmp_path):
    # These are meant for some other daemon.
    others = {"STREAMDP_TOKEN": "secret", "STREAMDP_MODEL": str(tmp_path)}
    with listening(environment | others, "--plain") as mic:
        play(DATA / "meeting.flac", environment)
        press_control_c(mic)
        # Standard error closes only when the daemon, which shares it, has gone too.
        output, errors = mic.communicate(timeout=600)
    # On a busy machine the microphone stutters, which may change a word.
    assert re.fullmatch("please call .* meeting\n", output)
    assert mic.returncode == 0 and "error" not in errors.lower()


def test_a_pipe_gets_each_final_as_it_comes(environment, daemon, tmp_path):
    (tmp_path / "phrases").write_text("Please Call\n")
    with listening(environment, "--url", daemon.url, "--phrases", tmp_path / "phrases") as mic:
        play(DATA / "meeting.flac", environment)
        assert re.fullmatch(r"Please Call .* meeting\.?\n", mic.stdout.readline())


def test_a_terminal_shows_settled_words_apart_from_tentative_ones(environment, daemon):
    screen, terminal = os.openpty()
    shown = b""
    environment = environment | {"TERM": "xterm", "NO_COLOR": "", "COLUMNS": "100"}
    with listening(
        environment, "--url", daemon.url, "--plain", "--no-revise", stdout=terminal
    ) as mic:
        os.close(terminal)
        play(DATA / "meeting.flac", environment)
        press_control_c(mic)
        with suppress(OSError), open(screen, "rb", buffering=0) as output:
            while more := output.read(4096):
                shown += more
    assert re.search(r"\x1b\[1mplease[a-z ]*\x1b\[0m \x1b\[3;36m[a-z]", shown.decode())
    assert re.search("please call [a-z ]* meeting\r\n", shown.decode())


def test_devices_are_listed_when_asked_for_and_when_none_matches(environment):
    run = {"env": environment, "capture_output": True, "text": True}
    listed = subprocess.run([*MIC, "--list-devices"], **run)
    refused = subprocess.run([*MIC, "--device", "trombone"], **run)
    assert "the default" in listed.stdout and listed.returncode == 0
    assert listed.stdout in refused.stderr and refused.returncode == 1
