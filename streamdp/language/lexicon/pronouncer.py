"""How words are pronounced, in the labels of one acoustic model."""

import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernel import Floats, Ints
from streamdp.language.lexicon.g2p import guess_all
from streamdp.language.lexicon.phoneset import find_phone
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation

_ENGLISH_FOR = dict(zip("ẽũãõʁʀɻɲɦχçʎʏyøœ", "euaoɹɹɹnhkhlɪuɝɝ", strict=True))
"""G2P takes some words for foreign ones. An English speaker says the nearest sound instead."""


def folded(word: str) -> str:
    """The form in which words from different files are matched."""
    return word.lower() if word.isascii() else unicodedata.normalize("NFC", word).lower()


class Lexicon(NamedTuple):
    """A dictionary in flat arrays, searched where it is mapped. Letter case does not matter."""

    text: NDArray[np.uint8]
    """The words in lower case and UTF-8, sorted."""
    first_byte: Ints
    first_pronunciation: Ints
    first_label: Ints
    labels: Ints
    log_prob: Floats

    @classmethod
    def build(cls, entries: Mapping[str, Sequence[Pronunciation]]) -> "Lexicon":
        """From `folded` words."""
        words = sorted(word.encode() for word in entries)
        groups = [entries[word.decode()] for word in words]
        ways = list(chain.from_iterable(groups))
        return cls(
            np.frombuffer(b"".join(words), np.uint8),
            np.cumsum([0, *map(len, words)], dtype=np.int32),
            np.cumsum([0, *map(len, groups)], dtype=np.int32),
            np.cumsum([0, *(len(way.labels) for way in ways)], dtype=np.int32),
            np.fromiter(chain.from_iterable(way.labels for way in ways), np.int32),
            np.array([way.log_prob for way in ways], np.float32),
        )

    @property
    def size(self) -> int:
        return len(self.first_byte) - 1

    def lookup(self, word: str) -> list[Pronunciation]:
        key = folded(word).encode(errors="replace")
        # Memory views give single items several times faster than arrays do.
        text, first_byte, first_way, first_label, labels, log_prob = (part.data for part in self)

        def spelling(index: int) -> bytes:
            return text[first_byte[index] : first_byte[index + 1]].tobytes()

        index = bisect_left(range(self.size), key, key=spelling)
        if index == self.size or spelling(index) != key:
            return []
        return [
            Pronunciation(tuple(labels[first_label[way] : first_label[way + 1]]), log_prob[way])
            for way in range(first_way[index], first_way[index + 1])
        ]


@dataclass(frozen=True, eq=False)
class Pronouncer:
    lexicon: Lexicon
    tokens: Tokens

    def known(self, word: str) -> list[Pronunciation]:
        """From the dictionary, or spelt in the model's letters or word pieces."""
        ways = self.lexicon.lookup(word)
        if ways or self.tokens.kind not in ("letters", "pieces"):
            return ways
        return [Pronunciation(labels) for labels in self.tokens.spell(word)]


def guesses(words: Iterable[str], tokens: Tokens) -> dict[str, list[Pronunciation]]:
    """By G2P. A word gets nothing if the model's labels cannot say the guess."""
    if tokens.kind != "phones":
        return {word: [] for word in words}
    return {
        word: from_ipa([_ENGLISH_FOR.get(phone, phone) for phone in phones], tokens)
        for word, phones in guess_all(words).items()
    }


def from_ipa(phones: Sequence[str], tokens: Tokens) -> list[Pronunciation]:
    """Marks that the model has no label for are left out, if most of the phones remain."""
    names = tuple(tokens.names)
    labels = [label for phone in phones if (label := _label(phone, names)) is not None]
    return [Pronunciation(tuple(labels))] if 2 * len(labels) > len(phones) else []


_label = lru_cache(maxsize=2048)(find_phone)
