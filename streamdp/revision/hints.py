"""The words that a user has named, by a phrase list or by the text that a model was built with."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from streamdp.language.lexicon.sounds import Ways
from streamdp.language.text.numerals import Words
from streamdp.language.text.spoken import bare

PHRASE_BONUS = 11.0
"""Nats in the second pass's search, for a phrase that the first pass is sure of."""
TEXT_BONUS = 4.0
"""The same for a word that is typical of a model's text."""
DOUBT_WEIGHT = 0.7
"""The bonus falls by this many nats for each that the first pass doubts the phrase by."""
_LONGEST_LOOKALIKE = 3


class Hint(NamedTuple):
    written: Words
    words: Words
    """As the first pass spells it."""
    bonus: float


class Hints:
    def __init__(self, hints: Iterable[Hint] = (), ways: Mapping[str, Ways] | None = None) -> None:
        self.ways = ways or {}
        """Pronunciations that the dictionary lacks."""
        self.names: dict[str, str] = {}
        """From a word as the second pass may write it, to the first pass's spelling."""
        self._by_first_word: dict[str, list[Hint]] = {}
        for hint in hints:
            self._by_first_word.setdefault(hint.words[0], []).append(hint)
            for word in hint.words:
                # "IT" must not take the place of "it".
                is_lookalike = word.isupper() and word.isalpha() and len(word) <= _LONGEST_LOOKALIKE
                self.names[word if is_lookalike else bare(word)] = word

    def __bool__(self) -> bool:
        return bool(self._by_first_word)

    def heard(self, beliefs: Mapping[str, float]) -> dict[Hint, int]:
        """Those whose words are all in the first pass's graph, and how often each may be there.

        Their bonuses are lowered to match its belief.
        """
        found = {}
        for word in beliefs:
            for hint in self._by_first_word.get(word, ()):
                if belief := min(beliefs.get(each, 0.0) for each in hint.words):
                    bonus = hint.bonus + DOUBT_WEIGHT * math.log(min(belief, 1.0))
                    if bonus > 0:
                        found[hint._replace(bonus=bonus)] = max(1, round(belief))
        return found
