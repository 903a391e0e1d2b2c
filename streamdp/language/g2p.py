"""Guesses English pronunciations from spelling, with the network in the `hama` package."""

import threading
import unicodedata
from functools import cache, lru_cache
from typing import Any

MAX_LETTERS = 40
_lock = threading.Lock()


@cache
def _network() -> Any:
    import hama

    return hama.G2PModel()


@lru_cache(maxsize=50_000)
def guess_phones(word: str) -> tuple[str, ...]:
    """IPA phones, or none for a word that is not in Latin letters. It takes tens of milliseconds,
    during which other threads run."""
    plain = unicodedata.normalize("NFKD", word.lower())
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    letters = plain.replace("'", "").replace("-", "").replace(".", "")
    if not (letters.isascii() and letters.isalpha()) or len(plain) > MAX_LETTERS:
        return ()
    with _lock:
        alignments = _network().predict(plain).alignments
    # On some short words the network repeats itself until it is stopped.
    return tuple(step.phoneme for step in alignments if step.phoneme.strip())[: 2 * len(plain) + 3]
