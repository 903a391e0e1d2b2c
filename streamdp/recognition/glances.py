"""Partials where the first pass cannot give them, since it hears only English.

Every few seconds the second pass takes a *glance* at the speech in progress. That also finds the
language early. No final depends on a glance, so one can be left out under load.
"""

import math

from streamdp.kernels.steps import Steps
from streamdp.recognition.grouping import levelled
from streamdp.recognition.history import SampleHistory
from streamdp.recognition.stretch import OpenStretch
from streamdp.revision.interface import Listener, WrittenWord

_LONGEST_SECONDS = 8.0
_EDGE_SECONDS = 0.15
"""A word that begins so near the end of a glance has not been heard whole."""
_JOINT_SECONDS = 1.0
"""If a glance begins in the middle of speech, this much of it keeps the last glance's words."""


class Glances:
    def __init__(self, history: SampleHistory, listener: Listener) -> None:
        self._history, self._listener = history, listener
        self._words: list[WrittenWord] = []
        self._last = -math.inf

    def is_due(self, current: OpenStretch, now: float) -> bool:
        if self._listener.is_english or current.vocabulary.for_finals.grammar:
            return False
        is_new = current.last_speech > self._last - _JOINT_SECONDS
        return is_new and now - max(self._last, current.first_speech) >= self._listener.plan.glance

    def take(self, current: OpenStretch, now: float) -> Steps[None]:
        """Begin a glance. Its audio is fixed now, though its steps may run later."""
        start = max(current.start, current.first_speech - self._listener.plan.before)
        joint = (
            start if now - start <= _LONGEST_SECONDS else now - _LONGEST_SECONDS + _JOINT_SECONDS
        )
        start, self._last = max(start, now - _LONGEST_SECONDS), now
        frames, vocabulary = current.kept, current.vocabulary.for_finals
        samples = levelled(self._history.between(start, now), start, frames)
        return self._keep(self._listener.glance(samples, start, frames, vocabulary), joint, now)

    def _keep(self, glance: Steps[list[WrittenWord]], joint: float, now: float) -> Steps[None]:
        found = yield from glance
        self._words = [word for word in self._words if word.start < joint]
        self._words += [word for word in found if joint <= word.start < now - _EDGE_SECONDS]

    def since(self, seconds: float) -> list[WrittenWord]:
        """The words after those that have been revised. The others are forgotten."""
        self._words = [word for word in self._words if (word.start + word.end) / 2 > seconds]
        while self._words and not self._words[0].written:  # The rest of a number.
            del self._words[0]
        return self._words
