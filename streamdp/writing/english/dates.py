"""Dates, years and decades."""

from streamdp.language.text.dates import MONTHS
from streamdp.writing.english.cardinals import (
    DECADES,
    SMALL,
    below_hundred,
    is_numeric,
    nth,
    run_end,
    two_digits,
    whole,
    with_suffix,
)
from streamdp.writing.english.words import MEASURES, PRONOUNS, WEEKDAYS, ends_phrase, is_month
from streamdp.writing.line import COMMA, Form, Line, Number, words_in

_VERBS = ("may", "march")
_BEFORE_MONTH = WEEKDAYS | words_in(
    "in on of by until till since from before after is was for dated due last next early late mid"
)
_BEFORE_YEAR = words_in("in since year of circa")
_NOT_AFTER_YEAR = MEASURES | words_in(
    """percent dollars euros point people times seconds minutes hours days weeks months years
    vision hindsight"""
)
"""In "fifteen twenty minutes", the numbers are a guess at an amount."""


def month_first(line: Line, at: int) -> Form | None:
    """As in "March 5th" and "March 5, 2024"."""
    if not is_month(line[at]):
        return None
    if line[at] in _VERBS and line[at - 1] in PRONOUNS and not line.is_name(at):
        return None
    month = line[at].capitalize()
    is_sure = line[at] not in _VERBS or line.is_name(at) or line[at - 1].lower() in _BEFORE_MONTH
    first = at + 1 + (line[at + 1] == "the")
    ordinal = nth(line, first)
    day = ordinal or below_hundred(line, at + 1)
    if day and 1 <= day.value <= 31:
        if found := _year(line, day.end + (line[day.end] == COMMA), is_expected=False):
            return Form(found.end, f"{month} {day.value}, {found.value}")
        # "First" and "second" are also adverbs: you may first ask.
        signs = is_sure + ends_phrase(line, day.end) + (day.value > 2 or line.is_mark(day.end))
        if ordinal and signs >= 2:
            return Form(day.end, f"{month} {with_suffix(day.value)}")
        if not ordinal and is_sure and ends_phrase(line, day.end):
            return Form(day.end, f"{month} {day.value}")
    is_dated = _year(line, at + 1, is_expected=True) or (is_sure and line[at] in _VERBS)
    is_dated = is_dated and (line[at - 1] not in ("is", "was", "for") or is_numeric(line[at + 1]))
    return Form(at + 1, month) if is_dated and line[at - 1] not in WEEKDAYS else None


def day_first(line: Line, at: int) -> Form | None:
    """As in "the 5th of March" and "5 March 2024"."""
    ordinal = nth(line, at)
    if not (day := ordinal or below_hundred(line, at)) or not 1 <= day.value <= 31:
        return None
    if ordinal and line[day.end] == "of" and is_month(line[day.end + 1]):
        return Form(day.end, with_suffix(day.value))
    if is_month(line[day.end]) and _year(line, day.end + 1, is_expected=True):
        return Form(day.end, with_suffix(day.value) if ordinal else str(day.value))
    return None


def year(line: Line, at: int) -> Form | None:
    if SMALL.get(line[at], 0) in range(11, 21) and line[at + 1] in DECADES:
        return Form(at + 2, f"{100 * SMALL[line[at]] + DECADES[line[at + 1]]}s")
    is_expected = line[at - 1] in _BEFORE_YEAR or is_month(line[at - 1 - (line[at - 1] == COMMA)])
    found = _in_pairs(line, at, is_expected)
    is_at = line[at - 1] == "at" and not line.follows(at, ("look", "looks", "looked", "looking"), 3)
    if found and is_at and found.value % 100 < 60:
        return Form(found.end, None)  # It may be a time.
    return Form(found.end, str(found.value)) if found else None


def _year(line: Line, at: int, is_expected: bool) -> Number | None:
    number = whole(line, at)
    if number and 1000 <= number.value < 2100 and line[number.end] not in _NOT_AFTER_YEAR:
        return None if is_numeric(line[number.end]) else number
    return _in_pairs(line, at, is_expected)


def _in_pairs(line: Line, at: int, is_expected: bool) -> Number | None:
    """As in "nineteen oh five". An early one is more often a time, unless a year `is_expected`."""
    is_after_date = line[at - 1] == COMMA and line.follows(at, MONTHS, 4)
    century = SMALL.get(line[at], 0)
    rest = two_digits(line, at + 1 + (is_after_date and line[at + 1] == COMMA))
    if not rest or not (10 if is_expected else 15) <= century <= 20:
        return None
    is_longer = run_end(line, rest.end - 1) > rest.end and line[rest.end] not in ("first", "second")
    is_amount = line[rest.end] in _NOT_AFTER_YEAR and not (is_expected and century >= 19)
    return None if is_longer or is_amount else Number(100 * century + rest.value, rest.end)
