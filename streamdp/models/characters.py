"""A vocabulary for CTC tokens of scripts without spaces: whatever the tokens can write.

Such a model needs no word list, since any text is a run of its characters or pieces.
"""

import math
import string
from collections.abc import Collection, Iterable, Sequence
from itertools import product

import numpy as np

from streamdp.language.ngram.tables import END, START, NGrams, Order, with_unigrams
from streamdp.language.text.languages import ENGLISH, primary
from streamdp.language.text.scripts import has_unspaced, is_mark, is_unspaced, word_units
from streamdp.language.tokens import Tokens

_FLAT_LOG_PROB = -4.5
_FLAT_SETTINGS = {"word_bonus": 2.0}
"""Without a text every word has the same score, which is no true probability. With the bonus and
the blank penalty it nearly cancels, so the network alone decides, and phrases have room to gain."""
_SETTINGS = {"boundary_penalty": 0.0}
"""These scripts put no boundary token between words."""

_HAN, _KANA = range(0x4E00, 0xA000), range(0x3005, 0x3100)
_THAI, _LAO, _TIBETAN = range(0xE00, 0xE80), range(0xE80, 0xF00), range(0xF00, 0x1000)
_MYANMAR, _KHMER = range(0x1000, 0x1040), range(0x1780, 0x1800)
_BLOCKS = {
    **dict.fromkeys(("zh", "yue", "wuu", "nan", "hak"), (_HAN, range(0x3005, 0x3008))),
    **{"ja": (_HAN, _KANA), "th": (_THAI,), "lo": (_LAO,), "bo": (_TIBETAN,)},
    **{"my": (_MYANMAR,), "km": (_KHMER,)},
}
"""The characters of each language, for tokens that can write any as bytes."""
_LEAST_ENGLISH_PIECES = 50
_LEAST_FOR_A_SCRIPT = 10
_MOST_MARKED = 40_000
_NUMBERS = 10_000


def is_wanted(tokens: Tokens, language: str | None) -> bool:
    """Whether a model of these tokens is for a script without spaces."""
    if tokens.kind not in ("letters", "pieces"):
        return False
    return primary(language) in _BLOCKS if language else tokens.runs_words_together


def has_english(tokens: Tokens) -> bool:
    """Whether the network was taught English words too, and not only some letters."""
    pieces = sum(len(text) > 2 and text.isascii() and text.isalpha() for text in tokens.texts)
    return pieces >= _LEAST_ENGLISH_PIECES


def vocabulary(tokens: Tokens, language: str | None) -> list[str]:
    """The tokens' characters and pieces, and Latin letters and numbers to stand between them."""
    found = [text for text in tokens.texts if has_unspaced(text) and not _has_punctuation(text)]
    characters = set("".join(found))
    blocks = set(_BLOCKS.get(primary(language or ENGLISH), ())) | {
        block
        for block in set().union(*_BLOCKS.values())
        if sum(ord(character) in block for character in characters) >= _LEAST_FOR_A_SCRIPT
    }
    characters.update(chr(code) for block in blocks for code in block)
    singles = _spelt(tokens, filter(is_unspaced, sorted(characters)))
    numbers = map(str, range(_NUMBERS if set(string.digits) <= set(tokens.texts) else 0))
    others = _spelt(tokens, [*string.ascii_lowercase, *numbers])
    return list(dict.fromkeys([*singles, *found, *_marked(singles), *others]))


def with_words(general: NGrams | None, words: Sequence[str], flat: bool) -> NGrams:
    """`general`, or nothing, with these as further unigrams that are all equally likely."""
    if general is None:
        ends = np.array([[0], [1]], np.int32)
        log_probs = np.array([-99, 0 if flat else _FLAT_LOG_PROB], np.float32)
        general = NGrams([START, END], [Order(ends, log_probs, np.zeros(2, np.float32))])
    new = len(set(words).difference(general.words))
    return with_unigrams(general, words, _FLAT_LOG_PROB if flat else -math.log(max(new, 1)))


def are_single(words: Collection[str]) -> bool:
    """Whether some are of scripts without spaces, and each of those is one character."""
    return {len(word_units(word)) for word in words if has_unspaced(word)} == {1}


def settings(tokens: Tokens, language: str | None, flat: bool) -> dict[str, float]:
    """The settings for a script without spaces. A `flat` model has neither a text nor n-grams."""
    return _SETTINGS | (_FLAT_SETTINGS if flat else {}) if is_wanted(tokens, language) else {}


def _marked(characters: Sequence[str]) -> list[str]:
    """Each letter with one or two marks of its script, such as Thai's vowels and tones."""
    words: list[str] = []
    for block in (_THAI, _LAO, _KHMER, _MYANMAR, _TIBETAN):
        own = [character for character in characters if ord(character) in block]
        marks, letters = list(filter(is_mark, own)), [c for c in own if not is_mark(c)]
        words += map("".join, product(letters, marks))
        if len(letters) * len(marks) ** 2 <= _MOST_MARKED:
            words += map("".join, product(letters, marks, marks))
    return words


def _spelt(tokens: Tokens, words: Iterable[str]) -> list[str]:
    """The words that the tokens write exactly: が is not か."""
    return [word for word in words if tokens.can_write(word)]


def _has_punctuation(text: str) -> bool:
    return not all(character.isalnum() or is_mark(character) for character in text)
