"""The files that `decode` was asked for, with folders searched, and the name of each."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamdp.cli.outputs import SUFFIXES
from streamdp.cli.progress import warn
from streamdp.errors import InputError

_RECORDINGS = re.compile(
    r"\.(3gp|aac|ac3|aif[cf]?|amr|ape|au|avi|caf|flac|flv|m2ts|m4[abv]|mk[av]|mov|mp[234]|mpe?g"
    r"|mts|og[agv]|opus|sph|spx|ts|w64|wav|web[am]|wm[av]|wv)",
    re.IGNORECASE,
)
_RESULTS = (*SUFFIXES.values(), ".syms", ".bak", ".partial")


class Input(NamedTuple):
    path: str
    name: str
    """Its id, which is also where its results go in a folder."""
    size: int
    """In bytes, and at least 1. It stands for the work that the file takes."""


def find_inputs(given: Sequence[str]) -> list[Input]:
    """Where there is a folder, or two files are called the same, each name is the file's path
    from the folder that holds them all."""
    folders = {each for each in given if each != "-" and os.path.isdir(each)}
    paths = [path for each in given for path in (_search(each) if each in folders else [each])]
    names = ["stdin" if path == "-" else Path(path).stem for path in paths]
    if folders or len(set(names)) < len(names):
        places = [os.path.abspath(each if each in folders else Path(each).parent) for each in given]
        root = os.path.commonpath(places)
        names = [
            Path(os.path.relpath(Path(path).parent, root), name).as_posix()
            for path, name in zip(paths, names, strict=True)
        ]
    sizes = [os.path.getsize(path) if os.path.isfile(path) else 0 for path in paths]
    rows = zip(paths, names, sizes, strict=True)
    return [Input(path, name, size + 1) for path, name, size in rows]


def _search(folder: str) -> list[str]:
    files = sorted(_visible_files(folder))
    found = [path for path in files if _RECORDINGS.fullmatch(Path(path).suffix)]
    if not found:
        raise InputError(
            f"{folder} holds no file with the suffix of audio or video: name its files"
        )
    if others := sorted({path for path in files if not path.endswith(_RESULTS)} - set(found)):
        more = f" and {len(others) - 1:,} more" if len(others) > 1 else ""
        warn(f"left out, for lack of the suffix of audio or video: {others[0]}{more}")
    return found


def _visible_files(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    seen = set()
    for place, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(place)) in seen:  # A link may lead in a circle.
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (os.path.join(place, name) for name in files if not name.startswith("."))
