"""Reads written text aloud: from "$5 million," to spoken words, and those to labels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from streamdp.language.lexicon.pronouncer import Pronouncer
from streamdp.language.lexicon.sounds import Sounds, Ways, distinct
from streamdp.language.text import amounts
from streamdp.language.text.numerals import Words
from streamdp.language.text.spoken import bare, readings
from streamdp.revision.shares import SPOKEN_TITLES
from streamdp.writing.marks import split

_MOST_WAYS = 4
_REMEMBERED_WORDS = 50_000
_LETTERS = re.compile(r"[^\W\d_]+(?:[-'’][^\W\d_]+)*'?")
_GLUED = re.compile(r"(?<=[^\W\d_]{2}[.,?!])(?=[A-Z][a-z])|(?<=[^\W\d_][,?!—])(?=[^\W\d_])")
_RANGE = re.compile(r"(?<=[0-9%])-(?=[0-9$])")


class Unit(NamedTuple):
    """A written word, or a few that are read as one."""

    written: str
    readings: tuple[Words, ...]
    """The ways to say it in spoken words, the usual one first."""
    log_prob: float
    """The network's log-probability of its least likely piece."""


class Reader:
    """The streams of a model share one."""

    def __init__(self, pronouncer: Pronouncer) -> None:
        self._pronouncer = pronouncer
        self._read = lru_cache(_REMEMBERED_WORDS)(self._readings)
        self._ways: dict[str, Ways] = {}

    def units(
        self, pieces: Sequence[str], log_probs: Sequence[float], names: Mapping[str, str]
    ) -> tuple[str, list[Unit]]:
        """The punctuation that comes first, and the words. `names` are spoken as single words."""
        written: list[tuple[str, float]] = []
        for piece, log_prob in zip(pieces, log_probs, strict=True):
            if piece.startswith(" ") or not written:
                written.append((piece.lstrip(), log_prob))
            else:
                text, least = written[-1]
                written[-1] = text + piece, min(least, log_prob) if piece.isalnum() else least
        opening, units = "", list[Unit]()
        for whole, log_prob in written:
            for text in (whole,) if whole.isalnum() else _GLUED.split(whole):
                core = split(text)[1]
                if (
                    units
                    and core.lower() in amounts.SCALES.values()
                    and _is_amount(units[-1].written)
                ):
                    units[-1] = _scaled(units[-1], text)
                elif name := names.get(core) or names.get(bare(core)):
                    units.append(Unit(text, ((name,),), log_prob))
                elif spoken := self._read(core):
                    units.append(Unit(text, spoken, log_prob))
                elif units:
                    units[-1] = units[-1]._replace(written=units[-1].written + text)
                else:
                    opening += text
        return opening, units

    def ways_of(
        self, sentences: Iterable[Sequence[Unit]], given: Mapping[str, Ways]
    ) -> dict[str, Ways]:
        """The likeliest ways to say each spoken word, if any, unless they are `given`."""
        said = (way for units in sentences for unit in units for way in unit.readings)
        found = {word: given.get(word) or self._ways.get(word) for way in said for word in way}
        new = {word: _as_letters(word) for word, ways in found.items() if ways is None}
        sounds = Sounds(self._pronouncer, new.values(), variants=False) if new else None
        if len(self._ways) > _REMEMBERED_WORDS:
            self._ways.clear()
        for word, spelling in new.items():
            assert sounds
            # The many ways to say its letters must not crowd out the word's own.
            own = sorted(self._pronouncer.known(word), key=lambda way: -way.log_prob)
            ways = sorted(sounds.of(spelling), key=lambda way: -way.log_prob)
            found[word] = self._ways[word] = distinct(own + ways)[:_MOST_WAYS]
        return {word: ways or [] for word, ways in found.items()}

    def _readings(self, core: str) -> tuple[Words, ...]:
        if title := SPOKEN_TITLES.get(core.lower().removesuffix(".")):
            return ((title,),)
        if _LETTERS.fullmatch(core):
            return (tuple(map(bare, core.split("-"))),)
        spellings = dict.fromkeys((core, _RANGE.sub(" to ", core), core.lstrip("-")))
        found = (way for each in spellings for way in readings(each, self._is_word))
        return tuple(dict.fromkeys(tuple(word.lower() for word in way) for way in found))

    def _is_word(self, word: str) -> bool:
        return bool(self._pronouncer.known(word))


def _as_letters(word: str) -> str:
    """A short word in capitals is tried letter by letter too, as "gdp" and "ceo" need."""
    return word.upper() if 2 <= len(word) <= 4 and word.isascii() else word


def _is_amount(written: str) -> bool:
    return written[0] in amounts.CURRENCIES and written[-1].isdigit()


def _scaled(amount: Unit, scale: str) -> Unit:
    """ "$5 million" is "five million dollars"."""
    unit, size = amounts.units(amount.written[0]), split(scale)[1].lower()
    numbers = readings(amount.written[1:], bool)[:3]
    spoken = tuple((*number, size, *end) for end in ((unit,), ()) for number in numbers)
    return Unit(f"{amount.written} {scale}", spoken, amount.log_prob)
