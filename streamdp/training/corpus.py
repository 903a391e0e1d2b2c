"""A folder of recordings with a `text` file of `id word word …` lines."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamdp.errors import InputError
from streamdp.system.textfile import read_text

# Where an id has several files, those that are more likely notes than recordings come last.
_UNLIKELY = (".txt", ".json", ".jsonl", ".lab", ".ctm", ".srt", ".vtt", ".slf", ".svg")


class Utterance(NamedTuple):
    name: str
    path: Path
    text: str


def read_corpus(
    folder: str | Path, missing: Callable[[str], None] | None = None
) -> list[Utterance]:
    """With `missing`, a line without its recording is reported there instead of refused."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: give the one that holds the file `text`")
    index = next((f for f in (folder / "text", folder / "text.txt") if f.is_file()), None)
    if index is None:
        raise InputError(f"{folder} has no file `text`, with a line `id word word …` per recording")
    files = _files_by_id(folder, index)
    utterances: dict[str, Utterance] = {}
    for number, line in enumerate(read_text(index).split("\n"), 1):
        name, *words = line.split() or ["#"]
        if name.startswith("#") and name not in files:
            continue
        if name not in files:
            problem = f"{index}, line {number}: no recording in {folder} is named {name!r}"
            if missing is None:
                raise InputError(problem)
            missing(problem)
            continue
        if name in utterances:
            raise InputError(f"{index}, line {number}: {name!r} is listed twice")
        file, *others = files[name]
        twin = next((other for other in others if other.name == file.name), None)
        if twin and file.parent != folder:
            raise InputError(
                f"{index}, line {number}: {name!r} could be {file} or {twin}; "
                f"put its folder in the id, as in {file.relative_to(folder).as_posix()}"
            )
        utterances[name] = Utterance(name, file, " ".join(words))
    if not utterances:
        raise InputError(f"{index} lists no recordings")
    return list(utterances.values())


def _files_by_id(folder: Path, index: Path) -> dict[str, list[Path]]:
    """An id is a name or a relative path, with or without the suffix. The likeliest is first."""
    files: dict[str, list[Path]] = {}
    found = (file for file in folder.rglob("*") if file.is_file() and file != index)
    for file in sorted(found, key=lambda f: (f.suffix.lower() in _UNLIKELY, f.parent != folder, f)):
        path = file.relative_to(folder)
        for name in {file.stem, file.name, path.as_posix(), (path.parent / file.stem).as_posix()}:
            files.setdefault(name, []).append(file)
    return files
