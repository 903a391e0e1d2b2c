"""Reads pronunciation dictionaries in the forms of CMU Sphinx and Kaldi.

A line is a word, up to four numbers and the phones. The first number is the pronunciation's
probability; the others are Kaldi's silence probabilities, which we have no use for.
"""

import math
import re
from pathlib import Path

from streamdp.errors import InputError
from streamdp.textfile import read_text

Pronunciation = tuple[tuple[str, ...], float]
"""Phones as written, and their log-probability."""

_COMMENT_LINE = re.compile(r"^[ \t]*(?:;;|##|//[ \t]).*", re.MULTILINE)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMBER_STARTS = frozenset("0123456789.+-")


def read_dictionary(path: str | Path) -> dict[str, list[Pronunciation]]:
    """Each word as written, less a suffix like "(2)", with its distinct pronunciations."""
    lines = _lines(read_text(path), path)
    weighted = _has_probabilities(lines)
    dictionary: dict[str, list[Pronunciation]] = {}
    for number, (word, *phones) in lines:
        log_prob = 0.0
        if weighted and phones and _NUMBER.fullmatch(phones[0]):
            log_prob = _log_prob(phones.pop(0), f"{path}, line {number}")
            if len(phones) > 3 and all(map(_NUMBER.fullmatch, phones[:3])):
                del phones[:3]
        if not phones:
            raise InputError(
                f"{path}, line {number}: {word[:60]!r} has no phones; "
                "write a word and then its phones, with spaces between them"
            )
        if word[-1] == ")":
            word = _VARIANT.sub("", word)
        spoken = tuple(phones)
        known = dictionary.setdefault(word, [])
        if not known or all(spoken != other for other, _ in known):
            known.append((spoken, log_prob))
    if not dictionary:
        raise InputError(f"{path} has no pronunciations")
    return dictionary


def _lines(text: str, path: str | Path) -> list[tuple[int, tuple[str, ...]]]:
    """The number and the fields of each line that holds more than a comment."""
    if re.search(r"^\\data\\", text, re.MULTILINE):
        raise InputError(f"{path} is a language model, not a pronunciation dictionary")
    text = _COMMENT_LINE.sub("", text)
    if "#" in text:
        # "#sharp-sign" is a word of the CMU dictionary, and "#1" a marker that Kaldi appends.
        text = re.sub(r"(?:^[ \t]*#(?!\S)|(?<=\S)[ \t]+#).*", "", text, flags=re.MULTILINE)
    rows = map(tuple, map(str.split, text.split("\n")))
    return [(number, fields) for number, fields in enumerate(rows, 1) if fields]


def _has_probabilities(lines: list[tuple[int, tuple[str, ...]]]) -> bool:
    """Phones may be digits too (X-SAMPA has 1, 2 and 9), so one bare integer proves nothing."""
    seconds = [f[1] for _, f in lines if len(f) > 1 and f[1][0] in _NUMBER_STARTS]
    numbers = list(filter(_NUMBER.fullmatch, seconds))
    if not all(map(str.isdigit, numbers)):
        return True
    return len(numbers) == len(lines) and set(numbers) <= {"0", "1"}


def _log_prob(field: str, place: str) -> float:
    probability = float(field.replace(",", "."))
    if not 0 < probability <= 1.001:  # Sums are rounded.
        raise InputError(f"{place}: the probability {field[:20]} must be above 0 and at most 1")
    return math.log(min(probability, 1.0))
