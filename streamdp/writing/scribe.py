"""Writes one stream's partials and finals, each of which goes on from the final before it."""

import math
from collections.abc import Sequence

from streamdp.events import Reason
from streamdp.writing.dictation import inside_sentence
from streamdp.writing.line import Said
from streamdp.writing.marks import capitalised, ends_sentence, marked
from streamdp.writing.writer import Style, write

SENTENCE_GAP_SECONDS = 3.0
"""After this much silence a new sentence begins, however the last one ended."""
_REMEMBERED_WORDS, _REMEMBERED_SECONDS = 10, 6.0
"""So many words before a final can change how it is read, if they are no longer ago than this."""


class Scribe:
    def __init__(self) -> None:
        self._before: list[Said] = []
        self._open_until = -1.0
        """Words that start before this time go on with the last final's sentence."""

    def partial(self, said: Sequence[Said], style: Style) -> list[str]:
        return self._shares(said, style, is_open=False)

    def final(self, said: Sequence[Said], style: Style, reason: Reason) -> list[str]:
        is_open = reason in ("pause", "length")
        if style.dictation and is_open:  # The speaker may be about to say which mark is meant.
            texts = marked([word.text for word in said], "")
            said = [word._replace(text=text) for word, text in zip(said, texts, strict=True)]
        shares = self._shares(said, style, is_open)
        self._before = [*self._before, *said][-_REMEMBERED_WORDS:] if is_open else []
        while self._before and not self._before[0].text:
            del self._before[0]
        if last := next(filter(None, reversed(shares)), ""):
            gap = math.inf if style.dictation else SENTENCE_GAP_SECONDS
            self._open_until = -1.0 if ends_sentence(last) else said[-1].end + gap
        return shares

    def _shares(self, said: Sequence[Said], style: Style, is_open: bool) -> list[str]:
        """With a capital first, unless the words go on with a sentence."""
        if not said:
            return []
        before = self._before
        is_near = before and said[0].start - before[-1].end < _REMEMBERED_SECONDS
        shares = write(said, style, before if is_near else (), is_open)
        first = next((at for at, share in enumerate(shares) if share), 0)
        if round(said[0].start, 3) >= self._open_until:
            shares[first] = capitalised(shares[first], style.language)
        elif style.dictation:
            shares[first] = inside_sentence(shares[first])
        return shares
