"""Amounts of money and fractions in English words. Each function gives the usual reading first."""

import re

from streamdp.language.text.numerals import (
    Words,
    cardinal,
    decimal_readings,
    digit_readings,
    ordinal,
    plural,
    whole_readings,
)

CURRENCIES = {"$": "dollar", "€": "euro", "£": "pound", "₹": "rupee", "¥": "yen", "¢": "cent"}
SCALES = {"k": "thousand", "m": "million", "b": "billion", "t": "trillion"}
"""By the first letter of their abbreviations, as in $5k and £2bn."""
_HUNDREDTHS = {"pound": ("penny", "pence"), "rupee": ("paisa", "paise")}


def units(currency: str) -> str:
    """The plural of the name of a currency's sign."""
    return CURRENCIES[currency] + "s" * (currency != "¥")


def amount_readings(number: str, currency: str, scale: str | None = None) -> list[Words]:
    if scale:
        ways = [(*way, SCALES[scale[0].lower()]) for way in decimal_readings(number)[:2]]
        return [(*way, units(currency)) for way in ways] + ways[:1]
    whole, _, cents = number.partition(".")
    if cents and not (len(cents) == 2 and cents.isdigit()):
        return [(*way, units(currency)) for way in decimal_readings(number)]
    count = int(whole.replace(",", "") or 0)
    unit = CURRENCIES[currency] if count == 1 else units(currency)
    counts = whole_readings(f"{count:,}")
    counts = [way for way in counts if way not in digit_readings(str(count))] or counts[:1]
    if 1100 <= count < 10_000 and count // 100 % 10:  # Such as "twelve hundred fifty".
        counts.append((*cardinal(count // 100), "hundred", *cardinal(count)[4:]))
    counts += [("a",)] * (count == 1)
    if not cents or not int(cents):
        return [(*way, unit) for way in counts] + counts[:1] * bool(cents)
    small = cardinal(int(cents))
    coin = _HUNDREDTHS.get(CURRENCIES[currency], ("cent", "cents"))[int(cents) > 1]
    ways = [(*small, coin)] * (count == 0)
    for way in counts[:3]:
        ways += [(*way, unit, *small), (*way, unit, "and", *small, coin)]
        ways += [(*way, *("oh",) * (cents[0] == "0"), *small), (*way, unit, *small, coin)]
    return ways


def fraction_readings(word: str) -> list[Words]:
    """The ways to say a small fraction, such as 3/4."""
    match = re.fullmatch("([1-9])/([2-9]|10|16)", word)
    if not match or (above := int(match[1])) >= (below := int(match[2])):
        return []
    names = {2: [("half",)], 4: [("quarter",), ("fourth",)]}.get(below, [ordinal(cardinal(below))])
    if above > 1:
        return [cardinal(above) + plural(name) for name in names]
    return [(one, *name) for name in names for one in ("one", "a")] + [("half",)] * (below == 2)
