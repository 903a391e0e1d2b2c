"""Tokens' names, and what SIGHUP does."""

import os
import signal
import ssl
import subprocess
import sys

import pytest

from streamdp.errors import RequestError
from streamdp.server.settings import MAX_COUNTED_NAMES, Settings
from streamdp.server.tokens import given_tokens, with_file_read, with_file_read_again
from tests.daemon import Daemon, wait_for
from tests.server.line import Line, heard, refusal, speech
from tests.server.peers import certify, post, sdk
from tests.support import CLIPS, ROOT


def bearing(token):
    return {"additional_headers": {"Authorization": f"Bearer {token}"}}


def hang_up(daemon):
    """To the whole group, as `pkill -HUP` or a shell would."""
    before = len(daemon.records("reloaded"))
    os.killpg(daemon.process.pid, signal.SIGHUP)
    wait_for(lambda: len(daemon.records("reloaded")) > before)


def admitted(daemon, *tokens):
    """Those that get in. Open lines make the next go to another worker, and all must agree."""
    with Line(daemon, **bearing("fixed")):
        first = [token for token in tokens if not refusal(daemon, **bearing(token))]
        with Line(daemon, **bearing("fixed")):
            assert [token for token in tokens if not refusal(daemon, **bearing(token))] == first
    return first


@pytest.mark.parametrize("workers", [1, 2])
def test_sighup_changes_the_tokens_and_the_certificate_and_no_stream_notices(tmp_path, workers):
    tokens, (cert, key) = tmp_path / "tokens", certify(tmp_path)
    tokens.write_text("ann: secret-a\nbob: secret-b\n")
    flags = ["--tls-cert", cert, "--tls-key", key, "--token-file", tokens, "--token", "fixed"]
    with Daemon(*flags, "--workers", workers, "--log-level", "debug", trust=cert) as daemon:
        audio = speech("forward")
        line = Line(daemon, **bearing("secret-a")).start().send(audio[:20_000])
        post(sdk(daemon, "secret-b"))

        tokens.write_text("# ann: secret-a\ncy: secret-c\nbob: secret-d\n")
        certify(tmp_path)
        hang_up(daemon)
        with pytest.raises(ssl.SSLCertVerificationError):
            Line(daemon)
        daemon.tls = ssl.create_default_context(cafile=cert)
        everyone = [f"secret-{letter}" for letter in "abcd"]
        assert admitted(daemon, *everyone) == ["secret-c", "secret-d"]
        assert daemon.metric("token_streams", token="ann") == 1
        assert heard(line.finish(audio[20_000:])) == CLIPS["forward"]

        assert daemon.metric("token_streams", token="ann") == 0
        seconds = daemon.metric("token_input_seconds_total", token="ann")
        assert seconds == pytest.approx(len(audio) / 32000)
        opened = [daemon.metric("token_streams_opened_total", token=n) for n in ("bob", "cy")]
        assert opened == [3, 2]
        wait_for(lambda: "ann" in [entry.get("token") for entry in daemon.records("stream closed")])
        assert "secret-" not in daemon.log + daemon.get("/metrics")[2]
        assert '"level": "error"' not in daemon.log

        if workers > 1:  # A worker that is replaced does not go back to the first tokens.
            os.kill(daemon.records("worker ready")[0]["pid"], signal.SIGKILL)
            wait_for(lambda: len(daemon.records("worker ready")) == 3)
            assert admitted(daemon, *everyone) == ["secret-c", "secret-d"]

        tokens.write_text("")
        hang_up(daemon)
        assert admitted(daemon, "", *everyone) == ["secret-c", "secret-d"]
        tokens.write_text("secret-a")
        key.write_text("half written")
        hang_up(daemon)
        assert admitted(daemon, *everyone) == ["secret-a"]
        kept = [entry["kept"] for entry in daemon.records("reload failed")]
        assert kept == ["tokens", "certificate"]


IN_A_TERMINAL = """
import os, sys
os.login_tty(int(sys.argv[1]))
os.execv(sys.executable, [sys.executable, "-m", "streamdp", "serve", "--port=0", "--workers=1"])
"""


def test_a_daemon_reloads_in_its_terminal_and_stops_when_that_closes():
    window, terminal = os.openpty()
    command = [sys.executable, "-c", IN_A_TERMINAL, str(terminal)]
    with subprocess.Popen(command, pass_fds=[terminal], cwd=ROOT) as daemon:
        try:
            os.close(terminal)
            with open(window, "rb") as screen:
                next(line for line in screen if b"info ready" in line)
                daemon.send_signal(signal.SIGHUP)
                next(line for line in screen if b"info reloaded" in line)
            assert daemon.wait(120) == 0
        finally:
            daemon.kill()


def listed(path, text, settings=None):
    path.write_bytes(text.encode())
    return with_file_read(settings or Settings(token_file=str(path)))


def test_a_file_may_hold_names_comments_and_tokens_of_any_characters(tmp_path):
    text = "\ufeff# Ours\r\n#\r\n a:b=c#d \r\n\r\nzoë@example.com:\t=x:\r\n#old\r\n"
    tokens = listed(tmp_path / "tokens", text).tokens
    assert [(t.name, t.secret) for t in tokens] == [(None, "a:b=c#d"), ("zoë@example.com", "=x:")]


@pytest.mark.parametrize("line", ["ann hush", "ann:", "ann: hush hush", 'a"b: hush', "hüsh"])
def test_a_doubtful_line_is_refused_by_its_number_and_not_quoted(tmp_path, line):
    with pytest.raises(RequestError, match=r"line 2: .*NAME: TOKEN") as refused:
        listed(tmp_path / "tokens", f"fine\n{line}\n")
    assert "hush" not in str(refused.value)


def test_a_name_in_the_variable_is_never_taken_for_a_token():
    assert given_tokens(["ann:", "a", "b"]) == given_tokens(["ann: a", "b"])
    assert [token.secret for token in given_tokens(["ann:", "a", "b"])] == ["a", "b"]
    with pytest.raises(RequestError):
        given_tokens(["ann:"])


def test_names_past_the_limit_have_no_metrics_but_their_tokens_work(tmp_path):
    text = "".join(f"n{number}: t{number}\n" for number in range(MAX_COUNTED_NAMES + 1))
    settings = listed(tmp_path / "tokens", text)
    assert (len(settings.tokens) - 1, len(settings.token_names)) == (MAX_COUNTED_NAMES,) * 2


def test_a_pipe_is_not_waited_for_a_second_time(tmp_path):
    os.mkfifo(tmp_path / "tokens")
    with pytest.raises(RequestError, match="only once"):
        with_file_read_again(Settings(token_file=str(tmp_path / "tokens")))
