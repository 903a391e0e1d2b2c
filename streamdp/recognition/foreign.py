"""Notices when the built-in model is given speech that is probably not English.

It then still writes English words, but is unsure of nearly all of them.
"""

import math
from collections import deque
from collections.abc import Sequence

from streamdp.events import Notice, Word

REVISED_CONFIDENCE, FIRST_PASS_CONFIDENCE = 0.58, 0.48
"""Even hard English has a higher mean confidence, with a second pass and without one."""
MANY_WORDS = 20_000
"""A model with fewer words is unsure of English too, wherever it lacks the right one."""
_SPREAD = 0.25
"""The deviation of one word's confidence. A mean of few words must be further below the limit."""
_FEWEST_WORDS, _MOST_WORDS = 6, 60


class ForeignSpeech:
    def __init__(self, is_revised: bool) -> None:
        self._least = REVISED_CONFIDENCE if is_revised else FIRST_PASS_CONFIDENCE
        self._recent: deque[float] = deque(maxlen=_MOST_WORDS)
        self._has_warned = False

    def notices(self, words: Sequence[Word]) -> list[Notice]:
        """For a final's words. Spelt letters are unsure in any language, and do not count."""
        self._recent += (word.confidence or 0.0 for word in words if len(word.word) > 1)
        count = len(self._recent)
        if self._has_warned or count < _FEWEST_WORDS:
            return []
        if sum(self._recent) / count >= self._least - _SPREAD / math.sqrt(count):
            return []
        self._has_warned = True
        message = (
            "the speech is probably not English, or is very unclear. This model hears only "
            "English: `--model large` hears 25 European languages"
        )
        return [Notice("language", message)]
