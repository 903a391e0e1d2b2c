"""Where results are saved: what `--output` means, and which files it may not name."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from streamdp.cli import formats
from streamdp.cli.progress import warn
from streamdp.errors import RequestError

SUFFIXES = formats.SUFFIXES | {"phones": ".jsonl"}
DOCUMENT_FORMATS = (*formats.DOCUMENT_FORMATS, "phones")
_IMPLIED = {".fst.txt": "fst"} | {suffix: format for format, suffix in formats.SUFFIXES.items()}
_IMPLIED |= {".txt": "transcript", ".fst": "fst", ".json": "json", ".phones": "phones"}
"""The format that the end of a file's name asks for. The first that fits wins."""


class Output(NamedTuple):
    """With neither a file nor a folder, it is standard output."""

    formats: Sequence[str]
    """Only a folder takes more than one."""
    file: Path | None = None
    folder: Path | None = None


def choose_output(place: str | None, asked: Sequence[str], inputs: int) -> Output:
    """What `--output` and `--format` ask for together. Each of the latter may be a list."""
    chosen = [*dict.fromkeys(name.strip() for each in asked for name in each.split(","))]
    for name in chosen:
        if name not in SUFFIXES:
            raise RequestError(f"there is no format {name!r}; use {', '.join(SUFFIXES)}")
    if place is None or place == "-":
        output = Output(chosen or ["written" if sys.stdout.isatty() else "text"])
    elif os.path.isdir(place) or place.endswith(("/", os.sep)):
        output = Output(chosen or ["text"], folder=Path(place))
    else:
        output = _by_suffix(Path(place), chosen[0] if chosen else None, inputs)
    if len(chosen) > 1:
        _check_together(chosen, output)
        return output._replace(formats=chosen)
    [format] = output.formats
    if inputs > 1 and format in DOCUMENT_FORMATS and output.folder is None:
        raise RequestError(
            f"a {format} file holds one recording: use --format {format} --output DIR"
        )
    return output


def _check_together(chosen: Sequence[str], output: Output) -> None:
    if output.folder is None:
        raise RequestError("several formats need a folder: use --output DIR")
    if "phones" in chosen:
        raise RequestError(
            "phones are recognised in place of words: write them in a run of their own"
        )
    for first, second in combinations(chosen, 2):
        if SUFFIXES[first] == SUFFIXES[second]:
            raise RequestError(
                f"{first} and {second} would both be saved as {SUFFIXES[first]}: choose one"
            )


def _by_suffix(path: Path, format: str | None, inputs: int) -> Output:
    name = path.name.lower()
    implied = next((each for end, each in _IMPLIED.items() if name.endswith(end)), None)
    if implied and not (inputs > 1 and format in DOCUMENT_FORMATS):
        format = implied if (format, implied) == ("transcript", "markdown") else format
        if format and format != implied and not name.endswith(SUFFIXES[format]):
            warn(f"{path} will hold {format}, as --format says, and not {implied}")
        return Output([format or implied], file=path)
    if path.exists():
        raise RequestError(
            f"{path} is a file, and is kept: --output takes a folder, or for one result a name "
            f"that ends in {', '.join(_IMPLIED)}"
        )
    if path.suffix[1:].isalpha():
        warn(f"{path} will be a folder, with a file for each input")
    return Output([format or "text"], folder=path)


def check_not_inputs(targets: Iterable[Path], inputs: Iterable[str | Path], flag: str) -> None:
    """Links and standard input are seen through."""
    read = {_identity(name): name for name in inputs}
    for target in targets:
        if (identity := _identity(target.absolute())) and identity in read:
            raise RequestError(f"the result would overwrite the input {target}: change {flag}")


def check_symbols(path: Path, inputs: Iterable[str | Path]) -> None:
    """A forgotten argument makes the first input the value of `--symbols`."""
    check_not_inputs([path], inputs, "--symbols")
    if path.is_file():
        with open(path, "rb") as file:
            fields = file.readline(200).split()
        if fields and not (len(fields) == 2 and fields[1].isdigit()):
            raise RequestError(f"{path} is not a symbol table, and is kept: change --symbols")


def _identity(name: str | Path) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stdin.fileno()) if name == "-" else os.stat(name)
        return status.st_dev, status.st_ino
    return None
