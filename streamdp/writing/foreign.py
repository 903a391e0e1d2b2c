"""Digits for the numbers of other languages than English.

The words come from Unicode's rules for spelling numbers. How they add up is much the same in all
these languages, once each number below 100 and each of the hundreds is known as a whole.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cache, lru_cache
from typing import NamedTuple

from babel import Locale
from babel.numbers import format_decimal

from streamdp.language.text.numbers import numbers_in
from streamdp.writing.line import Form, Line, Number

Parts = tuple[str, ...]


class _Habits(NamedTuple):
    """What Unicode's rules do not say of a language."""

    regions: Sequence[str] = ()
    """The regions that have number words of their own."""
    link: str = ""
    """The "and" that may follow a hundred or a thousand."""
    ordinal: str = "$^"
    """Matches an ordinal that would end the number before it."""
    more: dict[str, int] | None = None
    point: str = ""


LANGUAGES = {
    "de": _Habits(link="und", more={"hundert": 100, "zwo": 2, "einer": 1, "einem": 1}),
    "es": _Habits(more={"ciento": 100}, point="punto"),
    "fr": _Habits(("BE", "CH"), ordinal=".*ièmes?$", more={"quatre-vingt": 80}),
    "it": _Habits(link="e", more={"cent": 100, "mila": 1000}),
    "nl": _Habits(link="en"),
    "pl": _Habits(
        ordinal="pierwsz|drug|trzec|czwart|piąt[yaeo]|szóst|siódm|ósm|.*(nast|siąt|dziest|wiąt)[yaeo]"
    ),
    "pt": _Habits(("PT",), link="e", more={"cento": 100, "quatorze": 14, "catorze": 14}),
    "ru": _Habits(
        ordinal="перв|втор|трет|четверт|(пят|шест|седьм|восьм|.*[дв][ец][ся]?[ая]?т)[ыоау]"
    ),
    "uk": _Habits(ordinal="перш|друг|трет|четверт|(п'ят|шост|сьом|восьм|.*[яс]т)[иоау]"),
}
_SCALES = 10**3, 10**6, 10**9
_SHORTEST_CODE = 4
_LONGEST_WORD = 80
_PLAIN = str.maketrans("ёëéʼ’", "еee''")


class _Numerals:
    def __init__(self, code: str) -> None:
        self.habits, self.locale = LANGUAGES[code], Locale(code)
        self.values: dict[Parts, int] = {}
        """The value of each name of a number below 100, of a hundred, or of a scale."""
        for tag in (code, *(f"{code}-{region}" for region in self.habits.regions)):
            self._learn(tag)
        self.values |= {_split(form): n for form, n in (self.habits.more or {}).items()}
        self._longest = max(map(len, self.values))
        self._parts = {part for parts in self.values for part in parts} | {self.habits.link}
        numbers = numbers_in(code)
        assert numbers
        self.points = _plain(numbers.point), self.habits.point
        counts = Decimal(1), Decimal(2), Decimal(5)
        self.percent = {_split(numbers.around("%", count)[0][1]) for count in counts}
        self.percent |= {("per", "cento"), ("pourcent",)}
        self.currencies = {
            _plain(numbers.around(sign, count)[0][1]) for sign in "€$₽" for count in counts
        }
        self.parts_of = lru_cache(4096)(self._parts_of)

    def whole(self, parts: Parts) -> int | None:
        """The value, if all the parts make one number."""
        total, last, at = 0, 10**12, 0
        while at < len(parts):
            at += bool(at) and parts[at] == self.habits.link
            group = self._group(parts, at)
            scale = self._next(parts, group.end if group else at)
            if scale and scale.value in _SCALES and scale.value < last:
                total, last, at = total + (group.value if group else 1) * scale.value, *scale
            elif group and group.end == len(parts) and (not at or 0 < group.value < 1000):
                return total + group.value
            else:
                return None
        return total

    def _group(self, parts: Parts, at: int) -> Number | None:
        if not (number := self._next(parts, at)) or number.value >= 1000:
            return None
        after = self._next(parts, number.end)
        if 0 < number.value < 20 and after and after.value == 100:
            number = Number(100 * number.value, after.end)
        if number.value < 100:
            return number
        is_linked = parts[number.end : number.end + 1] == (self.habits.link,)
        rest = self._next(parts, number.end + is_linked)
        is_added = rest and 0 < rest.value < 100
        return Number(number.value + rest.value, rest.end) if rest and is_added else number

    def _next(self, parts: Parts, at: int) -> Number | None:
        for end in range(min(at + self._longest, len(parts)), at, -1):
            if (value := self.values.get(parts[at:end])) is not None:
                return Number(value, end)
        return None

    def _parts_of(self, word: str) -> Parts:
        """Nothing, unless the word is made of numerals alone: "zweitausend" has two."""
        if word in self._parts:
            return (word,) if word else ()
        for size in range(len(word) - 1 if len(word) <= _LONGEST_WORD else 0, 1, -1):
            if word[:size] in self._parts and (rest := self.parts_of(word[size:].lstrip("-"))):
                return word[:size], *rest
        return ()

    def _learn(self, tag: str) -> None:
        numbers = numbers_in(tag)
        assert numbers
        for value in (*range(100), *range(100, 1000, 100)):
            self.values |= dict.fromkeys(map(_split, numbers.cardinals(value)), value)
        for scale in _SCALES:
            for count in 1, 2, 5:
                counts = [" ".join(_split(form)) for form in numbers.cardinals(count)]
                for form in numbers.cardinals(count * scale):
                    name = " ".join(_split(form))
                    prefix = max(filter(name.startswith, ["", *counts]), key=len)
                    if len(parts := _split(name.removeprefix(prefix))) == 1:
                        self.values.setdefault(parts, scale)


