"""Runs the command line in this process, where the kernels are loaded already."""

import sys
from typing import NamedTuple

import pytest

from streamdp.cli import main


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def streamdp(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)  # By default `tune` and `learn` write into the current folder.

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["streamdp", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Ended(ended.value.code or 0, *capsys.readouterr())

    return run
