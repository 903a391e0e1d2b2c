"""Decides which stretches the second pass hears together, and when.

A live stream has each stretch revised as soon as it ends. At `accurate`, stretches wait until there
are enough to hear at once. Both depend only on the first pass's frames: never on the pace of input,
and never on what the second pass made of earlier speech.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.events import Reason
from streamdp.kernels.compiling import Floats
from streamdp.lattice.confidence import spoken_arcs
from streamdp.lattice.paths import best_path
from streamdp.recognition.endpoint import Lengths, Timed, time_between
from streamdp.recognition.history import SampleHistory
from streamdp.recognition.results import SENTENCE_GAP_SECONDS
from streamdp.recognition.segment import Stretch
from streamdp.revision.inference import RATE
from streamdp.revision.reviser import Speech


class Plan(NamedTuple):
    lengths: Lengths
    group_seconds: float
    """Stretches are revised once they hold this much speech."""
    context_seconds: float
    """At least this much of the speech before them is heard again, with its words given."""
    stop_bias: float
    """Log odds for a full stop where no words have followed. A longer wait makes one likelier."""


LIVE = Plan(Lengths(5.0, 7.3), 0.0, 3.5, 0.0)
"""Longer stretches make fewer errors and take less time, but their words are stable later."""
PATIENT = Plan(Lengths(10.0, 16.0), 9.0, 2.0, 1.0)
PATIENCE_SECONDS = 2.0
"""After this much silence, nothing waits any longer."""
BEFORE_SECONDS, AFTER_SECONDS = 1.0, 0.8
"""Of the silence around a stretch's speech, the second pass hears this much."""
_PAUSE_PADDING = np.zeros(3 * RATE // 8, np.float32)
"""A pause ends its segment early, and a last word is heard better with more silence after it."""
_MOST_GROUP_SECONDS = 20.0
_LONGEST_SECONDS = 32.0
"""The second pass hears no more of one stretch."""
_CONTEXT_SLACK = 1.5
"""A context may be this many seconds longer, to begin at a wider gap."""


class Part(NamedTuple):
    stretch: Stretch
    reason: Reason | None
    """If it ends a segment."""
    words: list[Timed]
    """The first pass's."""
    speech: Speech | None


class Group(NamedTuple):
    parts: list[Part]
    samples: Floats
    """Of the context, and of each part's speech."""
    context_start: float | None
    is_last: bool
    """Whether the next group may be long in coming, so that no final should wait for it."""


class Grouper:
    def __init__(self, history: SampleHistory, plan: Plan) -> None:
        self._history, self._plan = history, plan
        self.waiting: list[Part] = []
        self._before: Part | None = None
        """The last part with words that was given out."""
        self._is_awaited = False

    def add(self, stretch: Stretch, reason: Reason | None) -> None:
        frames, lattice = stretch.frames, stretch.lattice
        spoken = spoken_arcs(lattice, best_path(lattice))
        starts, ends = spoken["start"].tolist(), spoken["end"].tolist()
        sounds = [*frames.times[frames.speech].ravel().tolist(), *starts, *ends]
        names, speech = lattice.spell(spoken), None
        if sounds:
            start = max(stretch.start, min(sounds) - BEFORE_SECONDS)
            end = min(stretch.end, max(sounds) + AFTER_SECONDS, start + _LONGEST_SECONDS)
            # A gain after the speech is the next voice's, which must not be raised into this one.
            own = frames[: int(frames.times[:, 0].searchsorted(max(sounds)))]
            samples = _levelled(self._history.between(start, end), start, own)
            speech = Speech(samples, start, frames, lattice, names)
        self._history.forget(stretch.end)
        words = list(map(Timed, names, starts, ends))
        self.waiting.append(Part(stretch, reason, words, speech))

    def is_due(self, quiet_seconds: float) -> bool:
        """Whether `take` has a group, when no speech has been heard for `quiet_seconds`."""
        if not self.waiting:
            return self._is_awaited and quiet_seconds >= PATIENCE_SECONDS
        seconds = sum(map(_seconds, self.waiting))
        is_full = seconds >= self._plan.group_seconds or self._together() < len(self.waiting)
        return is_full or self._is_urgent(quiet_seconds)

    def take(self, quiet_seconds: float) -> Group:
        count, is_urgent = self._together(), self._is_urgent(quiet_seconds)
        parts, self.waiting = self.waiting[:count], self.waiting[count:]
        self._is_awaited = bool(self.waiting) or not is_urgent
        speech = [part.speech for part in parts if part.speech]
        context, start = np.zeros(0, np.float32), None
        is_free = bool(speech) and not parts[0].stretch.vocabulary.grammar
        if is_free and (before := self._before) and before.speech:
            is_near = speech[0].start < before.words[-1].end + SENTENCE_GAP_SECONDS
            if is_near and (start := self._context_start(before.words, before.speech)) is not None:
                context = before.speech.samples[round((start - before.speech.start) * RATE) :]
        if speech:
            last = next(part for part in reversed(parts) if part.speech)
            self._before = last if is_free and last.words else None
        padding = [_PAUSE_PADDING] if speech and parts[-1].reason == "pause" else []
        samples = np.concatenate([context, *(each.samples for each in speech), *padding])
        return Group(parts, samples, start, not self._is_awaited)

    def _is_urgent(self, quiet_seconds: float) -> bool:
        if quiet_seconds >= PATIENCE_SECONDS or not self._plan.group_seconds:
            return True
        stretch, reason, _, _ = self.waiting[-1]
        return reason not in (None, "pause", "length") or bool(stretch.vocabulary.grammar)

    def _together(self) -> int:
        """How many of the waiting parts can be heard as one."""
        seconds = 0.0
        for count, part in enumerate(self.waiting):
            seconds, vocabulary = seconds + _seconds(part), self.waiting[0].stretch.vocabulary
            is_other = part.stretch.vocabulary is not vocabulary or vocabulary.grammar
            if count and (seconds > _MOST_GROUP_SECONDS or is_other):
                return count
        return len(self.waiting)

    def _context_start(self, words: Sequence[Timed], speech: Speech) -> float | None:
        """In the widest gap that is far enough back."""
        latest = words[-1].end - self._plan.context_seconds
        if words[0].start >= latest - _CONTEXT_SLACK:
            return max(speech.start, words[0].start - BEFORE_SECONDS)
        gaps = [
            (after.start - before.end, max(time_between(before, after), after.start - 0.3))
            for before, after in pairwise(words)
            if latest - _CONTEXT_SLACK <= after.start <= latest
        ]
        return max(gaps)[1] if gaps else None


def _levelled(samples: Floats, start: float, frames: Frames) -> Floats:
    """As the first pass heard them, so that a loud sound does not drown quiet words beside it."""
    if frames.gains is None or (frames.gains == 1).all():
        return samples
    seconds = start + np.arange(len(samples)) / RATE
    return samples * np.interp(seconds, frames.times.mean(axis=1), frames.gains).astype(np.float32)


def _seconds(part: Part) -> float:
    return len(part.speech.samples) / RATE if part.speech else 0.0
