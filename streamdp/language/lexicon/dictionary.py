"""Reads pronunciation dictionaries in the forms of CMU Sphinx and Kaldi.

A line is a word, up to four numbers and the phones. The first number is the pronunciation's
probability; the others are Kaldi's silence probabilities, which we have no use for.
"""

import math
import re
from pathlib import Path

from streamdp.errors import InputError
from streamdp.system.textfile import read_text

Entry = tuple[tuple[str, ...], float]
"""Phones as written, and their log-probability."""

# "#sharp-sign" is a word of the CMU dictionary, and "#1" a marker that Kaldi puts after the phones.
_COMMENT = re.compile(r"(?:^[ \t]*(?:;;|##|(?:#|//)(?!\S))|(?<=\S)[ \t]+#).*", re.MULTILINE)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


def read_dictionary(path: str | Path) -> dict[str, list[Entry]]:
    """Each word as written, less a suffix like "(2)", with its distinct pronunciations."""
    text = _without_comments(read_text(path))
    if "\\1-grams:" in text:
        raise InputError(f"{path} is a language model, not a pronunciation dictionary")
    weighted = _has_probabilities(text)
    dictionary: dict[str, list[Entry]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not (phones := line.split()):
            continue
        word, log_prob = phones.pop(0), 0.0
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


def _without_comments(text: str) -> str:
    if any(mark in text for mark in ("#", ";;", "//")):
        return _COMMENT.sub("", text)
    return text


def _has_probabilities(text: str) -> bool:
    """Phones may be digits too (X-SAMPA has 1, 2 and 9), so one bare integer proves nothing."""
    if not re.search(r"[ \t][-+.]?[0-9]", text):
        return False
    seconds = [fields[1] for fields in map(str.split, text.split("\n")) if len(fields) > 1]
    numbers = list(filter(_NUMBER.fullmatch, seconds))
    if not all(map(str.isdigit, numbers)):
        return True
    return len(numbers) == len(seconds) and set(numbers) <= {"0", "1"}


def _log_prob(field: str, place: str) -> float:
    probability = float(field.replace(",", "."))
    if not 0 < probability <= 1.001:  # Sums are rounded.
        raise InputError(f"{place}: the probability {field[:20]} must be above 0 and at most 1")
    return math.log(min(probability, 1.0))
