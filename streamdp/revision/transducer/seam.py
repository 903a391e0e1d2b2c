"""Where speech was cut, two windows may time the same words differently, and both claim them."""

import math
from typing import NamedTuple

from streamdp.revision.transducer.passage import Passage

_MOST_WORDS, _MOST_SECONDS = 3, 0.8
"""At most this much at the start of a window is taken for a repeat."""


class Seam(NamedTuple):
    """The words around a cut, as the window before it heard them."""

    kept: list[str]
    ahead: list[str]

    @staticmethod
    def at(cut: float, passage: Passage) -> "Seam":
        names, count = [w.word for w in passage.words], sum(w.start < cut for w in passage.words)
        return Seam(names[:count][-_MOST_WORDS:], names[count:][:2])

    def without_repeats(self, passage: Passage) -> Passage:
        """The next window's words, without those that belong before the cut.

        If the last window kept "we went" and heard "to town" ahead, then "went to town" and "wend
        to town" both lose their first word. A repetition that both windows heard stays.
        """
        words, names = passage.words, [word.word for word in passage.words]
        if self.ahead and names[: len(self.ahead)] == self.ahead:
            return passage
        for count in range(min(_MOST_WORDS, len(words)), 0, -1):
            is_repeat = names[:count] == self.kept[-count:] and names[:1] != self.ahead[:1]
            leads_up = len(self.ahead) == 2 and names[count : count + 2] == self.ahead
            if (is_repeat or leads_up) and words[count - 1].start < words[0].start + _MOST_SECONDS:
                return passage.between(math.nextafter(words[count - 1].start, math.inf), math.inf)
        return passage
