"""Guesses English pronunciations from spelling."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from streamdp.errors import ModelError
from streamdp.language.lexicon.g2p_network import G2pNetwork

MAX_LETTERS = 40
_BATCH = 128
_SAYABLE = re.compile(r"'*[a-z][a-z']*")
_UNMARKED = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i"}
)


def unaccented(word: str) -> str:
    """In lower case, and in a to z as far as its letters are Latin."""
    if word.isascii():
        return word.lower()
    letters = unicodedata.normalize("NFKD", word.casefold().translate(_UNMARKED))
    return "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")


def guess_all(words: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """The IPA phones of each word, or none if it is not in Latin letters."""
    plain = {word: unaccented(word).replace("-", "").replace(".", "") for word in words}
    sayable = {word for word in plain.values() if len(word) <= MAX_LETTERS}
    queue = sorted(filter(_SAYABLE.fullmatch, sayable), key=lambda word: (len(word), word))
    phones: dict[str, tuple[str, ...]] = {}
    for first in range(0, len(queue), _BATCH):
        batch = queue[first : first + _BATCH]
        phones.update(zip(batch, _network().phones(batch), strict=True))
    return {word: phones.get(letters, ()) for word, letters in plain.items()}


@cache
def _network() -> G2pNetwork:
    try:
        return G2pNetwork(Path(str(metadata.distribution("hama").locate_file("hama/assets"))))
    except (metadata.PackageNotFoundError, OSError, KeyError, ValueError):
        remedy = "run `pip install --force-reinstall hama==1.7.0`"
        raise ModelError(f"the pronunciation network is missing or damaged: {remedy}") from None
