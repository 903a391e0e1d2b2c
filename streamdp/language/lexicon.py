"""How words are pronounced, in the labels of one acoustic model."""

import unicodedata
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdp.kernel import Floats, Ints
from streamdp.language.g2p import guess_phones
from streamdp.language.phoneset import find_phone
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation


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
        index = bisect_left(range(self.size), key, key=self._word)
        if index == self.size or self._word(index) != key:
            return []
        bounds = self.first_label
        return [
            Pronunciation(
                tuple(self.labels[bounds[way] : bounds[way + 1]].tolist()),
                float(self.log_prob[way]),
            )
            for way in range(*self.first_pronunciation[index : index + 2])
        ]

    def _word(self, index: int) -> bytes:
        return self.text.data[self.first_byte[index] : self.first_byte[index + 1]].tobytes()


@dataclass(frozen=True, eq=False)
class Pronouncer:
    lexicon: Lexicon
    tokens: Tokens

    def known(self, word: str) -> list[Pronunciation]:
        """From the dictionary, or spelt in the model's letters or word pieces. This is quick."""
        ways = self.lexicon.lookup(word)
        if ways or self.tokens.kind == "phones":
            return ways
        return [Pronunciation(labels) for labels in self.tokens.spell(word)]

    def guessed(self, word: str) -> list[Pronunciation]:
        """By G2P, which is slow. Nothing if the model's phones cannot say the guess."""
        return guess(word, self.tokens)


def guess(word: str, tokens: Tokens) -> list[Pronunciation]:
    return from_ipa(guess_phones(word), tokens) if tokens.kind == "phones" else []


def from_ipa(phones: Sequence[str], tokens: Tokens) -> list[Pronunciation]:
    """Marks that the model has no label for are left out, if most of the phones remain."""
    labels = [label for p in phones if (label := find_phone(p, tokens.names)) is not None]
    return [Pronunciation(tuple(labels))] if 2 * len(labels) > len(phones) else []
