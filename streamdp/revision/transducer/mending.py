"""Finds speech that got no words, and tries it again.

Parakeet sometimes leaves out a whole sentence. The first pass knows only English words, but its
phones say where there is speech in any language.
"""

from collections.abc import Callable, Iterable

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.acoustic.voice.gate import FIRST_PHONE
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps
from streamdp.revision.omissions import LEAD_SECONDS, Omission, omissions
from streamdp.revision.transducer.passage import Passage
from streamdp.revision.transducer.window import Encoder, Window, encode_window

LEAST_CONFIDENCE = 0.5
"""The words that fill an omission need this mean confidence."""
SHORT_CONFIDENCE, SHORT_PHONES = 0.85, 16
"""They need more in an omission of fewer phones beside other words. That is more often a stumble or
a noise, in which the network invents words."""
TRIMMED_BEFORE, TRIMMED_AFTER = 0.15, 0.2
"""Speech that is heard again by itself has this many seconds around its phones."""
_DEAF_FRAMES, _FRAMES_A_PHONE = 40, 5
"""A voice without phones for fewer of the first pass's frames may be a hum or a long vowel."""
_NEXT_WORD_SECONDS = 0.4
"""A second try goes this far into the word after an omission, so as to end its own last word."""
_OWN_WORD_SECONDS = 0.1
"""What it finds within this time of that word's start is that word again."""


def phone_times(heard: Iterable[Frames]) -> Doubles:
    """When each phone of the first pass begins. Where it was deaf to a voice, they are made up."""
    found = []
    for frames in filter(len, heard):
        labels = frames.scores.argmax(axis=1)
        is_new = (np.diff(labels, prepend=-1) != 0) & (labels >= FIRST_PHONE)
        is_deaf = np.concatenate(([False], frames.speech & (labels < FIRST_PHONE), [False]))
        least = _DEAF_FRAMES if (is_new & frames.speech).any() else 1
        for first, end in np.flatnonzero(np.diff(is_deaf)).reshape(-1, 2).tolist():
            if end - first >= least:
                is_new[first:end:_FRAMES_A_PHONE] = True
        found.append(frames.times[is_new & frames.speech, 0])
    return np.concatenate([np.zeros(0), *found])


class Mender:
    """Tries a window's omissions again in ever dearer ways, each with a new predictor."""

    def __init__(
        self, encoder: Encoder, window: Window, search: Callable[[Frames], Steps[Passage]]
    ) -> None:
        self._encoder, self._window, self._search = encoder, window, search
        self._nudged: Floats | None = None
        self._trimmed: dict[tuple[float, float], Window] = {}

    def mend(self, passage: Passage, start: float, end: float) -> Steps[Passage]:
        """`passage` with words for all the phones between two times, as far as that can be."""
        ways = [self._as_it_is, self._with_nudge, self._alone, self._alone_with_nudge]
        for way in ways if self._encoder.can_nudge else ways[::2]:
            for gap in omissions(passage.words, self._window.phones, start, end):
                found = yield from self._search((yield from way(gap)))
                passage = _filled(passage, gap, found)
        return passage

    def _as_it_is(self, gap: Omission) -> Steps[Frames]:
        """The predictor may have stuck on blank."""
        yield
        return self._window.frames(gap.start, gap.end + _NEXT_WORD_SECONDS)

    def _with_nudge(self, gap: Omission) -> Steps[Frames]:
        """The encoder may have collapsed."""
        if self._nudged is None:
            self._nudged = yield from self._encoder.nudged(self._window.encoding)
        return self._window.frames(gap.start, gap.end + _NEXT_WORD_SECONDS, self._nudged)

    def _alone(self, gap: Omission) -> Steps[Frames]:
        """The encoder may have taken a new voice or channel for the background of the last."""
        return (yield from self._by_itself(gap)).frames()

    def _alone_with_nudge(self, gap: Omission) -> Steps[Frames]:
        own = yield from self._by_itself(gap)
        return own.frames(vectors=(yield from self._encoder.nudged(own.encoding)))

    def _by_itself(self, gap: Omission) -> Steps[Window]:
        first, last = gap.phones[[0, -1]].tolist()
        times = max(first - TRIMMED_BEFORE, gap.start), min(last, gap.end) + TRIMMED_AFTER
        if times not in self._trimmed:
            spans = self._window.audio(*times) or self._window.spans
            self._trimmed[times] = yield from encode_window(
                self._encoder, spans, self._window.phones
            )
        return self._trimmed[times]


def _filled(passage: Passage, gap: Omission, found: Passage) -> Passage:
    """With the words of a second try in place of an omission, if they are believable."""
    found = found.between(gap.start - LEAD_SECONDS, gap.end - _OWN_WORD_SECONDS)
    is_short = passage.words and len(gap.phones) < SHORT_PHONES
    least = SHORT_CONFIDENCE if is_short else LEAST_CONFIDENCE
    if not found.words or np.mean([word.confidence for word in found.words]) < least:
        return passage
    edges = [*passage.lattice.times[[0, -1]], *found.lattice.times[[0, -1]]]
    first, last, middle = min(edges), max(edges), float(gap.phones[0])
    start, end = max(gap.start, first), min(gap.end, last)
    before = passage.between(-np.inf, middle).within(first, start)
    after = passage.between(middle, np.inf).within(end, last)
    return Passage.joined([before, found.within(start, end), after])
