"""The default English model, compiled into the user's cache on first use."""

import hashlib
import sys
from pathlib import Path

from streamdp.models import BUILT_IN_MODEL, names_large
from streamdp.models.folder import FORMAT
from streamdp.models.large import large_model
from streamdp.models.model import Model
from streamdp.models.packaged import MOONSHINE_ENCODER, TRIGRAM
from streamdp.models.progress import Progress, done_by_child, silent, work_as_child
from streamdp.models.store import made_once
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
    "revision/moonshine/ortfile.py",
    "revision/moonshine/pieces.py",
    "revision/moonshine/weights.py",
)
"""The data and the code that the model's arrays are made by."""


def open_model(folder: str | Path | None, progress: Progress) -> Model:
    """The default model, the large one, or the one in a folder."""
    if folder is None:
        return default_model(progress)
    if not names_large(folder):
        return Model(folder, progress)
    if not is_built():
        default_model(progress)  # It is the large model's first pass.
    return large_model(progress)


def is_built() -> bool:
    return location().is_dir()


def default_model(progress: Progress = silent) -> Model:
    path = location()
    cache.mark_used(path)

    def compile_it() -> None:
        for file in TRIGRAM, MOONSHINE_ENCODER:  # The child could not announce a download.
            file.path(progress)
        cache.remove_unused()
        if not done_by_child(__name__, path, progress):
            _build(path, progress)  # If that fails too, it is with the real error.

    return made_once(path, "the built-in model", lambda: Model(path), compile_it, progress)


def _build(path: Path, progress: Progress) -> None:
    from streamdp.models.build import Recipe, build_model

    build_model(path, Recipe(name=NAME, language="en"), lambda warning: None, progress)


def location() -> Path:
    """Named after all that goes into the model, so that installations never use each other's."""
    digest = hashlib.sha256(repr((FORMAT, REVISION, Settings())).encode())
    root = Path(__file__).parent.parent
    for file in sorted(file for pattern in _SOURCES for file in root.glob(pattern)):
        digest.update(file.read_bytes())
    return cache.model_folder() / f"{NAME}-{digest.hexdigest()[:12]}"


if __name__ == "__main__":
    work_as_child(lambda progress: _build(Path(sys.argv[1]), progress))
