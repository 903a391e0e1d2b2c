"""Reads back-off n-grams in the ARPA text format.

Files have millions of lines, so they are split a few megabytes at a time, and each column is then
converted at once.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdp.errors import InputError, LimitError
from streamdp.kernels.compiling import Floats, Ints, Longs
from streamdp.language.ngram.tables import END, START, NGrams, Order, standard_spellings
from streamdp.system.textfile import to_utf8

MAX_ORDER = 32
_STEP_BYTES = 1 << 20
_MARK = re.compile(rb"\\(data\\|end\\|(\d{1,9})-grams:)[ \t]*$", re.MULTILINE | re.IGNORECASE)
_COUNT = re.compile(rb"ngram[ \t]+(\d{1,9})[ \t]*=[ \t]*(\d{1,18})", re.IGNORECASE)
_IS_SPACE = np.array([bytes([byte]).isspace() for byte in range(256)])
_IMPOSSIBLE = -99.0
"""How the format writes the logarithm of zero."""


def parse_arpa(data: bytes, path: str | Path, warn: Callable[[str], None]) -> NGrams:
    return _Reader(to_utf8(data, path), path, warn).read()


class _Entries(NamedTuple):
    """Lines of one section."""

    words: Ints
    log_prob: Floats
    backoff: Floats
    line: Longs


class _Reader:
    def __init__(self, text: bytes, path: str | Path, warn: Callable[[str], None]) -> None:
        self._text, self._path, self._warn = text, path, warn
        self._ids: dict[bytes, int] = {}

    def read(self) -> NGrams:
        counts, sections = self._outline()
        orders = []
        for length, (start, end) in enumerate(sections, 1):
            parts = list(self._read_section(length, start, end))
            entries = _Entries(*map(np.concatenate, zip(*parts, strict=True)))
            if (found := len(entries.line)) != counts.get(length):
                promised = f"{counts[length]:,}" if length in counts else "none"
                self._warn(f"{self._path} has {found:,} {length}-grams; its header says {promised}")
            orders.append(self._mended(entries))
            if length == 1:
                orders[0] = self._with_sentence_marks(orders[0])
        if any(count for length, count in counts.items() if length > len(orders)):
            self._warn(f"{self._path} has no {len(orders) + 1}-grams, though its header has")
        return NGrams(standard_spellings([word.decode() for word in self._ids]), orders)

    def _outline(self) -> tuple[dict[int, int], list[tuple[int, int]]]:
        """The header's counts by length, and where each section starts and ends."""
        text = self._text
        marks = [mark for mark in _MARK.finditer(text) if self._starts_line(mark.start())]
        # The text above the header may describe the format, marks and all.
        for at, mark in enumerate(marks):
            if mark[1].lower() == b"data\\" and _COUNT.search(text, mark.end(), mark.end() + 200):
                marks = marks[at:]
                break
        first = next((i for i, mark in enumerate(marks) if mark[2]), None)
        if first is None:
            fault = "is cut short: it has" if marks else "is not an ARPA language model: it has"
            raise self._error(self._line_at(len(text.rstrip())), f"the file {fault} no \\1-grams:")
        header = text[marks[first - 1].end() if first else 0 : marks[first].start()]
        counts = {int(length): int(count) for length, count in _COUNT.findall(header)}
        sections: list[tuple[int, int]] = []
        for mark, following in zip(marks[first:], [*marks[first + 1 :], None], strict=True):
            if mark[1].lower() == b"end\\":
                return counts, sections
            if int(mark[2] or 0) != len(sections) + 1:
                expected = f"expected \\{len(sections) + 1}-grams: or \\end\\"
                raise self._error(self._line_at(mark.start()), expected)
            if len(sections) == MAX_ORDER:
                raise LimitError(f"{self._path}: the limit on an n-gram's order is {MAX_ORDER}")
            sections.append((mark.end(), following.start() if following else len(text)))
        problem = "the file is cut short: it ends here without \\end\\; copy or make it again"
        raise self._error(self._line_at(len(text.rstrip())), problem)

    def _starts_line(self, at: int) -> bool:
        return self._text[max(0, at - 80) : at].rstrip(b" \t")[-1:] in (b"", b"\n")

    def _read_section(self, length: int, start: int, end: int) -> Iterator[_Entries]:
        line = self._line_at(start)
        while True:
            stop = self._text.find(b"\n", start + _STEP_BYTES, end) + 1 or end
            lines = self._text[start:stop]
            yield self._read_lines(lines, length, line)
            if stop == end:
                return
            start, line = stop, line + lines.count(b"\n")

    def _read_lines(self, text: bytes, length: int, first_line: int) -> _Entries:
        fields = np.array(text.split(), object)
        counts = _fields_per_line(text)
        line = np.flatnonzero(counts) + first_line
        counts = counts[counts > 0]
        first = counts.cumsum() - counts
        weighted = counts == length + 2
        if (wrong := ~weighted & (counts != length + 1)).any():
            expected = f"expected a log-probability, {length} word(s) and perhaps a back-off"
            raise self._error(line[wrong][0], f"{expected}, but found {counts[wrong][0]} field(s)")
        log_prob = self._numbers(fields[first], line)
        backoff = np.zeros_like(log_prob)
        backoff[weighted] = self._numbers(fields[first[weighted] + length + 1], line[weighted])
        words = fields[(first[:, None] + np.arange(1, length + 1)).ravel()].tolist()
        if length == 1:
            for word in words:
                self._ids.setdefault(word, len(self._ids))
        ids = np.fromiter(map(self._ids.get, words, itertools.repeat(-1)), np.int32, len(words))
        return _Entries(ids.reshape(-1, length), log_prob, backoff, line)

    def _numbers(self, fields: np.ndarray, line: Longs) -> Floats:
        """Base-10 logarithms as natural ones."""
        try:
            values = np.fromiter(map(float, fields), np.float64, len(fields))
        except ValueError:
            values = np.fromiter(map(_number_or_nan, fields), np.float64, len(fields))
        if (wrong := ~(values <= -_IMPOSSIBLE)).any():
            field = fields[wrong][0].decode()[:40]
            raise self._error(line[wrong][0], f"expected a logarithm like -1.25, not {field!r}")
        return (np.where(values < -1e30, -np.inf, values) * math.log(10)).astype(np.float32)

    def _mended(self, entries: _Entries) -> Order:
        """Faults that toolkits are known to write are put right, with a warning."""
        unknown = (entries.words < 0).any(axis=1)
        repeated = _repeats(entries.words) & ~unknown
        for lines, fault in (
            (entries.line[unknown], "with a word that has no unigram were left out"),
            (entries.line[repeated], "that repeat an earlier one were left out"),
            (entries.line[entries.log_prob > 0], "with a probability above 1 were given 1"),
        ):
            if len(lines):
                what = f"{len(lines):,} {entries.words.shape[1]}-gram(s) {fault}"
                self._warn(f"{self._path}: {what}, the first on line {lines[0]}")
        kept = ~(unknown | repeated)
        return Order(entries.words[kept], entries.log_prob[kept].clip(max=0), entries.backoff[kept])

    def _with_sentence_marks(self, unigrams: Order) -> Order:
        if not self._ids:
            raise self._error(self._line_at(self._text.find(b"1-grams")), "there are no unigrams")
        spellings = {word.lower() for word in self._ids if word.startswith(b"<")}
        if END.encode() not in spellings:
            self._warn(f"{self._path} has no unigram {END}, so a sentence may end anywhere")
        if START.encode() in spellings:
            return unigrams
        # It is never predicted, so adding it changes nothing but lets longer n-grams use it.
        self._warn(f"{self._path} has no unigram {START}, so one was added")
        self._ids[START.encode()] = len(self._ids)
        return Order(
            np.arange(len(self._ids), dtype=np.int32)[:, None],
            np.append(unigrams.log_prob, np.float32(_IMPOSSIBLE * math.log(10))),
            np.append(unigrams.backoff, np.float32(0)),
        )

    def _line_at(self, offset: int) -> int:
        return self._text.count(b"\n", 0, offset) + 1

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {problem}")


def _fields_per_line(text: bytes) -> Longs:
    codes = np.frombuffer(b" " + text + b"\n", np.uint8)
    space = _IS_SPACE[codes]
    starts = np.flatnonzero(space[:-1] & ~space[1:])
    return np.diff(np.searchsorted(starts, np.flatnonzero(codes == ord("\n"))), prepend=0)


def _number_or_nan(field: bytes) -> float:
    try:
        return float(field)
    except ValueError:
        return math.nan


def _repeats(rows: Ints) -> np.ndarray:
    """Which rows equal an earlier one. Hashing first leaves few rows to compare in full."""
    hashes = np.zeros(len(rows), np.int64)
    for column in rows.T:
        hashes = hashes * 0x5851F42D4C957F2D + column
    ordered = np.sort(hashes)
    suspects = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    repeats = np.zeros(len(rows), bool)
    repeats[suspects] = True
    repeats[suspects[np.unique(rows[suspects], axis=0, return_index=True)[1]]] = False
    return repeats
