"""Scripts that are written without spaces, such as Chinese, Japanese and Thai.

Nothing in such a text says where its words end, so each character counts as a word.
"""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

_UNSPACED_BLOCKS = re.compile(
    "["
    "\u0e00-\u0fff"  # Thai, Lao and Tibetan
    "\u1000-\u109f\ua9e0-\ua9ff\uaa60-\uaadf"  # Myanmar and Tai Viet
    "\u1780-\u17ff\u1950-\u19df\u1a20-\u1aaf"  # Khmer, Tai Le, New Tai Lue and Tai Tham
    "\u3005-\u3007\u3021-\u302d\u3031-\u303c"  # Signs of repetition, and numerals
    "\u3040-\u312f\u31a0-\u31bf\u31f0-\u31ff\uff66-\uff9f"  # Kana and Bopomofo
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Han
    "\ua000-\ua48f"  # Yi
    "]"
)
_PUNCTUATION_BLOCKS = re.compile("[\u3001-\u303f\u30a0\u30fb\ufe10-\ufe6f\uff01-\uff65]")
"""Chinese and Japanese punctuation, which has its space built in."""
_DICTATED = re.compile(r" ?\n| [,.?!:;](?!\w)")
"""A line break, or a mark that was dictated after a pause. No space comes before either."""
_LONGEST_WORD = 12
_FULL_STOPS = {"KHMER": "។", "MYANMAR": "။", "TIBETAN": "།"}
_NO_WIDTH = ("Mn", "Me", "Cf")
OPENING_CATEGORIES = ("Ps", "Pi")
_SOUND_MARKS = "\uff9e\uff9f"
"""These marks voice half-width kana. Unicode counts them as letters."""


def is_unspaced(character: str) -> bool:
    """Whether it is a letter, or a mark on a letter, of a script without spaces."""
    if not _UNSPACED_BLOCKS.match(character):
        return False
    category = unicodedata.category(character)
    return category[0] in "LM" or category in ("Nl", "Cn")  # Cn: newer than this Python.


def has_unspaced(text: str) -> bool:
    return not text.isascii() and any(map(is_unspaced, _UNSPACED_BLOCKS.findall(text)))


def is_mark(character: str) -> bool:
    """Whether it combines with the character before it."""
    return unicodedata.category(character)[0] == "M" or character in _SOUND_MARKS


@functools.lru_cache(maxsize=4096)
def columns(text: str) -> int:
    """How wide the text is: East Asian characters count twice, and accents not at all."""
    if text.isascii():
        return len(text)
    letters = (letter for letter in text if unicodedata.category(letter) not in _NO_WIDTH)
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def word_units(text: str) -> list[str]:
    """Splits at spaces, and around each character of a script without them.

    Combining marks and punctuation stay with their word: "用iPhone吗？" is 用, iPhone and 吗？.
    """
    return [unit for run in text.split() for unit in (_units(run) if has_unspaced(run) else [run])]


def longest_words(units: Sequence[str], is_word: Callable[[str], object]) -> list[str]:
    """Joins characters into the longest words that there are, from left to right."""
    words, start = [], 0
    while start < len(units):
        ends = range(min(start + _LONGEST_WORD, len(units)), start + 1, -1)
        runs = ((end, "".join(units[start:end])) for end in ends)
        found = (end for end, run in runs if has_unspaced(run) and is_word(run))
        end = next(found, start + 1)
        words.append("".join(units[start:end]))
        start = end
    return words


def joined(shares: Iterable[str]) -> str:
    """The written text of words' shares. Empty ones are left out."""
    filled = list(filter(None, shares))
    spaced = " ".join(filled)
    if spaced.isascii() and not _DICTATED.search(spaced):
        return spaced
    return filled[0] + "".join(map(lambda a, b: space_between(a, b) + b, filled, filled[1:]))


def space_between(before: str, after: str) -> str:
    """A space, or nothing. Chinese and Japanese have one beside Latin letters, but not digits."""
    if before[-1] == "\n" or _DICTATED.match(f" {after}"):
        return ""
    if _is_wide_punctuation(before[-1]) or _is_wide_punctuation(after[0]):
        return ""
    last, first = _first_letter(reversed(before)), _first_letter(after)
    if _UNSPACED_BLOCKS.match(last) and _UNSPACED_BLOCKS.match(first):
        return ""
    for letter, other in ((last, first), (first, last)):
        if is_unspaced(letter) and letter >= "\u3000" and not other.isalpha():
            return ""
    return " "


def full_stop(words: Sequence[str]) -> str:
    """That of the script in which most of the words are. Thai and Lao have none."""
    unspaced = [word for word in words if has_unspaced(word)]
    if 2 * len(unspaced) < len(words) or not unspaced:
        return "."
    letter = next(filter(is_unspaced, unspaced[-1]))
    return _FULL_STOPS.get(
        unicodedata.name(letter, "").partition(" ")[0], "。" * (letter > "\u3000")
    )


def _units(run: str) -> list[str]:
    units = [""]
    is_open, has_letter = True, False  # Whether a spaced letter may go on with the last unit.
    for character in run:
        category = unicodedata.category(character)
        if is_mark(character):
            pass
        elif is_unspaced(character):
            units += [""] * has_letter
            is_open, has_letter = False, True
        elif category[0] in "LN":
            units += [""] * (not is_open)
            is_open, has_letter = True, True
        elif has_letter and (category in OPENING_CATEGORIES or (category == "Sc" and not is_open)):
            units.append("")
            is_open, has_letter = True, False
        elif has_letter and _is_wide_punctuation(character):
            is_open = False
        units[-1] += character
    return units


def _is_wide_punctuation(character: str) -> bool:
    return bool(_PUNCTUATION_BLOCKS.match(character)) and unicodedata.category(character)[0] == "P"


def _first_letter(characters: Iterable[str]) -> str:
    """Or digit, or nothing. A variation selector belongs to no script, and is passed over."""
    return next((c for c in characters if c.isalnum() or is_unspaced(c)), "")
