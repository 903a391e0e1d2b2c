"""How words are pronounced, in the labels of one acoustic model."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernels.compiling import Floats, Ints, frozen, kernel
from streamdp.language.lexicon.g2p import guess_all
from streamdp.language.lexicon.phoneset import find_phone
from streamdp.language.text.languages import is_english, lowered
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation

_ENGLISH_FOR = dict(zip("ẽũãõʁʀɻɲɦχçʎʏyøœ", "euaoɹɹɹnhkhlɪuɝɝ", strict=True))
"""G2P takes some words for foreign ones. An English speaker says the nearest sound instead."""

UNLISTED_WORD = "zyxo"
"""No dictionary has it, so pronouncing it warms G2P up."""


def folded(word: str, language: str | None = None) -> str:
    """The form in which words from different files are matched."""
    return lowered(word if word.isascii() else unicodedata.normalize("NFC", word), language)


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
            frozen(np.cumsum([0, *map(len, words)], dtype=np.int32)),
            np.cumsum([0, *map(len, groups)], dtype=np.int32),
            np.cumsum([0, *(len(way.labels) for way in ways)], dtype=np.int32),
            np.fromiter(chain.from_iterable(way.labels for way in ways), np.int32),
            np.array([way.log_prob for way in ways], np.float32),
        )

    @property
    def size(self) -> int:
        return len(self.first_byte) - 1

    def lookup(self, word: str) -> list[Pronunciation]:
        index = _find(self.text, self.first_byte, folded(word).encode(errors="replace"))
        if index < 0:
            return []
        # Memory views give single items several times faster than arrays do.
        first_label, labels, log_prob = self.first_label.data, self.labels.data, self.log_prob.data
        return [
            Pronunciation(tuple(labels[first_label[way] : first_label[way + 1]]), log_prob[way])
            for way in range(*self.first_pronunciation.data[index : index + 2])
        ]


@kernel
def _find(text: NDArray[np.uint8], first_byte: Ints, key: bytes) -> int:
    """The number of the word `key`, or -1, by binary search."""
    low, high = 0, len(first_byte) - 1
    while low < high:
        middle = (low + high) >> 1
        start, length = first_byte[middle], first_byte[middle + 1] - first_byte[middle]
        order = length - len(key)
        for at in range(min(length, len(key))):
            if text[start + at] != key[at]:
                order = -1 if text[start + at] < key[at] else 1
                break
        if order == 0:
            return middle
        low, high = (middle + 1, high) if order < 0 else (low, middle)
    return -1


@dataclass(frozen=True, eq=False)
class Pronouncer:
    lexicon: Lexicon
    tokens: Tokens
    language: str | None = None

    def known(self, word: str) -> list[Pronunciation]:
        """From the dictionary, or spelt in the model's letters or word pieces."""
        ways = self.lexicon.lookup(folded(word, self.language))
        if ways or self.tokens.kind not in ("letters", "pieces", "text"):
            return ways
        return self.tokens.pronunciations(word)


def guesses(
    words: Iterable[str], tokens: Tokens, language: str | None = None
) -> dict[str, list[Pronunciation]]:
    """By G2P, which knows only English. A word gets nothing if the labels cannot say the guess."""
    if tokens.kind != "phones" or not is_english(language):
        return {word: [] for word in words}
    label = cache(lambda phone: find_phone(_ENGLISH_FOR.get(phone) or phone, tokens.names))
    return {word: from_ipa(phones, label) for word, phones in guess_all(words).items()}


def from_ipa(phones: Sequence[str], label: Callable[[str], int | None]) -> list[Pronunciation]:
    """Marks that have no `label` are left out, if most of the phones remain."""
    labels = [found for found in map(label, phones) if found is not None]
    return [Pronunciation(tuple(labels))] if 2 * len(labels) > len(phones) else []
