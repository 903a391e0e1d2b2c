"""The default English model, compiled into the user's cache on first use."""

import hashlib
import shutil
import sys
from pathlib import Path

from streamdp.errors import ModelError
from streamdp.models import BUILT_IN_MODEL
from streamdp.models.folder import FORMAT
from streamdp.models.model import Model
from streamdp.models.packaged import MOONSHINE_ENCODER, TRIGRAM
from streamdp.models.progress import Progress, done_by_child, silent, work_as_child
from streamdp.search.settings import Settings
from streamdp.system import cache

NAME = BUILT_IN_MODEL
REVISION = 2
"""Raise it when a change outside `_SOURCES` would compile to a different model."""
_SOURCES = (
    "acoustic/conformer/__init__.py",
    "acoustic/conformer/linear.py",
    "acoustic/conformer/packing.py",
    "acoustic/conformer/weights.py",
    "system/hamafile.py",
    "kernels/products.py",
    "kernels/rows.py",
    "language/automaton.py",
    "language/lexicon/*.py",
    "language/lookahead.py",
    "language/ngram/sphinx.py",
    "language/ngram/tables.py",
    "language/tree.py",
    "models/build.py",
    "models/conformer.py",
    "models/data/*",
    "models/packaged.py",
    "models/parts.py",
    "models/pronunciations.py",
    "models/revision.py",
    "models/weights.py",
    "revision/ortfile.py",
    "revision/pieces.py",
    "revision/weights.py",
)
"""The data and the code that the model's arrays are made by."""


def open_model(folder: str | Path | None, progress: Progress) -> Model:
    return default_model(progress) if folder is None else Model(folder)


def is_built() -> bool:
    return location().is_dir()


def default_model(progress: Progress = silent) -> Model:
    path = location()
    cache.mark_used(path)
    try:
        return Model(path)
    except ModelError:
        pass  # Missing or damaged: a cache can always be filled again.
    from filelock import FileLock, Timeout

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
    cache.remove_unused()
    if not done_by_child(__name__, path, progress):
        _build(path, progress)  # If that fails too, it is with the real error.
    return Model(path)


def _build(path: Path, progress: Progress) -> None:
    from streamdp.models.build import Recipe, build_model

    build_model(path, Recipe(name=NAME, language="en"), lambda warning: None, progress)


def location() -> Path:
    """Named after all that goes into the model, so that installations never use each other's."""
    packages = TRIGRAM.package, MOONSHINE_ENCODER.is_installed()
    digest = hashlib.sha256(repr((FORMAT, REVISION, Settings(), packages)).encode())
    root = Path(__file__).parent.parent
    for file in sorted(file for pattern in _SOURCES for file in root.glob(pattern)):
        digest.update(file.read_bytes())
    return cache.model_folder() / f"{NAME}-{digest.hexdigest()[:12]}"


if __name__ == "__main__":
    work_as_child(lambda progress: _build(Path(sys.argv[1]), progress))
