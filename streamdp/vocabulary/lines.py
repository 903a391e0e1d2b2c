"""Reads one line of a phrase list, in our syntax or in another recogniser's.

Files, the browser page and the plain strings of `phrases` all come through here.
"""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from streamdp.language.grammar.jsgf_syntax import shortened
from streamdp.options import Phrase

SYNTAX = "write one phrase a line, as in `Siobhan | sounds_like shiv awn | boost 2`"
MAX_BOOST = 20
MAX_FOREIGN_WEIGHT = 10
"""Some tools' weights run to 100. As nats, the larger ones would put the phrase everywhere."""
_DOUBTS_SHOWN = 3
_LONGEST_LINE = 6000
"""More than a phrase with all its `sounds_like`. It is left for the limits to refuse."""

_COMMENT = re.compile(r"#(\s|#|$)")
_DECIMAL = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)"
_NUMBER = re.compile(_DECIMAL)
_FIELD = re.compile(r"(boost|sounds[ _-]like)\s*[=:]?\s*(.*)", re.IGNORECASE)
_PLAIN = re.compile(r"[\w '’.&-]*")
# A colon or a comma between two digits belongs to a time, a ratio or a number, but "B12:3" and
# "Windows 11:2.5" can only be weights.
_WEIGHT = re.compile(
    rf"""(?: \t | (?<!\d)(?: : | [,;](?!\ \d\d) ) | (?<=\d)[:;](?=\ |\d\d?\.\d$|-)
           | (?:(?<=[^\W\d]\d)|(?<=[^\W\d]\d\d))[:;] )
        \ *(?P<quote>"?)(?P<weight>{_DECIMAL}(?:[eE][-+]?\d+)?)(?P=quote)$""",
    re.VERBOSE,
)
_THRESHOLD = re.compile(r"\s*/\s*[\d.]+(?:[eE][-+]?\d+)?\s*/$|\s#0?\.\d+(?:\s+@\S+)?$")
_SEPARATOR = re.compile(r"[,;，、](?!\s*\d)\s*")
_DOUBTS = {
    re.compile(r"\t"): "the words after its tab are taken as part of the phrase",
    re.compile(r"\s(#|//)\s"): "a comment needs a line of its own",
    re.compile(r"[-=]>|→|\s=\s"): "it is taken as one phrase, and not as a replacement",
    re.compile(rf"([=^]|\s\()\s*{_DECIMAL}\)?$"): "its number is taken as words, not as a weight",
    re.compile(r"\s\d+[:,]\d$"): "its last digit is taken as a word, not as a weight",
}
_NUMBERED = re.compile(r"\d{1,5}[.)]\s")
_TRAILING_NUMBER = re.compile(r"(.*\S) +(?:100|[1-9]\d?|-?\d\d?\.\d+)")


class Line(NamedTuple):
    phrase: Phrase | None
    """None for a comment or a blank line."""
    doubt: str | None = None
    """Why it may not mean what its writer thought."""
    malformed: bool = False
    """Whether it has a field after a bar that is none of ours. The phrase is then all of it."""


def read_lines(lines: Sequence[str]) -> list[Line]:
    """Some habits show only in a whole list. Their doubt goes with its first phrase."""
    found = [_read(line, alone=len(lines) == 1) for line in lines]
    listed = [at for at, line in enumerate(found) if line.phrase]
    if listed and not found[listed[0]].doubt:
        doubt = _doubt_of_list([lines[at].strip() for at in listed])
        found[listed[0]] = found[listed[0]]._replace(doubt=doubt)
    return found


def as_entry(phrase: Phrase) -> str | Phrase:
    """Its plain text where that says all, which is shorter on the wire."""
    plain = _PLAIN.fullmatch(phrase.text) and not _TRAILING_NUMBER.fullmatch(phrase.text)
    simple = plain and not _NUMBERED.match(phrase.text) and phrase == Phrase(phrase.text)
    return phrase.text if simple else phrase


