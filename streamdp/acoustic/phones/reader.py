"""What a client's phone recogniser heard, as frames: one for each segment."""

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from streamdp.acoustic.frames import Block, Frames
from streamdp.errors import InputError, LimitError, StreamdpError
from streamdp.kernels.compiling import Floats
from streamdp.language.lexicon.phoneset import BOUNDARIES, SILENCES, find_phone, split_phones
from streamdp.language.tokens import Tokens, is_special
from streamdp.options import MAX_OFFSET_SECONDS, PhoneSegment

UNTIMED_SECONDS = 1.0
BLOCK_SEGMENTS = 16
MAX_SEGMENTS_PER_SECOND = 1000
"""Time must pass, since it is what ends a sentence and frees its memory."""
_HOPELESS = 1e4
"""Nats behind a segment's best candidate. More would only cost precision."""
_ROUNDING_SECONDS = 1e-6
_EXAMPLE = '{"candidates": [["AH", 0.2], ["IH", 1.9]], "start": 0.5, "end": 0.6}'


class _OnLine(PhoneSegment, frozen=True, dict=True):
    """A segment from a file of text. Its `line` is no field, so that it is never sent or saved."""


def on_line(segment: PhoneSegment, line: int) -> PhoneSegment:
    """The same segment, whose faults are reported with that line."""
    placed = _OnLine(segment.candidates, segment.start, segment.end)
    vars(placed)["line"] = line
    return placed


def phone_finder(tokens: Tokens) -> Callable[[str], int]:
    """A function from a phone's name, however it is spelt, to its label. Silence is the blank."""

    @lru_cache(maxsize=1024)
    def find(name: str) -> int:
        if name.lower() in SILENCES:
            return tokens.blank
        if name in BOUNDARIES:
            return tokens.blank if tokens.boundary is None else tokens.boundary
        label = find_phone(name.strip(), tokens.names)
        if label is not None:
            return label
        phones = [phone for phone in tokens.names if not is_special(phone)]
        if nearest := difflib.get_close_matches(name[:40].upper(), phones, n=1):
            raise InputError(f"unknown phone {name[:40]!r}; did you mean {nearest[0]!r}?")
        raise InputError(f"unknown phone {name[:40]!r}; the model has {' '.join(phones[:100])}")

    return find


def text_segments(text: str, start: float) -> Iterator[PhoneSegment]:
    """Plain phones, from the time `start`. A line's end is a pause, so it ends the sentence."""
    for line in text.splitlines(keepends=True):
        phones = split_phones(line)
        yield from (PhoneSegment([(phone, 0.0)]) for phone in phones)
        start += len(phones) * UNTIMED_SECONDS
        if line.endswith(("\n", "\r")):
            yield PhoneSegment([], start, start := start + UNTIMED_SECONDS)


class PhoneReader:
    """Checks segments and turns them into frames, whose scores are relative to their best."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens, self._find = tokens, phone_finder(tokens)
        self._count = 0
        self._last_start = self._last_checked = 0.0
        self.seconds = 0.0

    def feed(self, data: Any) -> Iterator[Block]:
        """The segments before a bad one are still given out."""
        rows: list[tuple[Floats, tuple[float, float], bool]] = []
        for segment in self._segments(data):
            try:
                rows.append(self._read(segment))
            except StreamdpError as error:
                yield from _blocks(rows)
                line = getattr(segment, "line", None)
                place = f"line {line}" if line else f"phone slot {self._count + 1}"
                raise type(error)(f"{place}: {error}") from None
            self._count += 1
            if len(rows) == BLOCK_SEGMENTS:
                yield from _blocks(rows)
                rows = []
        yield from _blocks(rows)

    def _segments(self, data: Any) -> Iterable[Any]:
        if isinstance(data, str):
            return text_segments(data, self.seconds)
        if isinstance(data, PhoneSegment | Mapping):
            return [data]
        if isinstance(data, bytes | bytearray | memoryview) or not isinstance(data, Iterable):
            raise InputError(
                "this stream takes phones as a list of slots or as a string, "
                f"not {type(data).__name__}"
            )
        return data

    def _read(self, given: Any) -> tuple[Floats, tuple[float, float], bool]:
        segment = as_segment(given)
        self._check_pace()
        scores = self._scores(segment.candidates)
        timed = segment.start is not None or segment.end is not None
        # Without times nothing says how long a silence is, so it is never a pause.
        speech = not timed or scores.argmax() not in (self._tokens.blank, self._tokens.boundary)
        return scores, self._span(segment), speech

    def _check_pace(self) -> None:
        if self._count and self._count % MAX_SEGMENTS_PER_SECOND == 0:
            if self.seconds < self._last_checked + 1 - _ROUNDING_SECONDS:
                raise LimitError(
                    f"the limit is {MAX_SEGMENTS_PER_SECOND:,} slots a second; "
                    "if there are no real times, leave out `start` and `end`"
                )
            self._last_checked = self.seconds

    def _scores(self, candidates: list[tuple[str, float]]) -> Floats:
        scores = np.full(len(self._tokens.names), -np.inf, np.float32)
        for name, cost in candidates:
            if not math.isfinite(cost):
                raise InputError(f"the cost of {name[:40]!r} is {cost}; it must be finite")
        least = min((cost for _, cost in candidates), default=0.0)
        for name, cost in candidates or [("", 0.0)]:
            label = self._find(name)
            scores[label] = max(float(scores[label]), least - cost, -_HOPELESS)
        return scores

    def _span(self, segment: PhoneSegment) -> tuple[float, float]:
        """Neighbours may overlap, as long as both their starts and their ends are in order."""
        start = self.seconds if segment.start is None else segment.start
        end = start + UNTIMED_SECONDS if segment.end is None else segment.end
        for name, value in (("start", start), ("end", end)):
            if not -_ROUNDING_SECONDS <= value <= MAX_OFFSET_SECONDS:
                limit = f"{MAX_OFFSET_SECONDS:.0e}"
                raise InputError(f"its {name} is {value}; a time is from 0 to {limit} seconds")
        for later, earlier, problem in (
            (end, start, "it ends at {:g} s, before its start at {:g} s"),
            (start, self._last_start, "it starts at {:g} s, and the one before at {:g} s"),
            (end, self.seconds, "it ends at {:g} s, and the one before at {:g} s"),
        ):
            if later < earlier - _ROUNDING_SECONDS:
                raise InputError("time runs backwards: " + problem.format(later, earlier))
        span = max(start, self.seconds), max(start, end, self.seconds)
        self._last_start, self.seconds = start, span[1]
        return span


def as_segment(given: Any) -> PhoneSegment:
    """A checked segment, from a segment, its fields, or a phone's name."""
    if isinstance(given, str):
        return PhoneSegment([(given, 0.0)])
    try:
        # A struct's own fields are not checked when it is made.
        return msgspec.convert(msgspec.to_builtins(given, enc_hook=_plain), PhoneSegment)
    except (msgspec.ValidationError, TypeError, RecursionError, UnicodeError) as error:
        problem = str(error).replace("$.", "")[:200]
        raise InputError(f"{problem[:1].lower()}{problem[1:]}; a slot is {_EXAMPLE}") from None


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # A NumPy number or array.
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


def _blocks(rows: list[tuple[Floats, tuple[float, float], bool]]) -> Iterator[Block]:
    if rows:
        yield Block(Frames(*map(np.array, zip(*rows, strict=True))), len(rows))
