"""How a written word is read aloud: "B12" is "b twelve" or "b one two"."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from streamdp.language.text import amounts, codes, dates, numerals
from streamdp.language.text.amounts import CURRENCIES
from streamdp.language.text.numerals import Words

MAX_CHARACTERS = 80
MAX_READINGS = 12
_MIXTURES = 6
"""How many combinations of the readings of a word's pieces are kept."""
_LONGEST_INITIALISM = 5

SIGNS: dict[str, tuple[str, ...]] = {
    "&": ("and",),
    "+": ("plus",),
    "@": ("at",),
    "%": ("percent",),
    "#": ("number", "sharp", "hash"),
    "=": ("equals",),
    "°": ("degrees",),
}
_APOSTROPHES = str.maketrans(dict.fromkeys("’‘ʼ´`", "'"))
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–−", "-"))
_FRACTIONS = str.maketrans({"½": " half", "¼": " quarter", "¾": " three quarters"})
_NUMBER = r"(?:[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+|(?<!\w)(?=\.[0-9]))(?:\.[0-9]+)*"
_PIECE = re.compile(
    rf"""(?P<hours>[012]?[0-9]):(?P<minutes>[0-5][0-9])(?![0-9])
    | (?P<currency>[{"".join(CURRENCIES)}])?(?P<number>{_NUMBER})
      (?(currency)(?:(?P<scale>(?i:k|mm|[mbt]n?))(?![^\W_]))?
        | (?:(?P<unit>[{"".join(CURRENCIES)}])(?![0-9])
          | (?P<suffix>(?i:st|nd|rd|th)|'?s)(?![^\W\d_]))?)
    | (?P<letters>[^\W0-9_]+(?:'[^\W0-9_]+)*)
    | (?P<sign>[{"".join(SIGNS)}])
    | (?P<dot>(?<!\.)\.)(?=[^\W\d_]{{2}})
    | (?<=[^\W\d_])(?P<joint>[/_])(?=[^\W\d_])
    | (?P<minus>^[-−])(?=[0-9$€£.])""",
    re.VERBOSE,
)
_DOTTED_TIME = re.compile(r"([1-9]|1[0-2])\.([0-5][0-9])")
_SUM = re.compile(rf"([{''.join(CURRENCIES)}])([0-9]{{1,3}}(?:\.[0-9]{{1,3}})?)")
_RANGE = re.compile(r"([$€£]?)([0-9][0-9,.]{0,9})-\1?([0-9][0-9,.]{0,9}%?)")
_HUMPS = re.compile(r"[A-Z]{2,}s$|[A-Z]+(?![a-z])|[A-Z]?[a-z][a-z']*")

Part = TypeVar("Part")


def bare(word: str) -> str:
    """In lower case, with plain apostrophes and without the punctuation around it."""
    if word.isascii() and word.isalpha():
        return word.lower()
    word = unicodedata.normalize("NFC", word).translate(_APOSTROPHES).lower()
    kept = [at for at, sign in enumerate(word) if _is_spoken(sign)]
    if not kept:
        return word
    before = word[: kept[0]]
    is_read = before == "." or (before in ("-", "−") and word[kept[0]].isdigit())  # .NET and -5
    return word[0 if is_read else kept[0] : kept[-1] + 1]


def is_initialism(word: str) -> bool:
    """Whether it may be said letter by letter: "SQL" and "APIs", but also "html"."""
    stem = word.removesuffix("'s").removesuffix("s") if word[:2].isupper() else word
    if not (stem.isascii() and stem.isalpha() and 2 <= len(stem) <= _LONGEST_INITIALISM):
        return False
    return stem.isupper() or not re.search("[aeiouy]", stem.lower())


def letter_by_letter(word: str) -> Words:
    """An initialism, spelt out. The capital "A" is the letter, as against the article."""
    letters = [letter.replace("a", "A") for letter in word.replace("'", "").lower()]
    if word[:2].isupper() and word.endswith("s"):
        letters[-2:] = [letters[-2].lower() + "'s"]
    return tuple(letters)


def readings(word: str, is_word: Callable[[str], bool], spell_out: bool = True) -> list[Words]:
    """The likeliest ways to say it, the usual one first, in words of lower case.

    `is_word` tells which runs of letters a dictionary has: "McDonald" stays whole, "getUser" not.
    """
    if len(word) > MAX_CHARACTERS:
        return []
    word = unicodedata.normalize("NFKC", word.translate(_APOSTROPHES).translate(_FRACTIONS))
    word = "".join(sign for sign in word if unicodedata.category(sign) != "Cf")
    if any(unicodedata.category(sign)[0] == "M" for sign in word):
        return [(bare(word),)]  # A script that writes its vowels as marks.
    choices = [_piece(match, is_word, spell_out) for match in _PIECE.finditer(word)]
    joined = (sum(parts, ()) for parts in likeliest(choices))
    ways = list(islice(filter(None, joined), _MIXTURES))
    if re.search("[0-9]", word):
        ways = _with_whole_readings(word, ways)
    return list(dict.fromkeys(ways))[:MAX_READINGS]