def described(doubts: Sequence[str]) -> str:
    """One warning for a whole list, whose lines tend to share a habit."""
    more = len(doubts) - _DOUBTS_SHOWN
    rest = f"; and {more:,} more" if more > 0 else ""
    return f"{'; '.join(doubts[:_DOUBTS_SHOWN])}{rest}. {SYNTAX[0].upper()}{SYNTAX[1:]}"


def is_blank(line: str) -> bool:
    """A comment counts, and so does a spreadsheet's empty row."""
    return not line.strip().strip(",;") or bool(_COMMENT.match(line.lstrip()))


def unquoted(line: str) -> str | None:
    """A spreadsheet saves a cell with a comma in it between quotes."""
    if 1 < len(line) < 1000 and line[0] == line[-1] == '"' and not re.search("[\r\n]", line):
        cells = next(csv.reader([line]))
        return cells[0] if len(cells) == 1 else None
    return None


def _read(line: str, alone: bool) -> Line:
    if is_blank(line):
        return Line(None)
    if _PLAIN.fullmatch(line) or len(line) > _LONGEST_LINE:
        return Line(Phrase(_spaced(line)))
    line = line.strip().rstrip(",;\t ")  # A spreadsheet's empty columns.
    quoted = unquoted(line)
    line = line if quoted is None else quoted
    if "|" in line:
        return _with_fields(line, line.split("|"))
    if any(_FIELD.fullmatch(cell.strip()) for cell in line.split("\t")[1:]):
        return _with_fields(line, line.split("\t"))
    if quoted is not None:
        return Line(Phrase(_spaced(line)))
    doubt, boost = None, 0.0
    if match := _THRESHOLD.search(line, 1):
        line, doubt = line[: match.start()].rstrip(), "its threshold is ignored"
    if match := _WEIGHT.search(line, 1):
        line, boost = line[: match.start()].rstrip(), _value(match["weight"])
        if abs(boost) > MAX_FOREIGN_WEIGHT:
            doubt, boost = "its number is ignored, as a weight on another tool's scale", 0.0
    if (quoted := unquoted(line)) is not None:
        return Line(Phrase(_spaced(quoted), boost), doubt)
    return Line(Phrase(_spaced(line), boost), doubt or _doubt_of_text(line, alone))


def _with_fields(line: str, cells: list[str]) -> Line:
    """A field that is only a number is the boost."""
    text, *fields = map(_spaced, cells)
    boost, alike = 0.0, []
    for field in filter(None, fields):
        named = _FIELD.fullmatch(field)
        name, value = (named[1].lower(), named[2]) if named else ("boost", field)
        if name != "boost" and value:
            alike.append(value)
        elif not _NUMBER.fullmatch(value) or abs(boost := _value(value)) > MAX_BOOST:
            problem = (
                f"expected `sounds_like` and some words, or `boost` and a number from "
                f"-{MAX_BOOST} to {MAX_BOOST}, but found `{shortened(field)}`"
            )
            return Line(Phrase(_spaced(line)), problem, malformed=True)
    return Line(Phrase(text, boost, alike or None))


def _doubt_of_text(text: str, alone: bool) -> str | None:
    """One comma and a space is usual in a list of names, such as "Acme, Inc."."""
    separators = _SEPARATOR.findall(text)
    if separators and (alone or separators != [", "]):
        return "it is taken as one phrase, and not as a list; quote it if that is meant"
    return next((doubt for pattern, doubt in _DOUBTS.items() if pattern.search(text)), None)


def _doubt_of_list(lines: Sequence[str]) -> str | None:
    if len(lines) < 2:
        return None
    if all(map(_NUMBERED.match, lines)):
        return "the number that starts each line is taken as words of its phrase"
    stems = {match[1] for line in lines if (match := _TRAILING_NUMBER.fullmatch(line))}
    if len(stems) == len(lines) and all(_PLAIN.fullmatch(line) for line in lines):
        return "the number that ends each line is taken as words, not as a weight"
    return None


def _value(number: str) -> float:
    return float(number.replace(",", "."))


def _spaced(text: str) -> str:
    return " ".join(text.split())
