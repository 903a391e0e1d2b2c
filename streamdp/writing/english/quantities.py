"""Plain numbers, decimals, ordinals, percentages, measures and amounts of money."""

import re
from typing import NamedTuple

from streamdp.writing.english.cardinals import (
    DECADES,
    DIGITS,
    MULTIPLIERS,
    ORDINALS,
    SCALES,
    SMALL,
    ZEROS,
    below_hundred,
    is_numeric,
    nth,
    run_end,
    two_digits,
    whole,
    with_suffix,
)
from streamdp.writing.english.codes import is_labelled
from streamdp.writing.english.words import (
    DETERMINERS,
    MEASURES,
    SPANS,
    ends_phrase,
    is_counted,
)
from streamdp.writing.line import COMMA, Form, Line, Number, words_in

_SIGNS = {"dollar": "$", "euro": "€", "pound": "£"}
_COINS = words_in("cent cents penny pence p")
_OF_MONEY = words_in(
    """cost costs costing pay pays paid price priced fee fare charge charged spent spend owe owes
    worth earn earns earned salary rent bill refund budget revenue profit sold bought"""
)
"""After one of these, pounds are no weight."""
_OUNCES = 16
_PARTS = words_in(
    """half halves quarter quarters thirds fourths fifths sixths sevenths eighths ninths tenths
    hundredths thousandths"""
)
_TIMED = words_in(
    """break pause timer delay clip ad advert commercial spot video window interval rest wait
    timeout countdown gap lead limit burst sprint rule mark summary pitch exposure recording"""
)
_RANKED = words_in(
    """floor street avenue birthday anniversary president century time place day week year annual
    edition amendment congress session minute division district row chapter"""
)
"""What follows "thirty second" if it is a length of time, and if it is a rank."""
_BEFORE_YEAR = words_in("in since by until of year from")
_BEFORE_SIGNED = words_in("is was are were to at of about around be it's reached hit equals from")
_LINKS = ("to", "or", "and")


class _Amount(NamedTuple):
    figure: str
    """The number in digits, without commas and without its scale."""
    scale: str
    """A word from "million" up, if it stays a word."""
    end: int

    def written(self, grouped: bool = True) -> str:
        number, point, decimals = self.figure.partition(".")
        number = f"{int(number):,}" if grouped and number[0] != "0" else number
        return f"{number}{point}{decimals} {self.scale}".rstrip()

    @property
    def is_small(self) -> bool:
        return len(self.figure) == 1 and not self.scale


def ordinal(line: Line, at: int) -> Form | None:
    if line[at][0].isdigit() or not (number := nth(line, at)):
        return None
    value, end = number
    if line[end - 1] == "second" and value > 2 and line[end] not in _RANKED:
        is_one = line[at - 1] in ("a", "an") and not ends_phrase(line, end)
        if value < 1000 and (is_one or line[end] in _TIMED):
            seconds = whole(line, at)
            assert seconds
            return Form(end, f"{seconds.value}-second")
        if line[at - 1] == "a" or not ends_phrase(line, end):
            return Form(end, None)
    is_round = ORDINALS[line[end - 1]] in MULTIPLIERS
    is_fraction = line[end] == "of" and (is_round or line[at - 1] == "a")
    if value < 10 or is_fraction or line[at] == "a":
        return Form(end, None)
    return Form(end, with_suffix(value))


def signed(line: Line, at: int) -> Form | None:
    """In "ten minus five" and "plus or minus two", the word is no sign."""
    if line[at] not in ("minus", "negative") or line[at - 1] == "or" or is_numeric(line[at - 1]):
        return None
    amount, form = _amount(line, at + 1), quantity(line, at + 1, is_figure=True)
    if not (amount and form and form.text):
        return None
    is_measure = line[amount.end] in MEASURES and line[amount.end].startswith("degree")
    is_signed = is_measure or line[at - 1] in _BEFORE_SIGNED or line[at] == "negative"
    is_signed = is_signed and (_has_unit(line, amount) or ends_phrase(line, amount.end))
    return Form(form.end, f"-{form.text}") if is_signed else None


