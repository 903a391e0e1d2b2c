"""Guesses English pronunciations from spelling."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from itertools import groupby, islice
from pathlib import Path

from streamdp.errors import ModelError
from streamdp.language.lexicon.g2p_network import G2pNetwork

MAX_LETTERS = 40
REMEMBERED_WORDS = 30_000
"""Guessing is most of the work for a long list, and the next list often differs only a little."""
_BATCH = 256
_SAYABLE = re.compile(r"'*[a-z][a-z']*")
_UNMARKED = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i"}
)
_remembered: dict[str, tuple[str, ...]] = {}


def unaccented(word: str) -> str:
    """In lower case, and in a to z as far as its letters are Latin."""
    if word.isascii():
        return word.lower()
    letters = unicodedata.normalize("NFKD", word.casefold().translate(_UNMARKED))
    return "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")


def guess_all(words: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """The IPA phones of each word, or none if it is not in Latin letters."""
    plain = {word: unaccented(word).replace("-", "").replace(".", "") for word in words}
    sayable = {w for w in plain.values() if len(w) <= MAX_LETTERS and _SAYABLE.fullmatch(w)}
    phones = {word: found for word in sayable if (found := _remembered.get(word)) is not None}
    new = _guess(sayable - phones.keys())
    if len(_remembered) + len(new) > REMEMBERED_WORDS:
        _remembered.clear()
    _remembered.update(islice(new.items(), REMEMBERED_WORDS))
    phones |= new
    return {word: phones.get(letters, ()) for word, letters in plain.items()}


def _guess(words: Iterable[str]) -> dict[str, tuple[str, ...]]:
    phones: dict[str, tuple[str, ...]] = {}
    for _, group in groupby(sorted(sorted(words), key=len), len):
        while batch := list(islice(group, _BATCH)):
            phones.update(zip(batch, _network().phones(batch), strict=True))
    return phones


@cache
def _network() -> G2pNetwork:
    try:
        return G2pNetwork(Path(str(metadata.distribution("hama").locate_file("hama/assets"))))
    except (metadata.PackageNotFoundError, OSError, KeyError, ValueError):
        remedy = "run `pip install --force-reinstall hama==1.7.0`"
        raise ModelError(f"the pronunciation network is missing or damaged: {remedy}") from None
