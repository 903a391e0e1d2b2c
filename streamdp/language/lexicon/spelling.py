"""Writes words in a CTC model's letters or word pieces."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

from streamdp.language.text.languages import lowered
from streamdp.language.text.scripts import has_unspaced, is_unspaced, word_units

WORD_START = "▁"
MAX_WORD_LENGTH = 100
_LIKELIEST = 2
"""Segmentations kept for each spelling, besides the one that byte-pair merging gives."""

_BYTE_RANGES = (256, 288), (32, 127), (288, 306), (308, 319), (321, 329), (330, 383), (384, 423)
_BYTE_LETTERS = "".join(chr(code) for span in _BYTE_RANGES for code in range(*span))
"""How icefall's byte-level pieces write each byte of a word's UTF-8."""

Labels = tuple[int, ...]


class Spelling:
    """A token list does not say how its model cuts words, but the order of the list is a clue.

    SentencePiece lists a unigram model's pieces from the likeliest down, and a byte-pair model's in
    the order of merging. We try both readings.
    """

    def __init__(self, labels: Mapping[str, int], byte_labels: Mapping[int, int], start: str):
        """`start` is what a word's first token begins with, if anything."""
        characters = set("".join(labels)) - {WORD_START}
        casing = "tr" if "İ" in characters and "i" not in characters else None
        folded = {lowered(name, casing): label for name, label in labels.items()}
        self._is_byte_level = _are_byte_level(characters)
        self._is_cased = self._is_byte_level or len(folded) < len(labels)
        self._labels = dict(labels) if self._is_cased else folded
        self._byte_labels = byte_labels
        self._start = start
        self._prefixes = {name[:end] for name in self._labels for end in range(1, len(name) + 1)}
        self._has_pieces = any(len(name) > 1 for name in self._labels)

    def spell(self, word: str, marked: bool = True) -> list[Labels]:
        """Unless `marked`, as it is written straight after another word."""
        if not 0 < len(word) <= MAX_WORD_LENGTH:
            return []
        for form in plainer_forms(word):
            if found := self.exactly(form, marked):
                return found
        return []

    def exactly(self, word: str, marked: bool = True) -> list[Labels]:
        texts = dict.fromkeys(self._texts(word, marked))
        return list(dict.fromkeys(way for text in texts for way in self._cut(text)))

    def texts(self) -> list[str]:
        """What each token writes, if that is whole characters."""
        names = [name.replace(WORD_START, "") for name in self._labels]
        if self._is_byte_level:
            known = (name for name in names if set(name).issubset(_BYTE_LETTERS))
            names = [bytes(map(_BYTE_LETTERS.index, n)).decode(errors="replace") for n in known]
        return [name for name in dict.fromkeys(names) if name and "\ufffd" not in name]

    def _texts(self, word: str, marked: bool) -> Iterator[str]:
        """What the word may have been in the model's training text.

        In a script without spaces, networks mark the start of each character, of each word, of the
        utterance only, or of nothing.
        """
        texts = [word.lower()]
        if self._is_cased:
            texts += [word, word.upper() if self._is_byte_level else word.capitalize()]
        start = " " * bool(marked and self._start)
        spaced = [start + text for text in texts]
        if start and has_unspaced(word):
            spaced += [start + " ".join(word_units(text)) for text in texts]
            spaced = texts * is_unspaced(word[0]) + spaced
        for text in spaced:
            if self._is_byte_level:
                text = "".join(_BYTE_LETTERS[byte] for byte in text.encode(errors="replace"))
            yield text.replace(" ", self._start or " ")

    def _cut(self, text: str) -> list[Labels]:
        if not self._has_pieces:
            return self._to_labels(list(text))
        return self._likeliest(text) + self._to_labels(self._merged(text))

    def _likeliest(self, text: str) -> list[Labels]:
        """By Zipf's law, a piece's probability falls as its rank rises."""
        ways: list[list[tuple[float, Labels]]] = [[(0.0, ())], *([] for _ in text)]
        for start in range(len(text)):
            best = sorted(ways[start])[:_LIKELIEST]
            end = start + 1
            while best and end <= len(text) and (piece := text[start:end]) in self._prefixes:
                if (label := self._labels.get(piece)) is not None:
                    cost = math.log(10 * label + 30)
                    ways[end] += [(before + cost, (*labels, label)) for before, labels in best]
                end += 1
        return [labels for _, labels in sorted(ways[-1])[:_LIKELIEST]]

    def _merged(self, text: str) -> list[str]:
        pieces, rank = list(text), self._labels.get
        ranks = [rank(text[i : i + 2], math.inf) for i in range(len(text) - 1)]
        while ranks and (first := min(ranks)) < math.inf:
            at = ranks.index(first)
            pieces[at] += pieces.pop(at + 1)
            del ranks[at]
            for i in range(max(at - 1, 0), min(at + 1, len(ranks))):
                ranks[i] = rank(pieces[i] + pieces[i + 1], math.inf)
        return pieces

    def _to_labels(self, pieces: list[str]) -> list[Labels]:
        labels: list[int] = []
        for piece in pieces:
            if piece in self._labels:
                labels.append(self._labels[piece])
                continue
            encoded = piece.encode(errors="surrogatepass")
            if not all(byte in self._byte_labels for byte in encoded):
                return []
            labels += (self._byte_labels[byte] for byte in encoded)
        return [tuple(labels)]


def byte_level_letters(names: Iterable[str]) -> dict[str, int]:
    """The byte that each letter stands for, if the tokens are byte-level pieces."""
    if not _are_byte_level(set("".join(names)) - {WORD_START}):
        return {}
    return {letter: byte for byte, letter in enumerate(_BYTE_LETTERS)}


def _are_byte_level(characters: set[str]) -> bool:
    """A language uses a few of the letters that stand for the highest bytes, at most."""
    return len(characters.intersection(_BYTE_LETTERS[-39:])) > 12 and max(characters) <= "\u01bf"


def plainer_forms(word: str) -> Iterator[str]:
    """The word, and then what a model that lacks some of its characters would write for it."""
    if word.isascii():
        yield word
        return
    yield unicodedata.normalize("NFC", word)
    word = word.replace("’", "'").replace("ʼ", "'")
    yield unicodedata.normalize("NFKC", word)
    yield unicodedata.normalize("NFC", word.casefold())  # Capitals have SS for ß, but keep Ö.
    yield (word := unicodedata.normalize("NFKD", word))
    yield "".join(c for c in word.casefold() if not "\u0300" <= c <= "\u036f")
