"""A folder of recordings with a `text` file of `id word word …` lines."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamdp.errors import InputError
from streamdp.textfile import read_text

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
    files: dict[str, Path] = {}
    for file in sorted(folder.rglob("*"), key=lambda f: (f.suffix.lower() in _UNLIKELY, f)):
        if file.is_file() and file != index:
            files.setdefault(file.stem, file)
            files.setdefault(file.name, file)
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
        utterances[name] = Utterance(name, files[name], " ".join(words))
    if not utterances:
        raise InputError(f"{index} lists no recordings")
    return list(utterances.values())
