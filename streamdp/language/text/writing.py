"""Writes spoken English words by simple rules: "twelve percent in march" is "12% in march".

Each spoken word gets a share of the written text. Where several are written as one, the first has
all of it and the others have an empty string.
"""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import pairwise

from streamdp.language.text.languages import is_english, uppered
from streamdp.language.text.numerals import cardinal, ordinal
from streamdp.language.text.scripts import full_stop

_STOPS = ".?!。？！؟।។။།"

_SMALL = {cardinal(n)[0]: n for n in (*range(20), *range(20, 100, 10))}
_ORDINALS = {ordinal((word,))[0]: n for word, n in _SMALL.items() if n}
_DIGITS = {word: str(n) for word, n in _SMALL.items() if n < 10} | {"oh": "0"}
_SCALES = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
_UNITS = {"percent": "{}%", "dollars": "${}", "euros": "€{}"}
_IN_NUMBERS = {*_SMALL, *_DIGITS, *_SCALES, "hundred", "and", "point"}
_SHORTEST_CODE = 3
"""So many single digits in a row are written as one number."""
_NAMES = """monday tuesday wednesday thursday friday saturday sunday january february april june
july september october november december english i i'm i'll i've i'd"""
_SPELLINGS = {word: word.capitalize() for word in _NAMES.split()} | {
    "mister": "Mr.",
    "mr": "Mr.",
    "missus": "Mrs.",
    "mrs": "Mrs.",
    "dr": "Dr.",
}
_TITLES = ("Mr.", "Mrs.", "Ms.", "Dr.", "St.")
_QUESTION = re.compile(
    r"(?:(?:what|where|when|why|who|how(?: many| much| long)?) "
    r"(?:is|are|was|were|do|does|did|can|could|will|would|should)\b|what's|where's"
    r"|(?:is|are|was|were|do|does|did|can|could|will|would|should) "
    r"(?:you|i|we|he|she|they|there)\b)"
)
_PARTS = re.compile(
    r"""([\s"“‘'(\[¿¡「『（《]*)(.*?)([\s"”’)\].,;:!?…—。，、；：！？」』）》؟،।។။།-]*)""",
    re.DOTALL,
)


def write(words: Sequence[str]) -> list[str]:
    """The shares of words from inside a sentence."""
    if _SMALL.keys().isdisjoint(words):
        return [_SPELLINGS.get(word, word) for word in words]
    shares: list[str] = []
    while (at := len(shares)) < len(words):
        found = _number(words, at) if words[at] in _SMALL else None
        text, end = found or (_SPELLINGS.get(words[at], words[at]), at + 1)
        shares += [text, *[""] * (end - at - 1)]
    return shares


def rewrite(words: Sequence[str], old: Sequence[str], old_shares: Sequence[str]) -> list[str]:
    """The shares of `words`, which keep those of an older sentence wherever the two agree."""
    shares = list(words)
    kept = SequenceMatcher(None, old, words, autojunk=False).get_matching_blocks()
    for first, at, size in kept[:-1]:
        starts = [n for n in range(first, first + size + 1) if n == len(old) or old_shares[n]]
        for start, end in pairwise(starts):
            shares[at + start - first : at + end - first] = old_shares[start:end]
    if shares and old and old_shares[0][:1].isupper():
        shares[0] = capitalised(shares[0])
    return marked(shares, split(next(filter(None, reversed(old_shares)), ""))[2])


def settled(words: Sequence[str]) -> int:
    """How many leading words keep their shares, whatever words come after the last."""
    count = len(words)
    while count and words[count - 1] in _IN_NUMBERS:
        count -= 1
    return next((at for at in range(count, len(words)) if words[at] in _SMALL), len(words))


def split(share: str) -> tuple[str, str, str]:
    """The punctuation before a written word, the word, and the punctuation after it."""
    if share.isalnum():
        return "", share, ""
    match = _PARTS.fullmatch(share)
    assert match
    before, core, after = match.groups()
    if after[:1] == "." and (f"{core}." in _TITLES or re.fullmatch(r"(?:[^\W\d]\.)+[^\W\d]", core)):
        return before, f"{core}.", after[1:]
    return before, core, after


def capitalised(share: str, language: str | None = None) -> str:
    """A word with a capital of its own, such as "iPhone", stays as it is."""
    before, core, after = split(share)
    return before + uppered(core[:1], language) + core[1:] + after if core.islower() else share


