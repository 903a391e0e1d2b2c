"""What an English model knows of a word: whether it is an acronym, and where it is a name."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

from streamdp.language.automaton import LanguageModel
from streamdp.language.lexicon.pronouncer import Pronouncer

_BEFORE_COMMON = ("the", "a", "an", "my", "it", "you", "very", "will")
_COMMON_GAIN = 0.45
"""A common word is this many nats likelier after one of those words than it is in general."""
_NAMES = ("john", "mary", "london", "google")
"""They stand for the names of people, places and things."""
_NAME_LEAD = 1.5
"""A listed word is the name unless it fits its neighbours better than a name by so many nats."""
_LETTER_NAMES = {"a": "ay", "i": "eye"}
"""The dictionary has other words under those letters."""
REACH = 2
"""So many words on each side count as neighbours."""


class Usage:
    def __init__(self, pronouncer: Pronouncer, lm: LanguageModel) -> None:
        self._pronouncer, self._lm = pronouncer, lm
        self.is_spelt_out = lru_cache(8192)(self._is_spelt_out)

    def is_common(self, word: str) -> bool:
        """Whether it is an ordinary word too, as "bill" and "may" are."""
        if not all(each in self._lm.word_ids for each in (word, *_NAMES, *_BEFORE_COMMON)):
            return False
        if f"{word}ed" in self._lm.word_ids and f"{word}ing" in self._lm.word_ids:
            return True
        return any(self._fit([before], word, []) > _COMMON_GAIN for before in _BEFORE_COMMON)

    def is_name(self, words: Sequence[str], at: int) -> bool:
        """Whether the common word at this place is meant as a name, going by its neighbours."""
        plain = [word.lower() for word in words]
        before, after = plain[max(at - REACH, 0) : at], plain[at + 1 : at + 1 + REACH]
        as_name = max(self._fit(before, name, after) for name in _NAMES)
        return as_name + _NAME_LEAD > self._fit(before, plain[at], after)

    def _fit(self, before: Sequence[str], word: str, after: Sequence[str]) -> float:
        """The log-probability of the word and those after it, less its own commonness."""
        estimate = self._lm.estimate
        # Nothing follows an unknown word, so after one the next has no history.
        alone = estimate(["", word])[0] - estimate([""])[0]
        return estimate(["", *before, word, *after])[0] - estimate(["", *before])[0] - alone

    def _is_spelt_out(self, word: str) -> bool:
        """Whether its usual pronunciation is the names of its letters."""
        if self._pronouncer.tokens.kind != "phones":
            return False
        if not (usual := self._sounds(word)):
            return len(set(word)) > 2 and set(word).isdisjoint("aeiouy")
        letters = [self._sounds(_LETTER_NAMES.get(letter, letter)) for letter in word]
        return tuple(chain(*letters)) == usual

    def _sounds(self, word: str) -> tuple[int, ...]:
        ways = self._pronouncer.lexicon.lookup(word)
        return tuple(max(ways, key=lambda way: way.log_prob).labels) if ways else ()