@cache
def _numerals(code: str) -> _Numerals:
    return _Numerals(code)


def forms(line: Line, code: str) -> Iterator[tuple[int, Form]]:
    """Each with the token at which it starts."""
    numerals, at = _numerals(code), 0
    words = [_plain(word) for word in line.tokens]
    before: Number | None = None
    while at < len(words):
        if not (number := _longest(numerals, words, at)):
            at += 1
            continue
        form = _form(numerals, line, words, at, number)
        # In "zwei bis dreitausend", the thousand belongs to both.
        if before and before.end + 1 == at and 1 < before.value < number.value / 50 < 20_000:
            form = form if line.is_mark(at - 1) else Form(form.end, None)
        yield at, form
        before, at = number, form.end


def _longest(numerals: _Numerals, words: Sequence[str], at: int) -> Number | None:
    parts: Parts = ()
    found = None
    for end in range(at, min(at + 16, len(words))):
        if not (more := numerals.parts_of(words[end])):
            break
        parts += more
        if (value := numerals.whole(parts)) is not None:
            found = Number(value, end + 1)
    return found


def _form(numerals: _Numerals, line: Line, words: Sequence[str], at: int, first: Number) -> Form:
    row = _row(numerals, words, at)
    if len(row) > 1:
        is_code = len(row) >= _SHORTEST_CODE and all(number.value < 10 for number in row)
        digits = "".join(str(number.value) for number in row)
        is_counting = digits in "0123456789" or digits in "9876543210"
        return Form(row[-1].end, digits if is_code and not is_counting else None)
    value, end = first
    following = words[end + (words[end : end + 1] == ["et"]) :][:1]
    if following and re.match(numerals.habits.ordinal, following[0]):
        return Form(end, None)
    scale = numerals.values.get((words[end - 1],), 0)
    if scale > 1000 and value < 1000 * scale:
        is_counted = end - at > 1 and value > scale
        return Form(end, f"{value // scale} {line.text(end - 1)}" if is_counted else None)
    text = format_decimal(value, locale=numerals.locale, group_separator=value >= 10_000)
    is_figure = value >= 10 and not (end == at + 1 and value in (100, 1000))
    if (
        line[end]
        and _plain(line[end]) in numerals.points
        and (row := _row(numerals, words, end + 1))
    ):
        if any(number.value >= 1000 for number in row):
            return Form(row[-1].end, None)
        text += "," + "".join(str(number.value) for number in row)
        end, is_figure = row[-1].end, True
    for name in numerals.percent:
        if tuple(words[end : end + len(name)]) == name:
            gap = " " * ("\xa0" in numerals.locale.percent_formats[None].pattern)
            return Form(end + len(name), f"{text}{gap}%")
    is_figure = is_figure or (value > 1 and _plain(line[end]) in numerals.currencies)
    return Form(end, text if is_figure else None)


def _row(numerals: _Numerals, words: Sequence[str], at: int) -> list[Number]:
    """The numbers that follow each other from here."""
    row = []
    while number := _longest(numerals, words, at):
        row.append(number)
        at = number.end
    return row


def _plain(word: str) -> str:
    return word.lower().translate(_PLAIN)


def _split(form: str) -> Parts:
    return tuple(_plain(form).replace("-", " ").split())
