import os
import socket
import subprocess
import sys

import pytest
import typer

from streamdp.cli.app import build_app
from streamdp.server.processes import daemon
from tests.support import ROOT


def serve(*flags, **variables):
    command = [sys.executable, "-m", "streamdp", "serve", "--port", "0", "--workers", "1"]
    return subprocess.run(
        [*command, "--exit-with-stdin", *map(str, flags)],
        stdin=variables.pop("stdin", subprocess.DEVNULL),
        env=os.environ | variables,
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=300,
    )


def assert_refused(result, cause):
    assert result.returncode == 1
    assert cause in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr


def test_every_option_is_also_a_variable_and_in_the_manual():
    manual = (ROOT / "docs" / "server.md").read_text()
    for option in typer.main.get_command(build_app("serve")).commands["serve"].params:
        assert option.hidden or option.envvar == f"STREAMDP_{option.name.upper()}"
        assert option.hidden != (f"`{option.opts[0]}" in manual)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--token", ""], "a token must be"),
        (["--token-file", os.devnull], "no tokens"),
        (["--allow-origin", "example.com"], "https://example.com"),
        (["--language", "English"], "such as en"),
        (["--wyoming-host", "127.0.0.1"], "--wyoming-port"),
        (["--tls-key", "key.pem"], "--tls-cert"),
        (["--tls-cert", "README.md"], "PEM"),
    ],
)
def test_a_bad_option_is_named(flags, cause):
    assert_refused(serve(*flags), cause)


def test_an_empty_token_variable_does_not_leave_the_door_open():
    assert_refused(serve(STREAMDP_TOKEN=""), "STREAMDP_TOKEN is empty")


def test_the_ready_file_loses_an_old_address_and_nothing_else(tmp_path):
    path = tmp_path / "ready"
    path.write_text("my notes")
    assert_refused(serve("--ready-file", path), "would overwrite")
    assert path.read_text() == "my notes"
    path.write_text("ws://127.0.0.1:1\n")
    assert serve("--ready-file", path).returncode == 0
    assert path.read_text() != "ws://127.0.0.1:1\n"


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert_refused(serve("--port", port), f"port {port} is in use")
        assert_refused(serve("--wyoming-port", port), "another with --wyoming-port")


@pytest.mark.parametrize("workers", [1, 2])
def test_a_missing_model_is_named_once(tmp_path, workers):
    stdin, held_open = os.pipe()
    result = serve("--workers", workers, "--model", f"mine={tmp_path / 'nowhere'}", stdin=stdin)
    os.close(stdin), os.close(held_open)
    assert_refused(result, "nowhere")
    assert result.stderr.count("error") == 1


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("--grammar", "#JSGF V1.0;\ngrammar g;\npublic <a> = (", "line 3"),
        ("--phrases", "a" * 501, "500"),
    ],
)
def test_a_default_vocabulary_that_cannot_be_used_stops_the_daemon(tmp_path, flag, text, cause):
    (tmp_path / "file").write_text(text)
    stdin, held_open = os.pipe()
    result = serve(flag, tmp_path / "file", stdin=stdin)
    os.close(stdin), os.close(held_open)
    assert_refused(result, cause)


def test_stopping_while_the_model_loads_is_clean():
    result = serve()
    assert result.returncode == 0
    assert "Traceback" not in result.stderr and "without a token" not in result.stderr


@pytest.mark.parametrize(
    ("flags", "host"),
    [
        ("--host 0.0.0.0", "0.0.0.0"),
        ("--host 0.0.0.0 --token a", "127.0.0.1"),
        ("--host :: --token-file tokens", "127.0.0.1"),
        ("--host ::1 --token a", "::1"),
        ("--host 0.0.0.0 --token a --wyoming-host 0.0.0.0", "0.0.0.0"),
    ],
)
def test_tokens_keep_the_wyoming_port_on_loopback_unless_told(
    streamdp, monkeypatch, tmp_path, flags, host
):
    served = []
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tokens").write_text("a")
    monkeypatch.setattr(daemon, "serve", lambda settings, *_, **__: served.append(settings))
    assert streamdp("serve", "--wyoming-port", 0, *flags.split()).status == 0
    assert [settings.wyoming_host for settings in served] == [host]
