"""Writes a result so that it has its name only once it is whole, and nothing else is lost."""

import filecmp
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from streamdp.cli.progress import warn
from streamdp.errors import InputError

_MAX_STEM_BYTES = 235
"""File systems take names of 255 bytes, and an ending such as `.12.partial` must still fit."""


class ResultFile:
    """It is written as `NAME.partial`. What it replaces is kept as `NAME.bak`, if that differs."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_complete = True
        """Clear it after a fault that is not raised."""

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        try:
            # A pipe or a device holds nothing that could be lost, and must stay what it is.
            is_special = self._path.exists() and not self._path.is_file()
            with open(self._path, "w", encoding="utf-8") if is_special else self._draft() as out:
                yield out
        except OSError as error:
            error.filename = error.filename or str(self._path)  # A failed write names no file.
            raise

    @contextmanager
    def _draft(self) -> Iterator[TextIO]:
        target = self._path.resolve() if self._path.is_symlink() else self._path
        try:
            if target.exists():
                open(target, "a").close()  # A file that is write-protected stays so.
            draft = _reserve(target, "partial")
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {str(error.strerror).lower()}") from None
        try:
            with open(draft, "w", encoding="utf-8") as out:
                if target.exists():
                    shutil.copymode(target, draft)
                yield out
                out.flush()
                os.fsync(out.fileno())  # Some file systems say only now that they are full.
            if self.is_complete:
                _replace(target, draft)
        finally:
            if draft.exists():
                _leave_unfinished(target, draft)


def _replace(target: Path, draft: Path) -> None:
    if target.exists() and target.stat().st_size and not filecmp.cmp(target, draft, shallow=False):
        warn(f"the earlier {target} is kept as {target.replace(_reserve(target, 'bak'))}")
    draft.replace(target)


def _leave_unfinished(target: Path, draft: Path) -> None:
    if draft.stat().st_size:
        earlier = f"{target} is left as it was; " if target.exists() else ""
        warn(f"{earlier}the unfinished result is in {draft}")
    else:
        draft.unlink()


def _reserve(path: Path, suffix: str) -> Path:
    """A new, empty file beside `path`. Two commands at once never get the same."""
    stem = path.name
    while len(os.fsencode(stem)) > _MAX_STEM_BYTES:
        stem = stem[:-1]
    endings = itertools.chain([suffix], (f"{number}.{suffix}" for number in itertools.count(2)))
    while True:
        with suppress(FileExistsError):
            (name := path.with_name(f"{stem}.{next(endings)}")).touch(exist_ok=False)
            return name
