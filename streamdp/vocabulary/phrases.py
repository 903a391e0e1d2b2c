"""Favours a list of phrases on top of a model's own language."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

from streamdp.events import Notice
from streamdp.language.automaton import NO_STATE, follow
from streamdp.language.boost import Step, compile_boost
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.lexicon.g2p import unaccented
from streamdp.language.lexicon.pronouncer import folded
from streamdp.language.lexicon.sounds import Sounds, Ways, distinct
from streamdp.language.network import NEW_WORD_LOG_PROB, Network, is_absent
from streamdp.language.text.languages import is_english
from streamdp.language.text.spoken import bare, is_initialism
from streamdp.models.model import Model
from streamdp.vocabulary.entries import (
    PhraseList,
    check_count,
    pronounce,
    unpronounceable,
    words_of,
)
from streamdp.vocabulary.respelling import Respelling, Words

FLOOR = -3.5
"""A phrase's first word is raised to this log-probability, in a list of `_USUAL_SIZE`. These
numbers were fitted on degraded training speech, with lists of 100 to 10,000 entries."""
FLOOR_SLOPE = 0.9
"""The floor falls by this much as a list grows e-fold, since each entry can be a false alarm."""
LATER_FLOOR = -2.0
"""For the words after the first, which have few rivals in the list."""
LEAST_GAIN = 1.0
"""Even for a word that is above its floor."""
_USUAL_SIZE, _SMALLEST_SIZE = 100, 50
_EVERYDAY_LOG_PROB = -8.5
"""Some 400 English words are likelier than this."""
_SHORT_WORD_LOG_PROB, _NATS_A_BYTE = -3.0, 1.3
_PUNCTUATION = ',;:!?"“”()，、。；：！？（）„«»¿¡'


class Listed(NamedTuple):
    """A phrase that can be pronounced. Its two spellings have as many words."""

    written: Words
    """As the user spelt it."""
    words: Words
    """As the model spells it."""
    boost: float


class BoostedLanguage(NamedTuple):
    network: Network
    respelling: Respelling
    notices: list[Notice]
    phrases: list[Listed]
    ways: dict[str, Ways]
    """The pronunciations of the phrases' words, `sounds_like` included, by the model's spelling."""


def index_words(model: Model) -> dict[str, int]:
    """The model's words by their `folded` form."""
    return {folded(word, model.language): number for number, word in enumerate(model.lm.words)}


def boost_phrases(model: Model, index: Mapping[str, int], given: PhraseList) -> BoostedLanguage:
    phrases = given.phrases
    spelt = [(tuple(words_of(model, phrase.text)), phrase) for phrase in phrases]
    check_count(sum(len(words) for words, _ in spelt), "phrases")
    different = list(dict.fromkeys(chain.from_iterable(words for words, _ in spelt)))
    ways, notices = pronounce(model, different, phrases, variants=False)
    wordless = [p.text for words, p in spelt if p.text.strip() and (not words or UNKNOWN in words)]
    ways[UNKNOWN] = []
    numbering = _Numbering(model, index, ways)
    floor = FLOOR - FLOOR_SLOPE * math.log(max(len(phrases), _SMALLEST_SIZE) / _USUAL_SIZE)
    steps, listed, spellings = [], [], dict[Words, Words]()
    for words, phrase in spelt:
        if words and all(ways[word] for word in words):
            numbers = [numbering.number(word) for word in words]
            steps.append(numbering.steps(numbers, floor, phrase.boost))
            plain = tuple(numbering.names[number] for number in numbers)
            listed.append(Listed(spellings.setdefault(plain, words), plain, phrase.boost))
    network = model.network.boosted(*compile_boost(steps), numbering.lexicon, numbering.names)
    lexicon = {numbering.names[number]: each for number, each in numbering.lexicon.items()}
    notices = given.notices + notices + unpronounceable(wordless)
    return BoostedLanguage(network, Respelling(spellings), notices, listed, lexicon)


def _by_length(word: str) -> float:
    """A guess at a word's log-probability without a language model: long words are rare."""
    return max(_SHORT_WORD_LOG_PROB - _NATS_A_BYTE * len(word.encode()), NEW_WORD_LOG_PROB)


class _Names(Sequence[str]):
    """The model's words and then the new ones, without a copy of the former."""

    def __init__(self, shared: Sequence[str]) -> None:
        self._shared = shared
        self.new: list[str] = []

    def __len__(self) -> int:
        return len(self._shared) + len(self.new)

    def __getitem__(self, number: Any) -> Any:
        size = len(self._shared)
        return self._shared[number] if number < size else self.new[number - size]


class _Numbering:
    """Finds each of the user's words in the model, so that it keeps its context, or adds it."""

    def __init__(self, model: Model, index: Mapping[str, int], ways: Mapping[str, Ways]) -> None:
        self._model, self._index, self._ways = model, index, ways
        self.names = _Names(model.lm.words)
        self.lexicon: dict[int, Ways] = {}
        self._new: dict[str, int] = {}
        self._capitals_matter = any(word != word.upper() for word in ways if word != UNKNOWN)
        base = model.network.language.base
        self._no_history = model.lm.start if base == NO_STATE else base
        self.number, self._follow = cache(self._number), cache(self._next)

    def steps(self, numbers: Sequence[int], floor: float, boost: float) -> list[Step]:
        state, steps = self._no_history, []
        for number in numbers:
            log_prob, state = self._follow(state, number)
            usual = log_prob
            if is_absent(self._model.lm):
                usual, log_prob = _by_length(self.names[number]), 0.0
            gain = max(floor - usual, LEAST_GAIN) + boost / len(numbers)
            steps.append(Step(number, gain, log_prob))
            floor = LATER_FLOOR
        return steps

    def _next(self, state: int, number: int) -> tuple[float, int]:
        log_prob, state = follow(self._model.lm.automaton, state, number)
        return (NEW_WORD_LOG_PROB, self._no_history) if state == NO_STATE else (log_prob, state)

    def _number(self, word: str) -> int:
        lower, english = folded(word, self._model.language), is_english(self._model.language)
        plain, ways, name = bare(lower), self._ways[word], word.strip(_PUNCTUATION)
        forms = (lower, plain, unaccented(plain) if english else plain)  # Schön is not schon.
        number = next((self._index[form] for form in forms if form in self._index), None)
        if number is not None and english and self._only_looks_like(name, number):
            number, plain, ways = None, name, self._as_letters(name) or ways
        if number is None:
            number = self._new.setdefault(plain, len(self.names))
            if number == len(self.names):
                # An open vocabulary may spell the word by itself, and both must have one name.
                self.names.new.append(plain if self._model.spells_any_word else name)
        self.lexicon[number] = distinct(self.lexicon.get(number, []) + ways)
        return number

    def _only_looks_like(self, name: str, number: int) -> bool:
        """Such as "US" and "IT", which must not take the place of "us" and "it"."""
        if not (self._capitals_matter and name.isupper() and len(name) <= 3):
            return False
        everyday = self._follow(self._no_history, number)[0] > _EVERYDAY_LOG_PROB
        return everyday and is_initialism(name) and name != self.names[number]

    def _as_letters(self, name: str) -> Ways:
        dotted = ".".join(name)
        return Sounds(self._model.pronouncer, [dotted], variants=False).of(dotted)
