import errno
import os
import time
from pathlib import Path

import pytest

from streamdp.kernels import store
from streamdp.recognition import warmup
from streamdp.system import cache

OURS = ["en-us-0123456789ab/lm.npy", f"kernels/run-{'0' * 24}.kernel"]
THEIRS = ["en-us-tuned/lm.npy", "notes.txt", "kernels/other.nbi"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache that shares its folder with a user's files. Nothing was used for two months."""
    monkeypatch.setenv("STREAMDP_CACHE", str(tmp_path))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name in OURS + THEIRS:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(bytes(1_000_000))
    for path in tmp_path.rglob("*"):
        os.utime(path, (time.time() - 60 * 86400,) * 2)
    return tmp_path


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_what_has_long_gone_unused_is_removed_if_it_is_ours(folder):
    cache.remove_unused()
    assert files(folder) == {*THEIRS}


def test_what_is_still_used_is_kept(folder):
    for entry in cache.models() + cache.kernels():
        cache.mark_used(entry)
    cache.remove_unused()
    assert files(folder) == {*OURS, *THEIRS}


def test_the_command_shows_and_clears_only_what_is_ours(folder, streamdp):
    status, out, _ = streamdp("cache", "info")
    assert status == 0 and f"1 (1 MB) in {folder}\n" in out
    assert streamdp("cache", "clear")[0] == 0
    assert files(folder) == {*THEIRS}
    assert streamdp("cache", "info")[1].count("0 (0 MB)") == 2


def test_filling_a_cache_that_cannot_be_written_is_an_error(folder, streamdp, monkeypatch):
    monkeypatch.setenv("STREAMDP_CACHE", str(folder / "notes.txt"))
    status, _, err = streamdp("cache", "fill")
    assert status == 1 and "STREAMDP_CACHE" in err


def test_what_was_downloaded_is_shown_and_never_removed(folder, streamdp):
    downloads = ["large-01234567-1/weights", "pocketsphinx-5.1.1-0123456789ab/model/words"]
    for name in downloads:
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_bytes(bytes(2_000_000))
    assert streamdp("cache", "info").out.count("Downloaded: 2 MB") == 2
    assert streamdp("cache", "clear").out.count("Kept") == 2
    assert files(folder) == {*THEIRS, *downloads}


def test_filling_a_cache_on_a_full_disk_is_an_error(folder, streamdp, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def compile_one(*_, **__):
        store._write(cache.kernel_folder() / "kernel", b"")

    monkeypatch.setattr(Path, "write_bytes", full)
    monkeypatch.setattr(warmup, "open_warm", compile_one)
    compile_one()  # Any other command goes on.
    status, _, err = streamdp("cache", "fill")
    assert status == 1 and "the disk is full" in err
