"""Reads the value of English number words."""

import re
from typing import NamedTuple

from streamdp.language.text.numerals import cardinal, ordinal, plural
from streamdp.writing.line import COMMA, Line, Number

SMALL = {cardinal(n)[0]: n for n in (*range(20), *range(20, 100, 10))}
SCALES = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
MULTIPLIERS = {"hundred": 100} | SCALES
ORDINALS = {ordinal((word,))[0]: word for word in (*SMALL, *MULTIPLIERS) if word != "zero"}
"""From each ordinal to its cardinal."""
DECADES = {plural((word,))[0]: n for word, n in SMALL.items() if n >= 20} | {"hundreds": 0}
ZEROS = ("zero", "oh", "o", "nought", "naught")
DIGITS = {word: str(n) for word, n in SMALL.items() if n < 10} | dict.fromkeys(ZEROS, "0")
SOUND_ALIKE = {"to": 2, "too": 2, "for": 4}
"""A model may take a digit for one of these."""
REPEATS = {"double": 2, "triple": 3, "treble": 3}

_NUMERAL = re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{3}){1,4}|[1-9][0-9]{0,14}|0")


def is_numeric(word: str) -> bool:
    return word in SMALL or word in MULTIPLIERS or word[:1].isdigit()


def below_hundred(line: Line, at: int) -> Number | None:
    """A model's own digits count too."""
    word = line[at]
    if (value := SMALL.get(word)) is None:
        return Number(int(word), at + 1) if len(word) <= 2 and _NUMERAL.fullmatch(word) else None
    units = SMALL.get(line[at + 1], 0)
    return (
        Number(value + units, at + 2) if value >= 20 and 0 < units < 10 else Number(value, at + 1)
    )


def two_digits(line: Line, at: int) -> Number | None:
    """The second half of a year or a time: "oh five" or "forty two"."""
    if line[at] in ZEROS and 0 < SMALL.get(line[at + 1], 0) < 10:
        return Number(SMALL[line[at + 1]], at + 2)
    if re.fullmatch("0[0-9]", line[at]):
        return Number(int(line[at]), at + 1)
    number = below_hundred(line, at)
    return number if number and number.value >= 10 else None


def whole(line: Line, at: int, across_marks: bool = False, with_and: bool = True) -> Number | None:
    """The longest whole number that starts here."""
    if line[at][:1].isdigit() and line[at + 1] not in MULTIPLIERS:
        is_numeral = _NUMERAL.fullmatch(line[at])
        return Number(int(line[at].replace(",", "")), at + 1) if is_numeral else None
    reader = _Reader(line, across_marks, with_and)
    if not (group := reader.group(at, is_first=True)):
        return None
    total, last = 0, 10**15
    while group.value and (size := SCALES.get(line[group.end], last)) < last:
        total, last, end = total + group.value * size, size, group.end + 1
        after = reader.group(reader.onward(end), is_first=False)
        if not after or not after.value or after.value >= 1000:
            return Number(total, end)
        if SCALES.get(line[after.end], 0) >= last:
            return Number(total, end)  # Another number begins here.
        group = after
    return Number(total + group.value, group.end)


def nth(line: Line, at: int) -> Number | None:
    """The ordinal that starts here."""
    if match := re.fullmatch("([0-9]{1,9})(?:st|nd|rd|th)", line[at]):
        return Number(int(match[1]), at + 1)
    if not (before := whole(line, at)):
        value = SMALL.get(ORDINALS.get(line[at], ""))
        return Number(value, at + 1) if value else None
    value, end = before
    if (size := MULTIPLIERS.get(ORDINALS.get(line[end], ""))) and value < min(size, 1000):
        return Number(value * size, end + 1)
    is_round = line[end - 1] in MULTIPLIERS
    end += is_round and line[end] == "and"
    last = SMALL.get(ORDINALS.get(line[end], ""), 100)
    room = 100 if is_round else 10 * (SMALL.get(line[end - 1], 0) >= 20)
    return Number(value + last, end + 1) if last < room else None


def with_suffix(value: int) -> str:
    suffixes = {} if 10 < value % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}
    return f"{value:,}{suffixes.get(value % 10, 'th')}"


def run_end(line: Line, at: int) -> int:
    """Where the number words that follow each other from here end."""
    end = at + 1
    while True:
        is_link = line[end] in ("point", *ZEROS) or (
            line[end] == "and" and line[end - 1] in MULTIPLIERS
        )
        word = line[end + is_link]
        if not (is_numeric(word) or word in DECADES or word in ORDINALS or word in ZEROS[3:]):
            return end
        end += 1 + is_link
        if word in ORDINALS:
            return end


class _Reader(NamedTuple):
    line: Line
    across_marks: bool
    with_and: bool

    def onward(self, at: int) -> int:
        """Past what may stand between a multiplier and the rest of its number."""
        at = self.line.past_mark(at) if self.across_marks else at
        if self.with_and and self.line[at] == "and":
            return at + 1 + (self.across_marks and self.line[at + 1] == COMMA)
        return at

    def group(self, at: int, is_first: bool) -> Number | None:
        """What a scale may multiply: from "five" to "twelve hundred and five"."""
        line = self.line
        number = below_hundred(line, at)
        if is_first and line[at] == "a" and line[at + 1] in MULTIPLIERS:
            number = Number(1, at + 1)
        elif not is_first and line[at] in SOUND_ALIKE and line[at + 1] == "hundred":
            number = Number(SOUND_ALIKE[line[at]], at + 1)
        elif re.fullmatch("[1-9][0-9]{2}", line[at]):
            return Number(int(line[at]), at + 1)
        if not number or not number.value or line[number.end] != "hundred":
            return number
        hundreds, rest = 100 * number.value, below_hundred(line, self.onward(number.end + 1))
        if not rest or not rest.value or line[rest.end] == "hundred":
            return Number(hundreds, number.end + 1)
        return Number(hundreds + rest.value, rest.end)
