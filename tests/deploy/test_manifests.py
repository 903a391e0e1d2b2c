import os
import re
import socket
import subprocess
import sys

import pytest
import typer

from streamdp.cli.app import build_app
from streamdp.server.settings import Settings
from tests.daemon import Daemon
from tests.deploy.balancer import DEPLOY
from tests.support import ROOT, package, program

yaml = package("yaml")
UNIT = DEPLOY / "systemd" / "streamdp.service"
MANIFESTS = sorted((DEPLOY / "kubernetes").glob("*.yaml"))
COMPOSE = yaml.safe_load((DEPLOY / "docker" / "compose.yaml").read_text())


def test_systemd_accepts_the_unit_and_rates_it_as_hardened():
    analyze = program("systemd-analyze")
    verified = subprocess.run([analyze, "verify", UNIT], capture_output=True, text=True)
    assert verified.returncode == 0 and UNIT.name not in verified.stderr
    rating = [analyze, "security", "--offline=true", "--threshold=20", UNIT]
    assert subprocess.run(rating, capture_output=True).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="uses an abstract socket")
def test_systemd_is_told_when_the_daemon_is_ready_and_when_it_stops():
    name = f"streamdp-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        with Daemon(env={"NOTIFY_SOCKET": f"@{name}"}) as daemon:
            daemon.terminate()
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"STOPPING=1"]


def test_the_kubernetes_manifests_are_valid():
    validator = package("kubernetes_validate")
    version = package("kubernetes_validate.utils").latest_version()
    for path in MANIFESTS:
        validator.validate(yaml.safe_load(path.read_text()), version, strict=True)
    assert len(MANIFESTS) == 4


def test_every_supervisor_waits_for_the_drain():
    pod = yaml.safe_load((DEPLOY / "kubernetes" / "deployment.yaml").read_text())
    pod = pod["spec"]["template"]["spec"]
    pause = int(pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"][-1])
    waits = [
        pod["terminationGracePeriodSeconds"] - pause,
        int(COMPOSE["services"]["streamdp-a"]["stop_grace_period"].removesuffix("s")),
        int(re.search(r"TimeoutStopSec=(\d+)", UNIT.read_text())[1]),
    ]
    assert min(waits) >= Settings().drain_timeout + 5


def test_the_files_and_variables_that_are_named_exist():
    mounts = [v for service in COMPOSE["services"].values() for v in service.get("volumes", [])]
    paths = [DEPLOY / "docker" / mount.split(":")[0] for mount in mounts if mount[0] == "."]
    copies = re.findall(r"^COPY (?!--)(.*) \S+$", (DEPLOY / "docker/Dockerfile").read_text(), re.M)
    paths += [ROOT / source for line in copies for source in line.split()]
    assert len(paths) > 8 and [path for path in paths if not path.exists()] == []
    options = typer.main.get_command(build_app("serve")).commands["serve"].params
    text = "".join(path.read_text() for path in DEPLOY.rglob("*") if path.is_file())
    named = set(re.findall(r"STREAMDP_[A-Z_]+", text))
    assert named - {option.envvar for option in options} == {"STREAMDP_CACHE"}


@pytest.mark.parametrize("is_writable", [True, False])
def test_the_entrypoint_gives_numba_a_cache_that_it_can_write_to(tmp_path, is_writable):
    baked, command = tmp_path / "baked", tmp_path / "streamdp"
    baked.mkdir()
    (baked / "kernel.nbi").write_text("compiled")
    command.write_text('#!/bin/sh\necho "$NUMBA_CACHE_DIR" "$@"; cat "$NUMBA_CACHE_DIR/kernel.nbi"')
    command.chmod(0o755)
    baked.chmod(0o755 if is_writable else 0o555)
    # Root could write to it regardless, unless it gives up that power.
    powerless = [program("setpriv"), "--bounding-set=-all"] if os.geteuid() == 0 else []
    variables = {"NUMBA_CACHE_DIR": baked, "TMPDIR": tmp_path, "PATH": f"{tmp_path}:{os.defpath}"}
    script = ["/bin/sh", DEPLOY / "docker" / "entrypoint.sh", "serve"]
    cache, *rest = subprocess.check_output([*powerless, *script], env=variables, text=True).split()
    assert (cache == str(baked), rest) == (is_writable, ["serve", "compiled"])
    assert os.stat(cache).st_mode & 0o200
