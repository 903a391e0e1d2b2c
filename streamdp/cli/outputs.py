"""Where results are saved: what `--output` means, and writing that destroys nothing."""

import filecmp
import itertools
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO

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


class ResultFile:
    """An earlier file is replaced only once the new one is complete.

    With `back_up`, it is kept under another name if the two differ.
    """

    def __init__(self, path: Path, *, back_up: bool = False) -> None:
        self._path, self._back_up = path, back_up
        self.is_complete = True
        """Clear it after a fault that is not raised."""

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        target = self._path.resolve() if self._path.is_symlink() else self._path
        is_new = not os.path.lexists(target)
        replaces = target.is_file() and target.stat().st_size > 0
        if replaces:
            open(target, "a").close()  # A file that is write-protected stays so.
        draft = _unused(target, "partial") if replaces else target
        try:
            with open(draft, "w", encoding="utf-8") as out:
                yield out
        except BaseException:
            self.is_complete = False
            raise
        finally:
            if self.is_complete and replaces:
                self._replace(target, draft)
            elif not self.is_complete and (is_new or replaces) and draft.exists():
                if not draft.stat().st_size:
                    draft.unlink()
                elif replaces:
                    warn(f"{target} is left as it was; the unfinished result is in {draft}")

    def _replace(self, target: Path, draft: Path) -> None:
        shutil.copymode(target, draft)
        if self._back_up and not filecmp.cmp(target, draft, shallow=False):
            warn(f"the earlier {target} is kept as {target.rename(_unused(target, 'bak'))}")
        draft.replace(target)


def _unused(path: Path, suffix: str) -> Path:
    endings = itertools.chain([suffix], (f"{number}.{suffix}" for number in itertools.count(2)))
    names = (path.with_name(f"{path.name}.{ending}") for ending in endings)
    return next(name for name in names if not os.path.lexists(name))
