"""`streamdp mic`, through PortAudio and with a microphone that loses nothing."""

import os
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.clients.pulse import hearing, play, sound_system
from tests.daemon import wait_for
from tests.support import CLIPS, DATA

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


def await_child(process):
    """Without sleeping, so that the child has only just been born."""
    children, deadline = Path(f"/proc/{process.pid}/task/{process.pid}/children"), time.time() + 60
    while children.exists() and not children.read_text() and time.time() < deadline:
        pass


def test_words_said_while_its_own_daemon_loads_are_kept_through_control_c(tmp_path):
    # These are meant for some other daemon.
    others = {"STREAMDP_TOKEN": "secret", "STREAMDP_MODEL": str(tmp_path)}
    with listening(hearing(DATA / "meeting.flac") | others, "--plain") as mic:
        await_child(mic)
        press_control_c(mic)
        # Standard error closes only when the daemon, which shares it, has gone too.
        output, errors = mic.communicate(timeout=600)
    assert output == CLIPS["meeting"] + "\n", errors
    assert mic.returncode == 0 and "error" not in errors.lower()


def test_a_pipe_gets_each_final_as_it_comes(daemon, tmp_path):
    (tmp_path / "phrases").write_text("Please Call\n")
    environment = hearing(DATA / "meeting.flac")
    with listening(environment, "--url", daemon.url, "--phrases", tmp_path / "phrases") as mic:
        assert re.fullmatch(r"Please Call .* meeting\.?\n", mic.stdout.readline())


def test_the_pause_that_ends_a_segment_reaches_the_daemon(daemon):
    with listening(hearing(DATA / "meeting.flac"), "--url", daemon.url, "--endpoint", "-1") as mic:
        _, errors = mic.communicate(timeout=600)
    assert mic.returncode != 0 and "endpoint" in errors and "No such option" not in errors


def test_speech_is_heard_through_portaudio(environment, daemon):
    """A real device drops sound on a busy machine, so the speaker goes on until understood."""
    with listening(environment, "--url", daemon.url, "--plain") as mic:

        def is_understood():
            play(DATA / "meeting.flac", environment)
            has_line = select.select([mic.stdout], [], [], 3)[0]
            return has_line and CLIPS["meeting"].encode() in os.read(mic.stdout.fileno(), 4096)

        wait_for(is_understood, 300)


def test_a_terminal_shows_settled_words_apart_from_tentative_ones(daemon):
    screen, terminal = os.openpty()
    shown = b""
    environment = hearing(DATA / "meeting.flac")
    environment |= {"TERM": "xterm", "NO_COLOR": "", "COLUMNS": "100"}
    with listening(
        environment, "--url", daemon.url, "--plain", "--no-revise", stdout=terminal
    ) as mic:
        os.close(terminal)
        press_control_c(mic)
        with suppress(OSError), open(screen, "rb", buffering=0) as output:
            while more := output.read(4096):
                shown += more
    assert re.search(r"\x1b\[1mplease[a-z ]*\x1b\[0m \x1b\[3;36m[a-z]", shown.decode())
    assert CLIPS["meeting"] + "\r\n" in shown.decode()


def test_devices_are_listed_when_asked_for_and_when_none_matches(environment):
    run = {"env": environment, "capture_output": True, "text": True}
    listed = subprocess.run([*MIC, "--list-devices"], **run)
    refused = subprocess.run([*MIC, "--device", "trombone"], **run)
    assert "the default" in listed.stdout and listed.returncode == 0
    assert listed.stdout in refused.stderr and refused.returncode == 1
