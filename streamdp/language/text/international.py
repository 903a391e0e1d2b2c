"""How a written word is read aloud in a language other than English.

Letters stand as they are. Numbers are spelt out where the language has rules for that, and
otherwise stay digits.
"""

import re
import unicodedata
from decimal import Decimal
from functools import cache
from itertools import islice

from streamdp.language.text.languages import lowered, primary
from streamdp.language.text.numbers import CURRENCIES, UNITS, Numbers, numbers_in
from streamdp.language.text.numerals import Words
from streamdp.language.text.scripts import is_mark, joined
from streamdp.language.text.spoken import MAX_READINGS, likeliest

_SIGN = "|".join(map(re.escape, [*UNITS, *CURRENCIES]))
_NUMBER = r"[0-9]+(?:[.,'][0-9]+)*"
_PIECE = re.compile(
    rf"""(?P<minus>(?<![0-9A-Za-z\u00c0-\u052f])-)?(?P<before>{_SIGN})?(?P<number>{_NUMBER})
      (?:(?P<after>{_SIGN}) | (?P<ending>[-.:']?[^\W\d_]{{1,5}}(?!\w)|\.$))?
    | (?P<sign>{_SIGN})
    | (?P<other>(?:(?!{_SIGN})[^0-9-])+)""",
    re.VERBOSE,
)
_SPACED_SIGN = re.compile(rf"(?<=\d)[^\S\n](?={_SIGN})|(?<![\d ])( ?(?:{_SIGN}))[^\S\n](?=\d)")
_NARROW_GAP, _ANY_GAP = "[\u00a0\u2009\u202f]", "[ \u00a0\u2009\u202f]"
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F) if code != 0xFF0C} | dict(
    str.maketrans(dict(zip("’‘ʼ´`−￥٪٫٬", "'''''-¥%.,", strict=True)) | {"℃": "°C"})
)
"""The Chinese comma is left out: it never groups digits."""
_JOINERS = "\u200c\u200d"
"""Invisible, but part of the spelling in Persian and in India's scripts."""
_LONGEST_AMOUNT, _LONGEST_UNGROUPED = 15, 7
_YEARS = range(1100, 2100)
_YEARS_IN_HUNDREDS = ("af", "da", "de", "fo", "is", "lb", "nb", "nl", "nn", "no", "sv")
"""Elsewhere a year is usually read like any other number."""
_DOTTED_ORDINALS = "bs cs da de et fi fo hr hu is lb lv nb nn no pl sk sl sr tr"
_GERMAN_ENDINGS = dict.fromkeys(("der", "die", "das"), "e") | dict.fromkeys(
    ("am", "beim", "dem", "den", "des", "im", "vom", "zum", "zur"), "en"
)
"""The ending that an ordinal has after each of these words."""