def quantity(line: Line, at: int, is_figure: bool = False) -> Form | None:
    """With `is_figure`, even a small number is written in digits."""
    if line.says(at, "a", "dollar") and (cents := _cents(line, at + 2)):
        return Form(cents.end, f"$1.{cents.value:02}")
    if not (amount := _amount(line, at)):
        return None
    end = amount.end
    if doubted := _doubt(line, at, amount):
        return Form(doubted, None)
    if form := _with_sign(line, at, amount) or _range(line, at, amount):
        return form
    if line[at][0].isdigit() and end == at + 1:
        return Form(end, line.text(at) or line[at])
    is_figure = is_figure or line[end] in MEASURES or is_labelled(line, at, end)
    is_figure = is_figure or (line[end] == "foot" and is_numeric(line[end + 1]))
    is_figure = is_figure or (line[at - 1] == "foot" and is_numeric(line[at - 2]))
    is_round = line[at] == "a" and end == at + 2
    if (amount.is_small and not is_figure) or (is_round and line[end] not in MEASURES):
        return None
    if line[end] in SPANS and not amount.scale and amount.figure != "1":
        if is_numeric(line[end + 1]):
            return Form(end, amount.written())
        if line[end + 1] == "old":
            return Form(end + 2, f"{amount.written()}-{line[end]}-old")
        if not ends_phrase(line, end + 1):
            return Form(end + 1, f"{amount.written()}-{line[end]}")
    may_be_year = re.fullmatch("1[1-9][0-9]{2}|20[0-9]{2}", amount.figure) and (
        line[at] not in ("one", "a") or line[at - 1] in _BEFORE_YEAR
    )
    is_plain = (may_be_year and not is_counted(line[end])) or is_labelled(line, at, end)
    return Form(end, amount.written(grouped=not is_plain))


