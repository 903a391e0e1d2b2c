"""Numbers in the words of other languages than English. Each method gives the usual form first.

The words are those of Unicode's CLDR: its rules for spelling numbers, which unicode-rbnf runs, and
its separators, units and currencies, which Babel holds. That engine is trusted only with whole
numbers. It drops the zeros of Chinese years and gets many fractions wrong, so those are put
together here.
"""

import contextlib
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import cache

from babel import Locale, UnknownLocaleError
from babel.core import get_global
from babel.numbers import get_currency_name, get_decimal_symbol
from babel.units import format_unit
from unicode_rbnf import RbnfEngine
from unicode_rbnf.engine import RbnfError, RbnfSpecialRule, TextRulePart

from streamdp.language.text.languages import primary
from streamdp.language.text.scripts import has_unspaced

UNITS = {"%": "concentr-percent", "°C": "temperature-celsius", "°": "angle-degree"}
CURRENCIES = {
    "€": ("EUR",),
    "$": ("USD", "CAD"),
    "£": ("GBP", "EGP"),
    "¥": ("JPY",),
    "₹": ("INR", "PKR"),
    "₽": ("RUB", "BYN"),
    "₩": ("KRW", "KPW"),
    "₺": ("TRY", "ITL"),
    "฿": ("THB",),
}
"""People say "dollars", which is the word that the names of two such currencies share."""

_MISSPELT = ("ga", "lo", "lt", "my", "zu")
"""The engine gets these wrong: Lithuanian 100,000 is "a hundred", and Lao's zero is in Thai."""
_CHINESE = ("zh", "yue")
_USUAL_RULES = dict.fromkeys(_CHINESE, "spellout-cardinal") | {"ko": "spellout-cardinal-sinokorean"}
_UNSPOKEN_RULES = re.compile("financial|verbose|days|year|digits")
_POINTS = {"ja": "点"}
_PERCENT = {"百分之": ("zh", "yue"), "퍼센트": ("ko",), "بالمئة": ("ar",)}
"""For these CLDR has the sign that is written, and not the word."""
_MOST_FORMS = 50
_YUAN = "元"


class Numbers:
    def __init__(self, engine: RbnfEngine, locale: Locale, code: str) -> None:
        self._engine, self._locale, self._code = engine, locale, code
        self.decimal_sign = "," if get_decimal_symbol(locale) == "," else "."
        self.months = {
            name.lower()
            for context in ("format", "stand-alone")
            for name in locale.months[context]["wide"].values()
        }
        public = [name for name, rules in engine.rulesets.items() if not rules.is_private]
        spoken = [name for name in public if not _UNSPOKEN_RULES.search(name)]
        usual = _USUAL_RULES.get(code, "spellout-numbering")
        self._cardinals = [usual, *(name for name in spoken if "ordinal" not in name)]
        self._ordinals = sorted(
            (name for name in spoken if "ordinal" in name),
            key=lambda name: (not name.endswith(("ordinal", "ordinal-masculine")), len(name)),
        )
        self._digits = [self.cardinals(digit, 1)[0] for digit in range(10)]
        self._gap = "" if has_unspaced(self._digits[1]) else " "
        self.minus = self.cardinals(-7, 1)[0].replace(self._digits[7], "")
        self.point = _POINTS.get(code) or self._find_point()
        """The word between a number and its decimals."""

    def cardinals(self, number: int, most: int = _MOST_FORMS) -> list[str]:
        """The number in words, in each gender and case."""
        return self._spelt(number, self._cardinals, most)

    def ordinals(self, number: int) -> list[str]:
        """Some languages have no rules for them."""
        return self._spelt(number, self._ordinals)

    def years(self, number: int) -> list[str]:
        if self._code in (*_CHINESE, "ja"):
            return [self.one_by_one(str(number))]
        return self._spelt(number, ["spellout-numbering-year"])

    def one_by_one(self, digits: str) -> str:
        return self._gap.join(self._digits[int(digit)] for digit in digits)

    def around(self, sign: str, amount: Decimal) -> list[tuple[str, str]]:
        """The words before and after an amount of one of the `UNITS` or `CURRENCIES`."""
        for word, codes in _PERCENT.items():
            if sign == "%" and self._code in codes:
                return [(word, "") if self._code in _CHINESE else ("", word)]
        if sign in UNITS:
            text = format_unit(amount, UNITS[sign], "long", "0", self._locale)
            before, *_, after = (
                re.split(r"[0-9]+", text) if re.search("[0-9]", text) else ("", text)
            )
            return [(before, after)]
        if sign == "¥" and self._code in _CHINESE:
            return [("", _YUAN)]
        names = [get_currency_name(code, amount, self._locale) for code in CURRENCIES[sign]]
        first, last = (re.split("[ -]", name.lower()) for name in (names[0], names[-1]))
        shared = " ".join(word for word in first if word in last)
        return [("", name) for name in (shared, names[0]) if name]

    def _spelt(self, number: int, rulesets: Iterable[str], most: int = _MOST_FORMS) -> list[str]:
        forms: dict[str, None] = {}
        for name in rulesets:
            with contextlib.suppress(RbnfError):
                form = self._engine.format_number(number, ruleset_names=[name]).text
                forms |= {} if re.search("[0-9]", form) else {form: None}
            if len(forms) == most:
                break
        return list(forms)

    def _find_point(self) -> str:
        for name in self._cardinals:
            rule = self._engine.rulesets[name].special_rules.get(RbnfSpecialRule.IMPROPER_FRACTION)
            parts = rule.parts if rule else []
            if word := "".join(p.text for p in parts if isinstance(p, TextRulePart)).strip():
                return word
        return ""


@cache
def numbers_in(tag: str) -> Numbers | None:
    """None if they cannot be spelt in this language."""
    code, *subtags = tag.split("-")
    likely = get_global("likely_subtags")
    implied = next((likely[n] for s in subtags if (n := f"{code}_{s}") in likely), "").split("_")
    code = "no" if code == "nb" else code
    names = [*(f"{code}_{subtag}" for subtag in subtags + implied[1:2]), code]
    supported = RbnfEngine.get_supported_languages()
    if code in _MISSPELT or not (name := next((n for n in names if n in supported), None)):
        return None
    for identifier in (tag, primary(tag)):
        with contextlib.suppress(UnknownLocaleError, ValueError):
            locale = Locale.parse(identifier, sep="-")
            return Numbers(RbnfEngine.for_language(name), locale, code)
    return None
