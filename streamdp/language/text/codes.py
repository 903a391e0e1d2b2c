"""Telephone numbers and other codes in English words. Each function gives the usual reading first.

People keep to one manner through a whole code, so its groups are not mixed freely.
"""

import re
from collections.abc import Callable
from itertools import chain, groupby

from streamdp.language.text.numerals import Words, in_pairs, one_by_one

_TELEPHONE = re.compile(
    r"\+?[0-9]+(?:(?:[-/()]|\)-|-\()[0-9]+)+ | \+?[0-9]+(?:\.[0-9]{2,}){2,} | \+[0-9]+", re.VERBOSE
)
_RANGE = re.compile(r"(?:1[0-9]|20)[0-9]{2}[-/](?:1[0-9]|20)[0-9]{2}|[1-9][0-9]*0-[1-9][0-9]*00")
_LEAST_DIGITS = 7
_CODE = re.compile(r"[A-Za-z0-9]+(?:[-/._][A-Za-z0-9]+)*")
_SEPARATORS = {"-": "dash", "/": "slash", ".": "dot", "_": "underscore"}
_LONGEST_SPELT = 3
"""In a code, a longer run of small letters than this is read as a word."""


def is_telephone(word: str) -> bool:
    """Such as 683-6027, but not 2019-2020 or 500-1000."""
    long = sum(map(str.isdigit, word)) >= _LEAST_DIGITS
    return long and bool(_TELEPHONE.fullmatch(word)) and not _RANGE.fullmatch(word)


def telephone_readings(word: str) -> list[Words]:
    groups = re.findall("[0-9]+", word)
    singly, with_oh = one_by_one, lambda digits: one_by_one(digits, "oh")

    def read(early: Callable[[str], Words], last: Callable[[str], Words]) -> Words:
        return (*chain.from_iterable(map(early, groups[:-1])), *last(groups[-1]))

    def rounded(otherwise: Callable[[str], Words]) -> Callable[[str], Words]:
        """As in "one eight hundred"."""
        return lambda group: (in_pairs if group.endswith("00") else otherwise)(group)

    ways = [read(singly, singly), read(with_oh, with_oh)]
    ways += [read(rounded(digits), rounded(digits)) for digits in (singly, with_oh)]
    ways += [read(rounded(digits), in_pairs) for digits in (with_oh, singly)]
    ways += [read(in_pairs, in_pairs), read(_doubled, _doubled)]
    if word[0] == "+":
        return [("plus", *way) for way in ways] + ways[:2]
    return ways


def code_readings(word: str) -> list[Words]:
    """Sign by sign, of a word with digits and something else, such as XK7-902B."""
    if word.isdigit() or not (_CODE.fullmatch(word) and re.search("[0-9]", word)):
        return []
    if re.fullmatch(r"[0-9]+(\.[0-9]+|(?i:st|nd|rd|th)|s)", word):
        return []
    pieces = re.findall("[0-9]+|[A-Za-z]+|.", word)

    def read(digits: Callable[[str], Words], separators: bool) -> Words:
        words: list[str] = []
        for piece in pieces:
            if piece.isdigit():
                words += digits(piece)
            elif piece in _SEPARATORS:
                words += [_SEPARATORS[piece]] * separators
            elif piece.isupper() or len(piece) <= _LONGEST_SPELT:
                words += piece.lower().replace("a", "A")
            else:
                words.append(piece.lower())
        return tuple(words)

    manners = one_by_one, lambda digits: one_by_one(digits, "oh"), in_pairs
    return [read(digits, separators) for separators in (False, True) for digits in manners]


def _doubled(digits: str) -> Words:
    """As in Britain: 0044 is "double oh double four"."""
    words: Words = ()
    for name, run in groupby(one_by_one(digits, "oh")):
        count = len(list(run))
        doubles = ("double", name) * (count // 2) + (name,) * (count % 2)
        words += ("triple", name) if count == 3 else doubles
    return words
