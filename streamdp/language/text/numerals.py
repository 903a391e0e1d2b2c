"""Numbers in English words. Each function gives the usual reading first."""

import re

Words = tuple[str, ...]

_SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"),
    *("eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen"),
    "nineteen",
)
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
_LONGEST_AMOUNT = 15
_LONGEST_UNGROUPED = 6
"""More digits than this without commas are a code, such as a telephone number."""


def cardinal(number: int, joiner: Words = ()) -> Words:
    """`joiner` is what comes before the last tens and units, as in "a hundred and five"."""
    if number < 20:
        return (_SMALL[number],)
    if number < 100:
        return (_TENS[number // 10 - 2], *(cardinal(number % 10) if number % 10 else ()))
    scale = next(scale for scale in _SCALES if number >= scale)
    count, rest = divmod(number, scale)
    words = (*cardinal(count, joiner), _SCALES[scale])
    return (*words, *(joiner if rest < 100 else ()), *cardinal(rest, joiner)) if rest else words


def one_by_one(digits: str, zero: str = "zero") -> Words:
    return tuple(_SMALL[int(digit)] if int(digit) else zero for digit in digits)


def digit_readings(digits: str) -> list[Words]:
    return [one_by_one(digits), one_by_one(digits, "oh")]


def whole_readings(written: str) -> list[Words]:
    """The ways to say digits, which commas may group."""
    digits = written.replace(",", "")
    code = digit_readings(digits)
    longest = _LONGEST_AMOUNT if "," in written else _LONGEST_UNGROUPED
    if len(digits) > longest or digits[0] == "0":
        return list(dict.fromkeys(code))
    number = int(digits)
    readings = [cardinal(number), cardinal(number, ("and",))]
    if "," not in written:
        if 100 < number < 10_000 and number % 1000:
            is_year = 1100 <= number < 2000 or 2010 <= number < 2100
            readings.insert(0 if is_year else 2, in_pairs(digits))
        readings += code
    if 100 <= number < 200 or number == 1000:
        readings.append(("a", *cardinal(number, ("and",))[1:]))
    return list(dict.fromkeys(readings))


def decimal_readings(written: str) -> list[Words]:
    """The ways to say a number that may have points in it, as 3.14 and 1.2.10 have."""
    whole, *fractions = written.split(".")
    if not fractions:
        return whole_readings(whole)
    if not whole:
        before: Words = ()
    elif len(whole) == 4 and whole[0] != "0":
        before = cardinal(int(whole))  # Not a year.
    else:
        before = whole_readings(whole)[0]
    ways = (one_by_one, lambda digits: one_by_one(digits, "oh"), lambda d: whole_readings(d)[0])
    readings = [
        (*before, *(word for digits in fractions for word in ("point", *way(digits))))
        for way in ways
    ]
    if whole == "0":
        readings.append(readings[0][1:])
    return list(dict.fromkeys(readings))


def clock_readings(hours: int, minutes: int) -> list[Words]:
    if not minutes:
        return [(*cardinal(hours), "o'clock"), cardinal(hours)]
    return [cardinal(hours) + in_pairs(f"{minutes:02}")]


def ordinal(words: Words) -> Words:
    last = words[-1]
    return (
        *words[:-1],
        _ORDINALS.get(last) or (f"{last[:-1]}ieth" if last in _TENS else f"{last}th"),
    )


def plural(words: Words) -> Words:
    last = words[-1]
    return (*words[:-1], f"{last[:-1]}ies" if last in _TENS else last + "e" * (last == "six") + "s")


def in_pairs(digits: str) -> Words:
    """6027 is "sixty twenty seven", 683 "six eighty three", and 5000 "five thousand"."""
    if re.fullmatch("[1-9]000?", digits):
        return cardinal(int(digits))
    odd = len(digits) % 2
    words = one_by_one(digits[:odd], "oh")
    for at in range(odd, len(digits), 2):
        pair = digits[at : at + 2]
        if pair == "00" and at == len(digits) - 2 > 0:
            words += ("hundred",)
        else:
            words += one_by_one(pair, "oh") if pair[0] == "0" else cardinal(int(pair))
    return words
