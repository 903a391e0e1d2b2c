"""The words that a user has named, by a phrase list or by the text that a model was built with."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from streamdp.language.lexicon.sounds import Ways
from streamdp.language.text.numerals import Words
from streamdp.language.text.spoken import bare

PHRASE_BONUS = 11.0
"""Nats in the second pass's search, for a phrase that the first pass is sure of."""
TEXT_BONUS = 4.0
"""Nats in the second pass's search, for a word that is typical of a model's text."""
DOUBT_WEIGHT = 0.7
"""The bonus falls by this many nats for each that the first pass doubts the phrase by."""
_LONGEST_LOOKALIKE = 3
_LEAST_LIKENESS = 0.65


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
        self._by_end: dict[str, dict[str, Hint]] = {}
        """The hints of one word, by their first letter and by their last two."""
        for hint in hints:
            if len(hint.words) == 1 and hint.bonus >= TEXT_BONUS:
                for end in _ends(spelling := bare(hint.words[0])):
                    self._by_end.setdefault(end, {})[spelling] = hint
            self._by_first_word.setdefault(hint.words[0], []).append(hint)
            for word in hint.words:
                # "IT" must not take the place of "it".
                is_lookalike = word.isupper() and word.isalpha() and len(word) <= _LONGEST_LOOKALIKE
                self.names[word if is_lookalike else bare(word)] = word

    def __bool__(self) -> bool:
        return bool(self._by_first_word)

    def spelt_like(self, word: str) -> Hint | None:
        """The phrase of one word that this may be a misspelling of."""
        first, last = (self._by_end.get(end, {}) for end in _ends(word))
        hints = first | last
        nearest = difflib.get_close_matches(word, hints, 1, _LEAST_LIKENESS)
        return hints[nearest[0]] if nearest else None

    def heard(self, beliefs: Mapping[str, float]) -> dict[Hint, int]:
        """The hints whose words are all in the first pass's graph, and how often each may be there.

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


def _ends(word: str) -> tuple[str, str]:
    return word[:1], f"-{word[-2:]}"