def has_stop(mark: str) -> bool:
    return any(stop in mark for stop in _STOPS)


def ends_sentence(share: str) -> bool:
    return has_stop(split(share)[2])


def with_mark(share: str, mark: str) -> str:
    """With `mark` in place of the punctuation after the word."""
    before, core, _ = split(share)
    if core.startswith("[") or share.endswith("]"):
        return share  # A marker such as [unk] is no part of a sentence.
    return before + core + (mark.removeprefix(".") if core.endswith(".") else mark)


def marked(shares: Sequence[str], mark: str) -> list[str]:
    """With `mark` as the punctuation after the last word."""
    shares = list(shares)
    for at in reversed(range(len(shares))):
        if shares[at]:
            shares[at] = with_mark(shares[at], mark)
            break
    return shares


def stop_for(words: Sequence[str], language: str | None = None) -> str:
    """The mark at the end of a sentence of these words."""
    if is_english(language) and _QUESTION.match(" ".join(words[:4])):
        return "?"
    return full_stop(words)


def _number(words: Sequence[str], start: int) -> tuple[str, int] | None:
    """The number that starts here, and where it ends. One below ten stays a word if it is alone."""
    digits = _digits(words, start)
    if len(digits) >= _SHORTEST_CODE:
        return digits, start + len(digits)
    if year := _year(words, start):
        return year
    value, end = _whole(words, start)
    if value % 10 == 0 and value >= 20 and 0 < _ORDINALS.get(_word(words, end), 0) < 10:
        value += _ORDINALS[words[end]]
        return f"{value:,}" + {1: "st", 2: "nd", 3: "rd"}.get(value % 10, "th"), end + 1
    text, scale = f"{value:,}" if value >= 10_000 else str(value), ""
    if _word(words, end) == "point" and (fraction := _digits(words, end + 1)):
        text, end = f"{text}.{fraction}", end + 1 + len(fraction)
        if _word(words, end) in _SCALES:
            scale, end = f" {words[end]}", end + 1
    elif (size := _SCALES.get(words[end - 1], 0)) > 1000 and value < 1000 * size:
        text, scale = str(value // size), f" {words[end - 1]}"
    if unit := _UNITS.get(_word(words, end)):
        return unit.format(text) + scale, end + 1
    return None if end == start + 1 and value < 10 else (text + scale, end)


def _word(words: Sequence[str], at: int) -> str:
    return words[at] if at < len(words) else ""


def _digits(words: Sequence[str], start: int) -> str:
    digits = ""
    while digit := _DIGITS.get(_word(words, start + len(digits))):
        digits += digit
    return digits


def _year(words: Sequence[str], start: int) -> tuple[str, int] | None:
    """As in "nineteen oh five" and "twenty twenty two"."""
    century = _SMALL[words[start]]
    if not 15 <= century <= 20:
        return None
    if _word(words, start + 1) == "oh" and 0 < _SMALL.get(_word(words, start + 2), 0) < 10:
        return f"{century}0{_SMALL[words[start + 2]]}", start + 3
    rest, end = _below_hundred(words, start + 1)
    is_amount = _word(words, end) in (*_SCALES, *_UNITS, "hundred", "point")
    return (f"{century}{rest}", end) if rest >= 10 and not is_amount else None


def _below_hundred(words: Sequence[str], at: int) -> tuple[int, int]:
    if (value := _SMALL.get(_word(words, at))) is None:
        return 0, at
    units = _SMALL.get(_word(words, at + 1), 0)
    return (value + units, at + 2) if value >= 20 and 0 < units < 10 else (value, at + 1)


def _group(words: Sequence[str], at: int) -> tuple[int, int]:
    value, end = _below_hundred(words, at)
    if not value or _word(words, end) != "hundred":
        return value, end
    rest, after = _below_hundred(words, end + 1 + (_word(words, end + 1) == "and"))
    return (100 * value + rest, after) if rest else (100 * value, end + 1)


def _whole(words: Sequence[str], start: int) -> tuple[int, int]:
    total, (value, end), last = 0, _group(words, start), 10**15
    while value and (size := _SCALES.get(_word(words, end), last)) < last:
        total, last, end = total + value * size, size, end + 1
        value, after = _group(words, end + (_word(words, end) == "and"))
        if _SCALES.get(_word(words, after), 0) >= last:
            value = 0  # Another number begins here.
        end = after if value else end
    return total + value, end
