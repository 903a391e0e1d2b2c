"""Files of phones: JSON Lines of segments, or plain text with a sentence on each line."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO, Any

import msgspec

from streamdp.acoustic.phones.reader import UNTIMED_SECONDS, as_segment, on_line, text_segments
from streamdp.errors import InputError, StreamdpError
from streamdp.language.lexicon.phoneset import is_english, split_phones
from streamdp.options import PhoneSegment
from streamdp.system.textfile import piped_lines, read_text, to_utf8

SUFFIXES = (".phones", ".phn", ".jsonl", ".txt")
_COMPRESSED = (".gz", ".bz2", ".xz")
_CHUNK_SEGMENTS = 500
_JSON = re.compile(r'\s*(\{|\[\s*[{\]]|\[\s*$|\[\s*"[^"]*"\s*[,\]])')


def holds_phones(start: bytes, path: str | Path) -> bool:
    """Judged by a file's first bytes. Text counts only with English phones or a telling name."""
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    if suffixes and suffixes[-1] in _COMPRESSED:
        return not set(SUFFIXES).isdisjoint(suffixes)
    text = _leading_text(start)
    if text is None:
        return False
    if (suffixes and suffixes[-1] in SUFFIXES) or '"candidates"' in text:
        return True
    names = [name for line in text.splitlines()[:20] for name in split_phones(line)][:200]
    return 2 * sum(map(is_english, names)) > len(names)


def read_phones(source: str | Path | IO[bytes], name: str | Path) -> Iterator[list[PhoneSegment]]:
    """A pipe's segments come out line by line, as they arrive."""
    if isinstance(source, str | Path):
        lines = read_text(source).rstrip().splitlines(keepends=True)
        return _chunks(chain.from_iterable(_segments(lines, name)))
    return _segments(piped_lines(source, name), name)


def phone_line(segment: PhoneSegment) -> str:
    fields = {"start": segment.start, "end": segment.end, "candidates": segment.candidates}
    return msgspec.json.encode(fields).decode() + "\n"


def _leading_text(start: bytes) -> str | None:
    """Stray bytes do not hide that it is text. The reader will name their line."""
    text = start.decode(errors="replace")
    for cut in range(4):  # The last character may be incomplete.
        with suppress(StreamdpError):
            text = to_utf8(start[: len(start) - cut], "").decode()
            break
    strays = sum(c == "\ufffd" or not (c.isprintable() or c.isspace()) for c in text)
    return text if 4 * strays <= len(text) else None


def _segments(lines: Iterable[str], name: str | Path) -> Iterator[list[PhoneSegment]]:
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    first = next(numbered, None)
    if first is None:
        return
    if _JSON.match(first[1]):
        yield from _from_json(chain([first], numbered), name)
        return
    seconds = 0.0
    for number, line in chain([first], numbered):
        yield (segments := [on_line(each, number) for each in text_segments(line, seconds)])
        seconds += len(segments) * UNTIMED_SECONDS


def _from_json(lines: Iterator[tuple[int, str]], name: str | Path) -> Iterator[list[PhoneSegment]]:
    for count, (number, line) in enumerate(lines):
        try:
            if count == 0 and line.strip()[-1] in "[{,":  # One value, spread over the whole file.
                line += "".join(rest for _, rest in lines)
            yield [as_segment(each) for each in _listed(json.loads(line))]
        except json.JSONDecodeError as error:
            place = f"{name}, line {number + min(error.lineno, len(line.splitlines())) - 1}"
            raise InputError(f"{place}: not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{name}, line {number}: too deeply nested, or too long") from None
        except InputError as error:
            raise InputError(f"{name}, line {number}: {error}") from None


def _listed(value: Any) -> list[Any]:
    """A line holds a segment, a list of them, or a `phones` message."""
    if isinstance(value, dict) and "segments" in value:
        value = value["segments"]
    return value if isinstance(value, list) else [value]


def _chunks(segments: Iterator[PhoneSegment]) -> Iterator[list[PhoneSegment]]:
    chunk: list[PhoneSegment] = []
    try:
        for segment in segments:
            chunk.append(segment)
            if len(chunk) == _CHUNK_SEGMENTS:
                yield chunk
                chunk = []
    except InputError:
        yield chunk  # The words before a bad line are not lost.
        raise
    yield chunk
