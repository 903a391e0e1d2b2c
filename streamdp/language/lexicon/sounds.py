"""Pronounces words as users write them, with digits, capitals, accents and punctuation.

A word that is read as several stays one word, whose pronunciation joins theirs.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, islice
from typing import TypeVar

from streamdp.errors import LimitError
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.lexicon.g2p import unaccented
from streamdp.language.lexicon.pronouncer import Pronouncer, folded, guesses
from streamdp.language.text.languages import is_english
from streamdp.language.text.numerals import Words
from streamdp.language.text.scripts import has_unspaced, longest_words, word_units
from streamdp.language.text.spoken import (
    bare,
    is_initialism,
    likeliest,
    readings,
    readings_in_company,
)
from streamdp.language.tree import Pronunciation

MAX_WORDS = 30_000
"""The most different words in one request."""
MAX_LETTERS = 400_000
"""The most letters in those words together. The two limits bound the work of G2P."""
_WAYS_OF_READING = (8, 4, 2, 2, 2, 2, *(1,) * 10)
"""How many mixtures of its words' pronunciations are kept for the first reading, the second..."""
_FEWER_WAYS, _FEWER_FROM_LETTERS = (1, 1, 1, 1), 20_000
"""A long list gets fewer pronunciations, or its tree would be too large."""

Ways = list[Pronunciation]
Item = TypeVar("Item")


class Sounds:
    """The pronunciations of one request's words. All guesses are made at once, which is quickest.

    With `variants`, G2P also pronounces the words that the dictionary has.
    """

    def __init__(self, pronouncer: Pronouncer, words: Iterable[str], variants: bool) -> None:
        self._pronouncer, self._tokens = pronouncer, pronouncer.tokens
        self._language, self._is_english = pronouncer.language, is_english(pronouncer.language)
        self._known = cache(self._look_up)
        words = list(words)
        is_long = sum(map(len, words)) > _FEWER_FROM_LETTERS
        self._most = _FEWER_WAYS if is_long else _WAYS_OF_READING
        self._readings = {word: self._read(word) for word in _within_limits(words)}
        for word, more in readings_in_company(self._readings if self._is_english else ()).items():
            usual = self._readings[word]
            self._readings[word] = list(dict.fromkeys(usual[:1] + more + usual[1:]))
        parts = set(chain.from_iterable(chain.from_iterable(self._readings.values())))
        wanted = [p for p in parts if not self._known(p) or (variants and len(p) > 1)]
        self._guesses = guesses(wanted, self._tokens, self._language)

    def of(self, word: str) -> Ways:
        """One of the words given. There may be no way to say it."""
        if word == UNKNOWN:
            return [Pronunciation((len(self._tokens.names),))]
        return distinct(
            chain.from_iterable(map(self._of_reading, self._readings[word], self._most))
        )

    def _of_reading(self, parts: Words, most: int) -> Ways:
        choices = [distinct(self._known(part) + self._guesses.get(part, [])) for part in parts]
        return self.joined(choices, most)

    def joined(self, choices: Sequence[Ways], most: int | None = None) -> Ways:
        """Words said as one, with the word-boundary token between them and without."""
        if len(choices) == 1:
            return choices[0]
        boundary = self._tokens.boundary
        ways = []
        for chosen in islice(likeliest(choices), most or self._most[0]):
            for gap in ((),) if boundary is None else ((boundary,), ()):
                labels = tuple(chain.from_iterable(gap + way.labels for way in chosen))
                ways.append(Pronunciation(labels[len(gap) :], sum(w.log_prob for w in chosen)))
        return ways

    def _read(self, word: str) -> list[Words]:
        if word == UNKNOWN:
            return []
        if self._language and not self._is_english:
            from streamdp.language.text.international import reader_for

            lower = folded(word, self._language)
            ways = reader_for(self._language).readings(word, len(self._most))
        elif self._is_ordinary(word):
            return [(word.lower(),)]
        else:
            lower, ways = word.lower(), readings(word, self._is_listed)
        as_it_stands = [(form,) for form in (lower, bare(lower)) if self._known(form)]
        return list(dict.fromkeys(as_it_stands[:1] + list(map(self._in_listed_words, ways))))

    def _in_listed_words(self, parts: Words) -> Words:
        """Text without spaces is cut into the words of a dictionary of phones."""
        if self._tokens.kind != "phones" or not any(map(has_unspaced, parts)):
            return parts
        return tuple(longest_words(word_units(" ".join(parts)), self._known))

    def _is_ordinary(self, word: str) -> bool:
        """Most words are read only as they stand, which is quicker to tell than their readings."""
        if not (word.isalpha() and word[1:].islower()):
            return False
        return (word.isascii() and not is_initialism(word)) or self._is_listed(word.lower())

    def _is_listed(self, word: str) -> bool:
        return self._tokens.kind == "phones" and bool(self._known(word))

    def _look_up(self, part: str) -> Ways:
        lookup = self._pronouncer.lexicon.lookup
        if part == "A" and (letter := lookup("a.")):
            return letter
        known = self._pronouncer.known(part.lower())
        return known or ([] if part.isascii() or not self._is_english else lookup(unaccented(part)))


def distinct(ways: Iterable[Pronunciation]) -> Ways:
    first: dict[tuple[int, ...], Pronunciation] = {}
    for way in ways:
        first.setdefault(way.labels, way)
    return list(first.values())


def borrowed(words: Sequence[str], alike: Sequence[str], sounds: Sounds) -> Mapping[str, Ways]:
    """The sound of the words `alike`, shared out among the `words` that sound like them."""
    words, alike = list(words), list(alike)
    for end in (0, -1):
        while len(words) > 1 and len(alike) > 1 and bare(words[end]) == bare(alike[end]):
            del words[end], alike[end]
    choices = [sounds.of(word) for word in alike]
    if not words or not choices or not all(choices):
        return {}
    if len(choices) >= len(words):
        shares = [sounds.joined(share) for share in _evenly(choices, len(words))]
    else:
        labels = [label for ways in choices for label in ways[0].labels]
        shares = [[Pronunciation(tuple(share))] for share in _evenly(labels, len(words))]
    return {word: ways for word, ways in zip(words, shares, strict=True) if ways[0].labels}


def _evenly(items: list[Item], count: int) -> list[list[Item]]:
    return [items[at * len(items) // count : (at + 1) * len(items) // count] for at in range(count)]


def _within_limits(words: Iterable[str]) -> list[str]:
    different = list(dict.fromkeys(words))
    if len(different) > MAX_WORDS:
        raise LimitError(
            f"there are {len(different):,} different words; the limit is {MAX_WORDS:,}"
        )
    if sum(map(len, different)) > MAX_LETTERS:
        raise LimitError(f"the different words have more letters than the limit, {MAX_LETTERS:,}")
    return different
