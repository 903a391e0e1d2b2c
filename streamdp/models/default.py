"""The default English model, compiled into the user's cache on first use."""

import hashlib
import os
import shutil
import sys
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from streamdp.errors import ModelError
from streamdp.models.conformer import SETTINGS, SMALL_VOCABULARY
from streamdp.models.folder import FORMAT
from streamdp.models.model import Model
from streamdp.models.packaged import DATA
from streamdp.models.progress import Progress, done_by_child, silent, to_parent
from streamdp.search.settings import Settings

NAME = "en-us"
REVISION = 1
"""Raise it when the same data and settings would compile to a different model."""


def open_model(folder: str | Path | None, progress: Progress) -> Model:
    return default_model(progress) if folder is None else Model(folder)


def default_model(progress: Progress = silent) -> Model:
    path = _location()
    try:
        return Model(path)
    except ModelError:
        pass  # Missing or damaged: a cache can always be filled again.
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_name(f".{path.name}.lock"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            progress("Waiting for another process to compile the model", None)
            lock.acquire()
    except OSError as error:
        raise ModelError(
            f"cannot compile the default model into {path.parent}: {error.strerror}. "
            "Set STREAMDP_CACHE to a folder that can be written"
        ) from None
    try:
        return _compile(path, progress)
    finally:
        lock.release()


def _compile(path: Path, progress: Progress) -> Model:
    try:
        return Model(path)  # Another process may have done it meanwhile.
    except ModelError:
        shutil.rmtree(path, ignore_errors=True)
    if not done_by_child(__name__, path, progress):
        _build(path, progress)  # If that fails too, it is with the real error.
    return Model(path)


def _build(path: Path, progress: Progress) -> None:
    from streamdp.models.build import Recipe, build_model

    build_model(path, Recipe(name=NAME), lambda warning: None, progress)


def _location() -> Path:
    """Named after all that goes into the model, so that releases never use each other's."""
    digest = hashlib.sha256(
        repr((FORMAT, REVISION, Settings(), SETTINGS, SMALL_VOCABULARY)).encode()
    )
    for file in sorted(DATA.iterdir()):
        digest.update(file.read_bytes())
    cache = os.environ.get("STREAMDP_CACHE") or platformdirs.user_cache_dir("streamdp")
    return Path(cache) / f"{NAME}-{digest.hexdigest()[:12]}"


if __name__ == "__main__":
    _build(Path(sys.argv[1]), to_parent)
