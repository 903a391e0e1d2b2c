"""Where results are saved: what `--output` means, and which files it may not name."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamdp.cli import formats
from streamdp.cli.progress import warn
from streamdp.errors import RequestError

SUFFIXES = formats.SUFFIXES | {"phones": ".jsonl"}
DOCUMENT_FORMATS = (*formats.DOCUMENT_FORMATS, "phones")
_IMPLIED = {
    ".fst.txt": "fst",
    ".fst": "fst",
    ".txt": "text",
    ".json": "json",
    ".jsonl": "json",
    ".ctm": "ctm",
    ".srt": "srt",
    ".vtt": "vtt",
    ".slf": "slf",
    ".svg": "svg",
    ".phones": "phones",
}


class Output(NamedTuple):
    """With neither a file nor a folder, it is standard output."""

    format: str
    file: Path | None = None
    folder: Path | None = None


def choose_output(place: str | None, format: str | None, inputs: int) -> Output:
    """What `--output` and `--format` ask for together."""
    if format is not None and format not in SUFFIXES:
        raise RequestError(f"there is no format {format!r}; use {', '.join(SUFFIXES)}")
    if place is None or place == "-":
        output = Output(format or ("written" if sys.stdout.isatty() else "text"))
    elif os.path.isdir(place) or place.endswith(("/", os.sep)):
        output = Output(format or "text", folder=Path(place))
    else:
        output = _by_suffix(Path(place), format, inputs)
    if inputs > 1 and output.format in DOCUMENT_FORMATS and output.folder is None:
        raise RequestError(
            f"a {output.format} file holds one recording: use --format {output.format} --output DIR"
        )
    return output


def _by_suffix(path: Path, format: str | None, inputs: int) -> Output:
    name = path.name.lower()
    implied = next((each for end, each in _IMPLIED.items() if name.endswith(end)), None)
    if implied and not (inputs > 1 and format in DOCUMENT_FORMATS):
        if format and format != implied and not name.endswith(SUFFIXES[format]):
            warn(f"{path} will hold {format}, as --format says, and not {implied}")
        return Output(format or implied, file=path)
    if path.exists():
        raise RequestError(
            f"{path} is a file, and is kept: --output takes a folder, or for one result a name "
            f"that ends in {', '.join(_IMPLIED)}"
        )
    if path.suffix[1:].isalpha():
        warn(f"{path} will be a folder, with a file for each input")
    return Output(format or "text", folder=path)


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
