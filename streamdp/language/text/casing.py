"""Words from a model that writes its own capitals and punctuation."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from streamdp.language.text.languages import lowered
from streamdp.language.text.scripts import OPENING_CATEGORIES, is_mark
from streamdp.language.text.spoken import bare


@lru_cache(4096)
def plain_word(written: str, language: str | None = None) -> str:
    """In lower case and without the punctuation around it. Empty if it has no letter or digit."""
    word = "".join(written.split())
    return bare(lowered(word, language)) if any(map(str.isalnum, word)) else ""


def written_shares(
    words: Sequence[str], texts: Sequence[str], language: str | None = None
) -> list[str]:
    """Each word's share of the written text, from what the model wrote for it.

    A word that the user spelt otherwise keeps that spelling, inside the model's punctuation.
    """
    shares: list[str] = []
    for word, text in zip(words, texts, strict=True):
        letters = [at for at, sign in enumerate(text) if sign.isalnum() or is_mark(sign)]
        first, end = (letters[0], letters[-1] + 1) if letters else (len(text), len(text))
        closing, opening = _divided(text[:first])
        if shares:  # Otherwise it belongs to a final that has been sent.
            shares[-1] += closing
        is_as_written = plain_word(text, language) == word
        shares.append(opening + (text[first:end] if is_as_written else word) + text[end:].rstrip())
        if not is_as_written and not word[-1:].isalnum() and text[end:].strip()[:1] == word[-1:]:
            shares[-1] = opening + word + text[end:].strip()[1:]
    return shares


def _divided(marks: str) -> tuple[str, str]:
    """Divide the marks before a word into those that end the last word, and its own."""
    for at, sign in enumerate(marks):
        if sign in "¿¡" or unicodedata.category(sign) in OPENING_CATEGORIES:
            return marks[:at].rstrip(), marks[at:]
    closing, space, opening = re.sub(r"\s+", " ", marks).rpartition(" ")
    return (closing, opening) if space else (opening, "")
