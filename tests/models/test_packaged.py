import hashlib
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import streamdp
from streamdp.errors import ModelError
from streamdp.models import default, packaged
from streamdp.models.packaged import PackagedFile
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]


def required(**environment):
    return {
        one.name: one.specifier
        for one in REQUIRED
        if one.marker is None or one.marker.evaluate(environment)
    }


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package's metadata ahead of any real one."""
    monkeypatch.syspath_prepend(tmp_path)

    def install(name, version):
        folder = tmp_path / f"{name.replace('-', '_')}-0.dist-info"
        folder.mkdir(exist_ok=True)
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")

    return install


def test_a_text_file_may_have_the_line_ends_of_windows_and_no_other_change(install, tmp_path):
    install("words", "1.0")
    digest = hashlib.sha256(b"a AH\nb B IY\n").hexdigest()
    file = PackagedFile("words", "1.0", "words.dict", digest, is_text=True)
    (tmp_path / "words.dict").write_bytes(b"a AH\r\nb B IY\r\n")
    assert file.path() == tmp_path / "words.dict"
    assert packaged.IN_POCKETSPHINX.dictionary.is_text
    (tmp_path / "words.dict").write_bytes(b"a EY\r\nb B IY\r\n")
    with pytest.raises(ModelError, match=r"reinstall words==1\.0"):
        file.path()


@pytest.mark.parametrize("minor", [11, 12, 13, 14, 15])
def test_missing_sphinx_data_is_asked_for_in_the_package_that_pip_would_take(monkeypatch, minor):
    monkeypatch.setattr(PackagedFile, "is_installed", lambda _: False)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, minor))
        trigram = packaged.sphinx_data().trigram
    assert required(python_version=f"3.{minor}")[trigram.package] == f"=={trigram.version}"


@pytest.mark.parametrize(
    ("system", "machine", "release", "has_wheel"),
    [
        ("linux", "x86_64", "4.18.0-553.el8_10.x86_64", True),
        ("linux", "aarch64", "6.8.0-1021-aws", True),
        ("linux", "aarch64", "5.15.0-206.153.7.el8uek.aarch64", False),
        ("linux", "ppc64le", "6.1.0", False),
        ("darwin", "x86_64", "24.1.0", False),
        ("win32", "AMD64", "10", True),
        ("win32", "ARM64", "11", False),
    ],
)
def test_moonshine_is_required_only_where_it_has_some_wheel(system, machine, release, has_wheel):
    names = required(sys_platform=system, platform_machine=machine, platform_release=release)
    assert ("moonshine-voice" in names) == has_wheel


def test_the_default_model_has_another_name_without_the_second_pass(install):
    install("moonshine-voice", "0.1.0")
    with_it = default.location()
    install("moonshine-voice", "0.0.4")
    assert default.location() != with_it


def test_the_default_model_is_named_after_sources_that_exist():
    root = Path(streamdp.__file__).parent
    assert [pattern for pattern in default._SOURCES if not any(root.glob(pattern))] == []
