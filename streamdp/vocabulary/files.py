"""Reads phrase lists and grammars from local files, into the values that a stream takes."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from streamdp.errors import InputError, LimitError, RequestError
from streamdp.language.grammar.foreign import check_not_foreign, foreign_format
from streamdp.language.grammar.jsgf import MAX_GRAMMARS, link
from streamdp.language.grammar.jsgf_syntax import Source, Unit, read_units, shortened
from streamdp.options import MAX_PHRASES, Grammar, Phrases
from streamdp.system.textfile import read_text
from streamdp.vocabulary.lines import SYNTAX, as_entry, described, is_blank, read_lines, unquoted

_SUFFIXES = (".gram", ".jsgf", ".jsg")
_JSGF = re.compile(
    r"^[ \t]*+(#JSGF|(grammar\s+\S+|import\s*<[^>\n]*>)\s*;|(public\s*)?<[^>\n]*>\s*=|public\s*<)",
    re.IGNORECASE | re.MULTILINE,
)
_JSON_LIST = re.compile(r'\s*\[\s*("|\{|\]\s*$)')

Warn = Callable[[str], None]


def with_files_read(fields: Mapping[str, Any], warn: Warn | None = None) -> dict[str, Any]:
    """Stream fields in which a path object stands for its file. No JSON message can hold one."""
    if isinstance(fields.get("phrases"), str):
        raise RequestError("`phrases` is a list of strings, or a pathlib.Path for a file of them")
    readers: dict[str, Callable[[Path], Any]] = {
        "phrases": lambda path: read_phrases(path, warn),
        "grammar": read_grammar,
    }
    return {
        name: readers[name](Path(value))
        if name in readers and isinstance(value, os.PathLike)
        else value
        for name, value in fields.items()
    }


def read_phrases(path: str | Path, warn: Warn | None = None) -> Phrases:
    """A JSON list, or one phrase a line: `Siobhan | sounds_like shiv awn | boost 2`.

    Without `warn`, a list with a doubtful line stays as it is written, for its stream to warn of.
    """
    text = read_text(path)
    if _JSON_LIST.match(text):
        return _json(text, Phrases, path)
    if kind := "a JSGF grammar" if _JSGF.search(text, 0, 100_000) else foreign_format(text):
        raise InputError(f"{path} is {kind}, not a list of phrases: {SYNTAX}")
    written = _lines(text, path)
    lines = read_lines(list(written.values()))
    doubts = []
    for number, line in zip(written, lines, strict=True):
        if line.malformed:
            raise InputError(f"{path}, line {number}: {line.doubt}")
        if line.doubt:
            doubts.append(f"line {number}, `{shortened(written[number])}`: {line.doubt}")
    if doubts and warn is None:
        return list(written.values())
    if warn and (doubts or not lines):
        warn(f"{path}, {described(doubts)}" if doubts else f"{path} holds no phrases")
    return [as_entry(line.phrase) for line in lines if line.phrase]


def read_grammar(path: str | Path) -> Grammar:
    """JSGF, followed by the grammars that it imports; or sentences, one a line or in JSON."""
    text = read_text(path)
    if _JSGF.search(text, 0, 100_000):
        return _with_imports(Path(path), text)
    if _JSON_LIST.match(text):
        return _json(text, list[str], path)
    check_not_foreign(text, str(path))
    sentences = [" ".join((unquoted(s) or s).split()) for s in _lines(text, path).values()]
    if not sentences:
        raise InputError(f"{path} holds neither JSGF nor any sentence")
    return sentences


def _json(text: str, kind: Any, path: str | Path) -> Any:
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON list of the right kind: {error}") from None


def _lines(text: str, path: str | Path) -> dict[int, str]:
    """The lines by their numbers, without comments and blank lines."""
    lines = {}
    for number, match in enumerate(re.finditer(r"(.*)\n?", text), 1):
        if not is_blank(match[1]):
            lines[number] = match[1].strip()
        if len(lines) > MAX_PHRASES:
            raise LimitError(f"{path} has more lines than the limit, {MAX_PHRASES:,}")
    return lines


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
