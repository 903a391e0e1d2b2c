import hashlib
import os
import subprocess
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import streamdp
from streamdp.errors import ModelError
from streamdp.models import conformer, default, packaged
from streamdp.models.packaged import PackagedFile
from streamdp.models.progress import silent
from streamdp.models.store import DownloadError, made_once
from streamdp.models.wheels import Wheel
from streamdp.system import cache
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
    assert packaged.DICTIONARY.is_text
    (tmp_path / "words.dict").write_bytes(b"a EY\r\nb B IY\r\n")
    with pytest.raises(ModelError, match=r"reinstall words==1\.0"):
        file.path()


def test_no_dependency_is_chosen_by_the_kernel_which_a_container_shares_with_its_host():
    assert "platform_release" not in "".join(PROJECT["dependencies"])


def test_each_wheel_is_of_the_version_that_installs_and_holds_the_files_that_we_read():
    files = [each for each in vars(packaged).values() if isinstance(each, PackagedFile)]
    pinned = required(python_version="3.11", sys_platform="linux")
    for file in [*files, conformer.DETECTOR]:
        if wheel := packaged.WHEELS.get(file.package):
            assert file.version == wheel.version and file.name.startswith(wheel.data)
            assert pinned.get(file.package, f"=={file.version}") == f"=={file.version}"
            assert cache._DOWNLOADED.fullmatch(wheel.location().name)
    setup = (ROOT / "setup.py").read_text()
    assert packaged.CARRIED in setup and packaged.MOONSHINE_ENCODER.version in setup


WEIGHTS = PackagedFile("maker", "1.0", "maker/data/weights", hashlib.sha256(b"123").hexdigest())


@pytest.fixture
def published(tmp_path, monkeypatch):
    """A wheel of `WEIGHTS` for another system, in a folder that is pip's only source."""
    (index := tmp_path / "index").mkdir()
    path = index / "maker-1.0-cp311-cp311-other_system.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr(WEIGHTS.name, b"123")
        wheel.writestr("maker/__init__.py", "raise SystemExit")
        wheel.writestr("maker-1.0.dist-info/licenses/LICENSE", "Free")
        wheel.writestr("maker-1.0.dist-info/WHEEL", "Wheel-Version: 1.0")
        wheel.writestr(
            "maker-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: maker\nVersion: 1.0"
        )
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    known = Wheel("maker", "1.0", "other_system", digest, 2_000_000, "maker/data/", "weights", "X")
    monkeypatch.setitem(packaged.WHEELS, "maker", known)
    variables = {"PIP_NO_INDEX": 1, "PIP_FIND_LINKS": index, "PIP_CONFIG_FILE": os.devnull}
    for name, value in (variables | {"STREAMDP_CACHE": tmp_path / "cache"}).items():
        monkeypatch.setenv(name, str(value))
    return path


def stored():
    files = (file for file in cache.model_folder().rglob("*") if file.is_file())
    return sorted(file.name for file in files if file.suffix != ".lock")


def test_a_wheel_that_does_not_install_is_fetched_once_for_all_and_only_its_data_is_kept(
    published, install, caplog
):
    install("maker", "0.4")
    with ThreadPoolExecutor(2) as pool:
        (path,) = set(pool.map(lambda _: WEIGHTS.path(), range(2)))
    assert path.read_bytes() == b"123" and stored() == ["LICENSE", "weights"]
    (notice,) = caplog.messages
    assert "2 MB" in notice and "licence X" in notice
    published.unlink()
    assert WEIGHTS.path() == path


def test_a_fetched_file_that_was_damaged_is_fetched_again(published):
    WEIGHTS.path().write_bytes(b"124")
    assert WEIGHTS.path().read_bytes() == b"123"


def test_a_file_that_the_build_took_along_needs_no_download(published, install, tmp_path):
    (carried := tmp_path / packaged.CARRIED / WEIGHTS.name).parent.mkdir(parents=True)
    carried.write_bytes(b"123")
    assert WEIGHTS.path() == carried and stored() == []


def test_another_wheel_of_the_same_name_is_refused(published):
    with zipfile.ZipFile(published, "a") as wheel:
        wheel.writestr("maker/data/more", "")
    with pytest.raises(DownloadError, match="another file"):
        WEIGHTS.path()
    assert stored() == []


def test_with_no_network_the_error_says_what_to_do_and_a_model_that_needs_it_is_kept(published):
    published.unlink()
    (model := cache.model_folder() / "model").mkdir(parents=True)
    with pytest.raises(DownloadError, match=r"maker==1\.0.*streamdp cache fill"):
        made_once(model, "a model", WEIGHTS.path, pytest.fail, silent)
    assert model.is_dir() and stored() == []


def test_an_interrupted_download_leaves_nothing(published, monkeypatch):
    def interrupted(command, **_):
        Path(command[-2].removeprefix("--dest="), "half.whl").write_text("PK")
        raise KeyboardInterrupt

    monkeypatch.setattr(subprocess, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        WEIGHTS.path()
    assert stored() == []


def test_the_default_model_is_named_after_sources_that_exist():
    root = Path(streamdp.__file__).parent
    assert [pattern for pattern in default._SOURCES if not any(root.glob(pattern))] == []