def readings_in_company(words: Collection[str]) -> dict[str, list[Words]]:
    """Further readings that some words have only beside others of these.

    "May 5" is said "may fifth", and "$5 million" is said "five million dollars".
    """
    plain = {word: bare(word) for word in words}
    found: dict[str, list[Words]] = {}
    months: dict[str, list[Words]]
    months = {w: [(name,)] for w in words if (name := dates.month_named(plain[w]))}
    if months and (days := {w: ways for w in words if (ways := dates.day_readings(plain[w]))}):
        found.update(months | days)
    scales = [word for word in words if plain[word] in amounts.SCALES.values()]
    sums = {w: match for w in words if scales and (match := _SUM.fullmatch(plain[w]))}
    if sums:
        units = sorted({amounts.units(match[1]) for match in sums.values()})
        found |= {word: numerals.decimal_readings(match[2])[:2] for word, match in sums.items()}
        found |= {word: [(plain[word], unit) for unit in units] for word in scales}
    return found


def likeliest(choices: Sequence[Sequence[Part]]) -> Iterator[tuple[Part, ...]]:
    """One of each: all the first choices, then those that differ in one place, then in two...."""
    if not all(choices):
        return
    level = [(tuple(options[0] for options in choices), 0)]
    yield level[0][0]
    while level:
        earlier, level = level, []
        for chosen, start in earlier:
            for at in range(start, len(choices)):
                for other in choices[at][1:]:
                    level.append(((*chosen[:at], other, *chosen[at + 1 :]), at + 1))
                    yield level[-1][0]


def _is_spoken(sign: str) -> bool:
    return sign in SIGNS or sign in CURRENCIES or unicodedata.category(sign)[0] in "LMN"


def _with_whole_readings(word: str, by_pieces: list[Words]) -> list[Words]:
    """A date, a telephone number or a code is not read as the sum of its pieces."""
    word = word.translate(_DASHES).strip("\"'“”«»()[].,;:!?")
    if as_date := dates.date_readings(word.lower()):
        return as_date + by_pieces
    as_code = codes.code_readings(word)
    if codes.is_telephone(word):
        return codes.telephone_readings(word) + by_pieces[:1] + as_code
    usual = amounts.fraction_readings(word) + by_pieces[:1] + _range_readings(word)
    return usual + dates.yearless_readings(word) + as_code[:3] + by_pieces[1:] + as_code[3:]


def _range_readings(word: str) -> list[Words]:
    """The ways to say what may be a range or a score, such as 10-15, $5-$10 or 3-4%."""
    if not (match := _RANGE.fullmatch(word)):
        return []
    currency, low, high = match[1], match[2], match[1] + match[3]
    ends = [readings(end, lambda letters: False)[0] for end in (low, currency + low, high)]
    return [(*start, "to", *ends[2]) for start in ends[:2]]


def _piece(match: re.Match[str], is_word: Callable[[str], bool], spell_out: bool) -> list[Words]:
    if match["letters"]:
        beside_others = match.end() - match.start() < len(bare(match.string))
        if beside_others and match["letters"].lower() == "a":
            return [("A",), ("a",)]
        return _letters(match["letters"], is_word, spell_out)
    if match["hours"]:
        return numerals.clock_readings(int(match["hours"]), int(match["minutes"]))
    if currency := match["currency"] or match["unit"]:
        return amounts.amount_readings(match["number"], currency, match["scale"])
    if match["number"]:
        ways = numerals.decimal_readings(match["number"])
        if clock := _DOTTED_TIME.fullmatch(match[0]):
            ways += numerals.clock_readings(int(clock[1]), int(clock[2]))
        if not match["suffix"]:
            return ways
        return [(numerals.plural if match["suffix"][-1] == "s" else numerals.ordinal)(ways[0])]
    if match["sign"]:
        return [(name,) for name in SIGNS[match["sign"]]]
    if match["joint"]:
        return [(), ("slash" if match["joint"] == "/" else "underscore",)]
    if match["minus"]:
        return [("minus",), ("negative",)]
    return [("dot",), ()] if match["dot"] else [()]


def _letters(run: str, is_word: Callable[[str], bool], spell_out: bool) -> list[Words]:
    whole, listed = (run.lower(),), is_word(run.lower())
    if is_initialism(run):
        if not spell_out or (listed and not run[:2].isupper()):
            return [whole]
        if listed:
            return [whole, letter_by_letter(run)]
        return [letter_by_letter(run), *([whole] if re.search("[aeiouy]", whole[0]) else [])]
    humps = _HUMPS.findall(run) if run.isascii() and not listed else []
    if len(humps) < 2 or "".join(humps) != run:
        return [whole]
    parts = likeliest([_letters(hump, is_word, spell_out) for hump in humps])
    return [*(sum(words, ()) for words in islice(parts, 2)), whole]
