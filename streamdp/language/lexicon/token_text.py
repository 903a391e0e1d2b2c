"""The text that a transducer's tokens write, cut at the places where words may begin.

A transducer may cut one word into tokens in many ways, and may add capitals and punctuation. So
its lexical tree is spelt in *symbols*, the bytes of a word's letters in lower case, and each token
takes as many steps down the tree as it has symbols.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Ints, Records, frozen
from streamdp.language.lexicon.spelling import (
    MAX_WORD_LENGTH,
    WORD_START,
    Labels,
    byte_level_letters,
    plainer_forms,
)
from streamdp.language.text.languages import lowered
from streamdp.language.text.scripts import is_mark, is_unspaced

JOINS, LETTER, UNSPACED, SPACE = range(4)
"""How a part begins: with a mark or the rest of a character, with a letter, with a character that
is a word by itself, or with a space."""

PART = np.dtype([("begins", "i4"), ("first_symbol", "i4"), ("symbol_end", "i4"), ("alone", "i4")])
"""`alone` is set if any letter after the part begins a new word."""

BYTE_TOKEN = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_MARKER = re.compile(r"▁?(<.+>|\[.+\]|#\d+)")
_APOSTROPHES = str.maketrans("’ʼ", "''")
_UNSPACED_LEADS = frozenset((*range(0xE3, 0xEA), 0xF0))
"""The first bytes of kana and Han characters."""
_SENTENCE_MARKS = frozenset(".,?!。，？！、،؟।")


class Parts(NamedTuple):
    """What the search reads. Most tokens are one part; "我们" is two."""

    first_part: Ints
    """[tokens + 1]"""
    parts: Records
    symbols: Ints
    garbage: int
    """The label in the tree that takes any sound at a price, for `[unk]`."""
    other: int
    """The label that takes any one word, in an open vocabulary."""
    space: int
    """The symbol inside an entry that is said as several words."""


class TokenText:
    def __init__(self, names: Sequence[str], blank: int, language: str | None = None) -> None:
        self.language = language
        self.other_label = len(names) + 1
        self._first_symbol = len(names) + 2
        self.space_label = self._first_symbol + ord(" ")
        cut = [list(_cut(text)) for text in _texts(names, blank)]
        self.texts = [_encoded(part) for parts in cut for part in parts]
        """The text of each part, in UTF-8. It may hold only some bytes of a character."""
        rows, symbols = [], list[int]()
        for part in (part for parts in cut for part in parts):
            first = len(symbols)
            symbols += self._symbols(part)
            rows.append((_beginning(part), first, len(symbols), any(map(_stands_alone, part))))
        self.parts = Parts(
            frozen(np.cumsum([0, *map(len, cut)], dtype=np.int32)),
            frozen(np.array(rows, PART)),
            frozen(np.array(symbols, np.int32)),
            len(names),
            self.other_label,
            self.space_label,
        )
        characters = {c for parts in cut for part in parts for c in part}
        self._writes_bytes = any(map(_is_byte, characters))
        self._letters = set(_letters(lowered("".join(characters), language)))
        # Bytes are there for rare characters, and say nothing about the training text.
        own = "".join(name for name in names if not _MARKER.fullmatch(name))
        self.has_capitals = own != own.lower() and own != own.upper()
        self.has_punctuation = not _SENTENCE_MARKS.isdisjoint(own)
        if byte_level_letters(names):
            self.has_capitals = self.has_punctuation = False

    def spell(self, word: str) -> list[Labels]:
        """The ways to write a word in symbols. There is none if the model lacks its letters."""
        for form in plainer_forms(word) if len(word) <= MAX_WORD_LENGTH else ():
            letters = _letters(lowered(form, self.language))
            if letters and (self._writes_bytes or self._letters.issuperset(letters)):
                apart = [self._symbols(run) for run in re.split(r"[-\s]+", form) if _letters(run)]
                spaced = [symbol for run in apart for symbol in (self.space_label, *run)][1:]
                return list(dict.fromkeys((tuple(self._symbols(form)), tuple(spaced))))
        return []

    def _symbols(self, text: str) -> list[int]:
        letters = _letters(lowered(text, self.language))
        return [self._first_symbol + byte for byte in _encoded(letters)]


def _texts(names: Sequence[str], blank: int) -> Iterator[str]:
    """What each token writes. Bytes that are no whole character become surrogate escapes."""
    bytes_of = byte_level_letters(names)
    for label, name in enumerate(names):
        if byte := BYTE_TOKEN.fullmatch(name):
            yield bytes.fromhex(byte[1]).decode(errors="surrogateescape")
        elif name == "<space>":
            yield " "
        elif label == blank or _MARKER.fullmatch(name):
            yield ""
        elif bytes_of:
            written = bytes(bytes_of.get(letter, ord(" ")) for letter in name)
            yield written.decode(errors="surrogateescape")
        else:
            yield name.replace(WORD_START, " ")


def _cut(text: str) -> Iterator[str]:
    """At least one part. Each after the first begins a word."""
    part = ""
    for character in text:
        begins = _beginning(character)
        after_alone = begins == LETTER and any(map(_stands_alone, part))
        if _letters(part) and (begins > LETTER or after_alone):
            yield part
            part = ""
        part += character
    yield part


def _beginning(part: str) -> int:
    if part[:1].isspace():
        return SPACE
    first = _letters(part)[:1]
    if not first or first == "'" or is_mark(first) or "\udc80" <= first <= "\udcbf":
        return JOINS
    return UNSPACED if _stands_alone(first) else LETTER


def _stands_alone(character: str) -> bool:
    return is_unspaced(character) or ord(character) - 0xDC00 in _UNSPACED_LEADS


def _is_byte(character: str) -> bool:
    return "\udc80" <= character <= "\udcff"


def _letters(text: str) -> str:
    """In lower case, and without the signs that make no difference to a word."""
    text = unicodedata.normalize("NFC", text.translate(_APOSTROPHES)).lower()
    return "".join(c for c in text if c.isalnum() or c == "'" or is_mark(c) or _is_byte(c))


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
