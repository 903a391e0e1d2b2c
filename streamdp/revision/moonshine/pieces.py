"""The word pieces that the second pass writes in."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

START, END, FIRST_TEXT = 1, 2, 3
SPACE = "▁"
_REMEMBERED_WORDS = 20_000


def store_pieces(pieces: Sequence[str]) -> np.ndarray:
    return np.frombuffer("\n".join(pieces).encode(), np.uint8)


class Pieces:
    """They are numbered in the order of their merging, so their numbers also say how to spell."""

    def __init__(self, stored: np.ndarray) -> None:
        self.texts = stored.tobytes().decode().replace(SPACE, " ").split("\n")
        self.texts[:FIRST_TEXT] = [""] * FIRST_TEXT
        self.numbers = dict(zip(self.texts, range(len(self.texts)), strict=True))
        firsts = np.array(self.texts, "U1")
        self.starts_word = firsts == " "
        self.is_inside_word = np.char.isalnum(firsts) | (firsts == "'")
        self.of_word = lru_cache(_REMEMBERED_WORDS)(self._merge)

    def can_spell(self, text: str) -> bool:
        return all(sign in self.numbers for sign in text)

    def text(self, pieces: Iterable[int]) -> str:
        return "".join(map(self.texts.__getitem__, pieces))

    def of_words(self, words: Iterable[str]) -> tuple[int, ...]:
        return tuple(piece for word in words for piece in self.of_word(word))

    def _merge(self, word: str) -> tuple[int, ...]:
        """Byte-pair encoding of a space and the word. Letters that no piece has are left out."""
        numbers, parts = self.numbers, [sign for sign in " " + word if sign in self.numbers]
        while ranked := [
            (numbers[both], at)
            for at in range(len(parts) - 1)
            if (both := parts[at] + parts[at + 1]) in numbers
        ]:
            at = min(ranked)[1]
            parts[at : at + 2] = [parts[at] + parts[at + 1]]
        return tuple(numbers[part] for part in parts)