class Reader:
    def __init__(self, language: str) -> None:
        self._language, self._code = language, primary(language)
        self._numbers = numbers_in(language)
        self._has_dotted_ordinals = self._code in _DOTTED_ORDINALS.split()

    def readings(self, word: str, most: int = MAX_READINGS) -> list[Words]:
        """The likeliest ways to say it, the usual one first, in words of lower case."""
        choices = [self._piece(match, most) for match in _PIECE.finditer(_plain(word))]
        ways = (self._words(parts) for parts in islice(likeliest(choices), most))
        return list(dict.fromkeys(filter(None, ways)))

    def prepared(self, passage: str) -> str:
        """Prose in which each word can be read by itself: "10 000 %" is one, and "am 3. Mai" has
        its ordinal spelt out."""
        if not (numbers := self._numbers):
            return passage
        gap = _ANY_GAP if numbers.decimal_sign == "," else _NARROW_GAP
        grouped = rf"(?<![\d.,])\d{{1,3}}(?:{gap}\d{{3}})+(?!\d)"
        passage = re.sub(grouped, lambda match: re.sub(gap, "'", match[0]), passage)
        words = _SPACED_SIGN.sub(r"\1", passage).split()
        for at in range(len(words) - 1 if self._has_dotted_ordinals else 0):
            if re.fullmatch(r"[0-9]{1,3}\.", words[at]):
                before = words[at - 1].lower() if at and self._code == "de" else ""
                ending, after = _GERMAN_ENDINGS.get(before, ""), words[at + 1].rstrip(".,")
                if ending or after[:1].islower() or after.lower() in numbers.months:
                    forms = numbers.ordinals(int(words[at][:-1]))
                    words[at] = next((f for f in forms if f.endswith(ending)), words[at][:-1])
        return " ".join(words)

    def _words(self, parts: tuple[str, ...]) -> Words:
        text = lowered(" ".join(parts).translate(_PLAIN_FORMS), self._language)
        kept = (
            sign if sign.isalnum() or is_mark(sign) or sign in f"'{_JOINERS}" else " "
            for sign in text
            if unicodedata.category(sign) != "Cf" or sign in _JOINERS
        )
        words = (word.strip("'") for word in "".join(kept).split() if any(map(str.isalnum, word)))
        return tuple(joined(words).split())

    def _piece(self, match: re.Match[str], most: int) -> list[str]:
        if not (numbers := self._numbers) or match["other"]:
            return [match[0]]
        if match["sign"]:
            counts = Decimal(5), Decimal(1), Decimal(2)  # Which one it follows is not known here.
            return [" ".join(w) for count in counts for w in numbers.around(match["sign"], count)]
        ending = match["ending"] or ""
        is_year = match.string.startswith("年", match.end("number")) and self._code != "ja"
        sign = match["before"] or match["after"]
        amount, ways = self._number(match["number"], most, is_year, is_amount=bool(sign))
        if sign:
            frames = numbers.around(sign, amount)
            ways = [f"{before} {way} {after}" for way in ways for before, after in frames]
        ways = [f"{numbers.minus * bool(match['minus'])} {way} {ending}" for way in ways]
        if not (ending and match["number"].isdigit() and amount < 10_000):
            return ways
        if ending != ".":
            return self._with_ending(numbers, int(amount), ending) or ways
        ordinals = numbers.ordinals(int(amount)) if self._has_dotted_ordinals and most > 1 else []
        return ways[:1] + ordinals + ways[1:]  # It may be only the end of a sentence.

    def _with_ending(self, numbers: Numbers, number: int, ending: str) -> list[str]:
        """The ordinals that 1er, 2.ª or 3-го may stand for. In 5s and 10m the letter is a unit."""
        letters = unicodedata.normalize("NFKC", ending.lstrip("-.:'"))
        is_attached = ending[0].isalpha()
        if is_attached and (
            self._has_dotted_ordinals or (len(letters) == 1 and letters not in "aeo")
        ):
            return []
        return [form for form in numbers.ordinals(number) if form.endswith(letters)]

    def _number(
        self, written: str, most: int, is_year: bool = False, is_amount: bool = False
    ) -> tuple[Decimal, list[str]]:
        """Its value and its readings. Of a date or a version, the parts are read in turn."""
        numbers = self._numbers
        assert numbers
        point, group = (",", "[.']") if numbers.decimal_sign == "," else (r"\.", "[,']")
        grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}"
        match = re.fullmatch(rf"({grouped}|[0-9]+)(?:{point}([0-9]+))?", written)
        if not (match := match or re.fullmatch(r"([0-9]+)\.([0-9]+)", written)):
            parts = (part.lstrip("0") or "0" for part in re.split("[.,']", written))
            return Decimal(0), [" ".join(self._number(p, 1)[1][0] for p in parts)]
        digits, decimals = re.sub("[^0-9]", "", match[1]), match[2]
        is_grouped, singly = digits != match[1], numbers.one_by_one(digits)
        longest = _LONGEST_AMOUNT if is_grouped or is_amount else _LONGEST_UNGROUPED
        is_code = len(digits) > longest or (digits[0] == "0" and len(digits) > 1)
        value = 0 if is_code else int(digits)
        ways = [singly] if is_code else numbers.cardinals(value, most) or [singly]
        if decimals:
            tails = [numbers.one_by_one(decimals)]
            if decimals[0] != "0" and len(decimals) <= 3:
                tails += numbers.cardinals(int(decimals), 1)
            said = [f"{ways[0]} {word} {tail}" for word in (numbers.point, "") for tail in tails]
            return Decimal(f"{value}.{decimals[:3]}"), said
        if is_grouped or is_amount:
            return Decimal(value), ways
        years = numbers.years(value) if value in _YEARS else []
        first = years if is_year or self._code in _YEARS_IN_HUNDREDS else []
        return Decimal(value), list(dict.fromkeys([*first, ways[0], *years, singly, *ways[1:]]))


@cache
def reader_for(language: str) -> Reader:
    return Reader(language)


def _plain(word: str) -> str:
    """With ASCII for other scripts' digits, and for wide and curly signs."""
    word = unicodedata.normalize("NFC", word).translate(_PLAIN_FORMS)
    return re.sub(r"\d", lambda digit: str(int(digit[0])), word)
