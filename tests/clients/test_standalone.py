"""The client as a distribution of its own."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import import_module
from pathlib import Path

import pytest

from tests.clients.echo import Echo
from tests.support import ROOT, package

PROJECT = ROOT / "clients" / "python"
OURS, STREAMDPS = (
    tomllib.loads((folder / "pyproject.toml").read_text())["project"] for folder in (PROJECT, ROOT)
)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder of packages that holds the client's wheel and what it depends on, and no more."""
    monkeypatch.chdir(PROJECT)
    wheel = package("hatchling.build").build_wheel(str(tmp_path))
    with zipfile.ZipFile(tmp_path / wheel) as archive:
        archive.extractall(site := tmp_path / "site")
    for requirement in OURS["dependencies"]:
        folder = Path(import_module(requirement.partition(">")[0]).__file__).parent
        (site / folder.name).symlink_to(folder)
    return site


def run(site, code):
    command = [sys.executable, "-S", "-c", f"from streamdp_client import *\n{code}"]
    environment = os.environ | {"PYTHONPATH": str(site)}
    return subprocess.check_output(command, cwd=site, env=environment, text=True).strip()


def test_it_works_without_its_extras_and_names_the_one_that_is_missing(site):
    with Echo() as echo:
        transcribe = f"Client({echo.url!r}).transcribe(bytes([1]) * 1600, rate=8000)"
        assert run(site, f"print(len({transcribe}.words))") == "10"
    advice = run(site, "try: Microphone()\nexcept ClientError as error: print(error)")
    assert "extra `microphone`" in advice


def test_streamdp_can_come_and_go_beside_it(site):
    whose = "print(Client.__module__.partition('.')[0])"
    # This fails if the wheel has that folder too.
    folder = shutil.copytree(PROJECT / "streamdp_client", site / "streamdp_client")
    assert run(site, whose) == "streamdp_client"
    for file in folder.glob("*.*"):  # An installer may leave the folder and its caches behind.
        file.unlink()
    assert run(site, whose) == "_streamdp_client"


def test_its_version_and_requirements_are_streamdps():
    extras = [need for needs in OURS["optional-dependencies"].values() for need in needs]
    assert {*OURS["dependencies"], *extras} <= set(STREAMDPS["dependencies"])
    assert all(OURS[name] == STREAMDPS[name] for name in ("version", "requires-python"))
