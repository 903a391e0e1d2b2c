"""Reads phrase lists and grammars from local files, into the values that a stream takes."""

import csv
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from streamdp.errors import InputError, LimitError, RequestError
from streamdp.language.grammar.jsgf import MAX_GRAMMARS, link
from streamdp.language.grammar.jsgf_syntax import Source, Unit, read_units, shortened
from streamdp.options import MAX_PHRASES, Grammar, Phrase, Phrases
from streamdp.textfile import read_text

_SUFFIXES = (".gram", ".jsgf", ".jsg")
_JSGF = re.compile(
    r"^[ \t]*+(#JSGF|(grammar\s+\S+|import\s*<[^>\n]*>)\s*;|(public\s*)?<[^>\n]*>\s*=|public\s*<)",
    re.IGNORECASE | re.MULTILINE,
)
_JSON_LIST = re.compile(r'\s*\[\s*("|\{|\]\s*$)')
_COMMENT = re.compile(r"#(\s|#|$)")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)")
_FIELD = re.compile(r"(boost|sounds[ _-]like)\s*[=:]?\s*(.*)", re.IGNORECASE)


def with_files_read(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Stream fields in which a path object stands for its file. No JSON message can hold one."""
    readers = {"phrases": read_phrases, "grammar": read_grammar}
    return {
        name: readers[name](Path(value))
        if name in readers and isinstance(value, os.PathLike)
        else value
        for name, value in fields.items()
    }


def read_phrases(path: str | Path) -> Phrases:
    """A JSON list, or one phrase a line: `Siobhan | sounds_like shiv awn | boost 2`."""
    text = read_text(path)
    if _JSON_LIST.match(text):
        return _json(text, Phrases, path)
    return [_phrase(line, f"{path}, line {number}") for number, line in _lines(text, path)]


def read_grammar(path: str | Path) -> Grammar:
    """JSGF, followed by the grammars that it imports; or sentences, one a line or in JSON."""
    text = read_text(path)
    if _JSGF.search(text, 0, 100_000):
        return _with_imports(Path(path), text)
    if _JSON_LIST.match(text):
        return _json(text, list[str], path)
    sentences = [" ".join(line.split()) for _, line in _lines(text, path)]
    if not sentences:
        raise InputError(f"{path} holds neither JSGF nor any sentence")
    return sentences


def _json(text: str, kind: Any, path: str | Path) -> Any:
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON list of the right kind: {error}") from None


def _lines(text: str, path: str | Path) -> list[tuple[int, str]]:
    """Numbered, without comments and blank lines."""
    lines = []
    for number, match in enumerate(re.finditer(r"(.*)\n?", text), 1):
        line = match[1].strip()
        if line.strip(",;") and not _COMMENT.match(line):
            lines.append((number, _unquoted(line)))
        if len(lines) > MAX_PHRASES:
            raise LimitError(f"{path} has more lines than the limit, {MAX_PHRASES:,}")
    return lines


def _unquoted(line: str) -> str:
    """A spreadsheet saves a cell with a comma in it between quotes."""
    if (
        len(line) < 1000
        and line[0] == line[-1] == '"'
        and len(cells := next(csv.reader([line]))) == 1
    ):
        return cells[0]
    return line


def _phrase(line: str, place: str) -> str | Phrase:
    """Fields follow bars or tabs. One that is only a number is the boost."""
    text, *cells = (" ".join(cell.split()) for cell in line.split("|"))
    if not cells and any(map(_FIELD.fullmatch, line.split("\t")[1:])):
        text, *cells = (" ".join(cell.split()) for cell in line.split("\t"))
    boost, alike = 0.0, []
    for cell in filter(None, cells):
        named = _FIELD.fullmatch(cell)
        name, value = (named[1].lower(), named[2]) if named else ("boost", cell)
        if name != "boost" and value:
            alike.append(value)
        elif not _NUMBER.fullmatch(value) or abs(boost := float(value.replace(",", "."))) > 20:
            raise InputError(
                f"{place}: expected `sounds_like` and some words, or `boost` and a number from "
                f"-20 to 20, but found `{shortened(cell)}`"
            )
    return Phrase(text, boost, alike or None) if boost or alike else text


def _with_imports(path: Path, text: str) -> str:
    sources = [Source(text, str(path))]
    units = [(sources[0], unit) for unit in read_units(sources[0])]
    for source, unit in units:  # It grows as it is read.
        for name, position in _grammars_used(unit).items():
            if any(name in (other.name, other.name.rpartition(".")[2]) for _, other in units):
                continue
            if len(units) > MAX_GRAMMARS:
                break
            file = _find(name, [Path(source.origin).parent, path.parent])
            if file is None:
                problem = f"there is no file {shortened(name)}.gram in {path.parent} to import"
                raise RequestError(source.fault(position, problem))
            sources.append(Source(read_text(file), str(file)))
            found = read_units(sources[-1])
            if name not in (found[0].name, found[0].name.rpartition(".")[2]):
                raise RequestError(f"{file} must start with `grammar {name};` to be imported")
            units += [(sources[-1], other) for other in found]
    link(units)  # So that a fault is reported with its own file and line.
    return "\n".join(source.text for source in sources)


def _grammars_used(unit: Unit) -> dict[str, int]:
    names = unit.imports | {n: at for n, at in unit.references.items() if n not in unit.bodies}
    return {name.rpartition(".")[0]: position for name, position in names.items() if "." in name}


def _find(grammar: str, folders: list[Path]) -> Path | None:
    """`com.acme.units` is com/acme/units.gram, com.acme.units.gram or units.gram."""
    if not re.fullmatch(r"[\w$-]{1,100}(\.[\w$-]{1,100}){0,20}", grammar):
        return None
    stems = (grammar.replace(".", "/"), grammar, grammar.rpartition(".")[2])
    files = (f / f"{stem}{suffix}" for f in folders for stem in stems for suffix in _SUFFIXES)
    return next(filter(os.path.isfile, files), None)
