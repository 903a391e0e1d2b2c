"""Dates in English words. Each function gives the usual reading first."""

import re
from collections.abc import Iterator

from streamdp.language.text.numerals import Words, cardinal, in_pairs, ordinal, whole_readings

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_MONTH_NUMBERS = {
    name: number for number, month in enumerate(MONTHS, 1) for name in (month, month[:3])
} | {"sept": 9}
_PART, _YEAR = "([0-9]{1,2}|[a-z]{3,9})", "((?:1[0-9]|2[01])[0-9]{2})"
_YEAR_FIRST = re.compile(rf"{_YEAR}([-/.]){_PART}\2{_PART}")
_YEAR_LAST = re.compile(rf"{_PART}([-/.]){_PART}\2(?:{_YEAR}|(?<!\.)([0-9]{{2}}))")
_NO_YEAR = re.compile(rf"{_PART}/{_PART}")


def month_named(word: str) -> str | None:
    """The whole name, from that or its abbreviation in lower case."""
    return MONTHS[_MONTH_NUMBERS[word] - 1] if word in _MONTH_NUMBERS else None


def day_readings(word: str) -> list[Words]:
    """The ways to say a day beside the name of its month, as in "May 5" or "5th May"."""
    if not (match := re.fullmatch("([0-9]{1,2})(?:st|nd|rd|th)?", word)) or int(match[1]) > 31:
        return []
    day = ordinal(cardinal(int(match[1])))
    return [day, ("the", *day, "of"), ("the", *day), (*day, "of")]


def date_readings(word: str) -> list[Words]:
    """The ways to say a whole date in one word of lower case, such as 12/25/2024 or 25-dec-24.

    Where the day and the month could be either way round, both are read.
    """
    if match := _YEAR_FIRST.fullmatch(word):
        year, _, first, second = match.groups()
        days = list(_days([(first, second)]))
    elif match := _YEAR_LAST.fullmatch(word):
        first, _, second, long, short = match.groups()
        year, days = long or short, list(_days([(first, second), (second, first)]))
    else:
        return []
    if not days:
        return []
    years = _year_readings(year)
    named = [(*day, *years[0]) for day in days]
    others = [(*day, *way) for day in days[:2] for way in years[1:]]
    if not (first + second).isdigit():
        return named + others
    numbers = cardinal(int(first)) + cardinal(int(second))
    plain = years[0] + numbers if word.startswith(year) and len(year) == 4 else numbers + years[0]
    return [*named[:2], plain, *named[2:4], *others[:2], *named[4:], *others[2:]]


def yearless_readings(word: str) -> list[Words]:
    """The ways to say what may be a date such as 12/25."""
    match = _NO_YEAR.fullmatch(word)
    return list(_days([(match[1], match[2]), (match[2], match[1])]))[:4] if match else []


def _days(candidates: list[tuple[str, str]]) -> Iterator[Words]:
    """The readings of those pairs of month and day that exist, taking the pairs in turn."""
    ways = []
    for month, day in candidates:
        number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(month, 0)
        if 1 <= number <= 12 and day.isdigit() and 1 <= int(day) <= 31:
            name, count = MONTHS[number - 1], cardinal(int(day))
            nth = ordinal(count)
            ways.append([(name, *nth), ("the", *nth, "of", name), (*nth, "of", name)])
            ways[-1] += [(name, "the", *nth), (name, *count)]
    return (way for turn in zip(*ways, strict=True) for way in turn)


def _year_readings(year: str) -> list[Words]:
    if len(year) == 2:
        return [in_pairs(year)]
    return whole_readings(year)[: 3 if year[0] == "2" else 1]