def _amount(line: Line, at: int) -> _Amount | None:
    if re.fullmatch(r"[0-9]{1,15}\.[0-9]+", line[at]):
        return _scaled(line, line[at], at + 1)
    if line[at] == "point":
        is_noun = line[at - 1] in DETERMINERS or is_numeric(line[at - 1])
        amount = None if is_noun else _decimal(line, "0", at)
        return amount if amount and _has_unit(line, amount) else None
    spelt = at
    while line[spelt] in DIGITS:
        spelt += 1
    if (spelt > at + 1 or line[at] in ZEROS) and line[spelt] == "point":
        return _decimal(line, "".join(DIGITS[word] for word in line.tokens[at:spelt]), spelt)
    if not (number := _whole(line, at)):
        return None
    value, end = number
    if decimal := _decimal(line, str(value), end):
        return decimal
    has_half = line.says(end, "and", "a", "half") and line[end - 1] not in MULTIPLIERS
    if has_half and _has_unit(line, half := _scaled(line, f"{value}.5", end + 3)):
        return half
    size = SCALES.get(line[end - 1], 0)
    if size > 1000 and value < 1000 * size:
        return _Amount(str(value // size), line[end - 1], end)
    return _Amount(str(value), "", end)


def _whole(line: Line, at: int) -> Number | None:
    """A model may put a mark into a number, above all where the speaker paused."""
    if not (number := whole(line, at)):
        return None
    if line[at - 1] == "between" and line[number.end] != "and":
        return whole(line, at, with_and=False)
    longer = whole(line, at, across_marks=True)
    if longer and longer != number and line[at - 1] not in _BEFORE_YEAR:
        has_hundreds = line[number.end - 1] in SCALES and longer.value - number.value >= 100
        has_sign = line[longer.end].removesuffix("s") in _SIGNS
        if has_sign or (line[number.end] == COMMA and (has_hundreds or line.is_mark(longer.end))):
            return longer
    return number


def _decimal(line: Line, units: str, at: int) -> _Amount | None:
    """From the word "point" on. There may be several, as in a version."""
    figure, end = units, at
    while line[end] == "point":
        first = after = end + 1 + (line[end + 1] == COMMA and line[end + 2] in ZEROS)
        while line[after] in DIGITS:
            after += 1
        decimals = "".join(DIGITS[word] for word in line.tokens[first:after])
        if line[first + 1] == "hundred" and (number := whole(line, first)) and number.value < 1000:
            decimals, after = str(number.value), number.end
        elif not decimals and (pair := below_hundred(line, first)):
            decimals, after = str(pair.value), pair.end
        if not decimals:
            break
        figure, end = f"{figure}.{decimals}", after
    return _scaled(line, figure, end) if end > at else None


def _scaled(line: Line, figure: str, end: int) -> _Amount:
    return _Amount(figure, line[end], end + 1) if line[end] in SCALES else _Amount(figure, "", end)


def _has_unit(line: Line, amount: _Amount) -> bool:
    word = line[amount.end]
    is_sign = word.removesuffix("s") in _SIGNS or bool(_percent(line, amount.end))
    return bool(amount.scale) or is_sign or word in MEASURES or word == "seconds"


def _doubt(line: Line, at: int, amount: _Amount) -> int | None:
    """Where the words end that could mean something else than the amount."""
    end, word = amount.end, line[amount.end]
    is_fraction = word in _PARTS or (word in ORDINALS and word not in ("first", "second"))
    if is_fraction and not (word.startswith(("quarter", "half")) and len(amount.figure) > 1):
        return end + 1
    if is_numeric(word) or word in DECADES or (word in ZEROS and is_numeric(line[end + 1])):
        return run_end(line, end - 1)
    is_counted_part = line[end + 1] in ("a", *SMALL) and line[end + 2] in (*_PARTS, "third")
    if word == "and" and is_counted_part:
        return run_end(line, end + 2)
    if line[at] == "a" and (line[at - 1] in _PARTS or line[at - 1] == "of"):
        return end if line.follows(at, _PARTS | ORDINALS.keys(), 2) else None
    if line.says(at - 1, "at", "one", "point") and "." in amount.figure:
        return None if _has_unit(line, amount) or line.is_mark(end) else end
    if (
        amount.figure.isdigit()
        and 0 < int(amount.figure) % 10**6 < 100 < int(amount.figure) / 10**3
    ):
        return None if _has_unit(line, amount) else end  # "One million two" may be 1.2 million.
    if amount.figure.count(".") > 1 and end - at > 3 * amount.figure.count("."):
        return end  # These are two decimals, and no version.
    if line.is_mark(end) and end < len(line):
        longer = whole(line, at, across_marks=True)
        if longer and longer.end > end and line[at - 1] not in _BEFORE_YEAR:
            return run_end(line, longer.end - 1)
        if SMALL.get(line[end - 1], 0) >= 20 and 0 < SMALL.get(line[end + 1], 0) < 10:
            is_list = line[end + 2] in MULTIPLIERS or line[end + 2] == "point"
            return None if is_list or is_counted(line[end + 2]) else run_end(line, end + 1)
    return None


def _percent(line: Line, at: int) -> int:
    """How many tokens say "percent" here."""
    return 1 if line[at] == "percent" else 2 * line.says(at, "per", "cent")


def _with_sign(line: Line, at: int, amount: _Amount) -> Form | None:
    end = amount.end
    if size := _percent(line, end):
        return Form(end + size, f"{amount.written()}%")
    if not (sign := _SIGNS.get(line[end].removesuffix("s"))):
        return None
    cents = _cents(line, end + 1) if amount.figure.isdigit() and not amount.scale else None
    has_pence = cents and (line[cents.end - 1] in _COINS or cents.value >= _OUNCES)
    if sign == "£" and not (has_pence or line.follows(at, _OF_MONEY, 6)):
        return None
    if cents:
        return Form(cents.end, f"{sign}{amount.written()}.{cents.value:02}")
    if is_numeric(line[end + 1]):
        return Form(run_end(line, end + 1), None)
    if re.fullmatch(r"[0-9]+\.[0-9]", amount.figure) and not amount.scale:
        amount = amount._replace(figure=f"{amount.figure}0")
    return Form(end + 1, sign + amount.written())


def _cents(line: Line, at: int) -> Number | None:
    first = at + (line[at] == COMMA)
    first += line[first] == "and"
    if (number := below_hundred(line, first)) and line[number.end] in _COINS:
        return Number(number.value, number.end + 1)
    number = two_digits(line, at)
    return number if number and ends_phrase(line, number.end) else None


def _range(line: Line, at: int, low: _Amount) -> Form | None:
    """In "five to six million dollars", the last words belong to both numbers."""
    link = line[low.end]
    if link not in (*_LINKS, "past") or not (high := _amount(line, low.end + 1)):
        return None
    if max(low.figure.count("."), high.figure.count(".")) > 1:
        return None
    first, second = float(low.figure), float(high.figure)
    is_clock = link == "past" or (link == "to" and first in (10, 20, 25) and first > second)
    if is_clock and second <= 12 and ends_phrase(line, high.end):
        return Form(high.end, None)
    if low.scale or _doubt(line, low.end + 1, high) or link == "past":
        return None
    sizes = [MULTIPLIERS[w] for w in line.tokens[low.end : high.end] if w in MULTIPLIERS]
    if sizes and not high.scale and line[low.end + 1] != "a" and first * max(sizes) < second:
        is_year = 1900 < second < 2100 and second % 100 and not _has_unit(line, high)
        return None if is_year else Form(high.end, None)
    if first >= second or (link == "and" and line[at - 1] != "between"):
        return None
    if high.scale and line[low.end + 1] != "a":
        return Form(high.end, f"{low.written()} {link} {high.written()}")
    signed = _with_sign(line, low.end + 1, high)
    if signed and signed.text and signed.text[0] in _SIGNS.values():
        return Form(low.end, signed.text[0] + low.written())
    is_figure = signed or line[high.end] in MEASURES or not high.is_small
    return Form(low.end, low.figure) if low.is_small and is_figure else None
