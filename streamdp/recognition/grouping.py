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
from streamdp.recognition.endpoint import Timed, time_between
from streamdp.recognition.extents import extents
from streamdp.recognition.history import SampleHistory
from streamdp.recognition.stretch import Stretch
from streamdp.revision.interface import RATE, Group, Part, Plan, Speech, Wording
from streamdp.writing.scribe import SENTENCE_GAP_SECONDS

PATIENCE_SECONDS = 2.0
"""After this much silence, nothing waits any longer."""
_LONGEST_SECONDS = 32.0
"""The second pass hears no more of one stretch."""
_LEAST_LOOKAHEAD = 0.6
"""A group waits for this share of its look-ahead, though the first pass usually has all of it."""
_CONTEXT_SLACK = 1.5
"""A context may be this many seconds longer, to begin at a wider gap."""


_NO_SAMPLES = np.zeros(0, np.float32)


class Waiting(NamedTuple):
    """A stretch that the second pass has yet to hear, with the `part` of it that it will get."""

    stretch: Stretch
    part: Part
    words: list[Timed]
    """The first pass's best words, which partials show meanwhile."""
    is_open: bool = False
    """Whether it was cut off in the middle of speech, and the plan wants to hear past the cut."""


class Grouper:
    def __init__(self, history: SampleHistory, plan: Plan) -> None:
        self._history, self._plan = history, plan
        self.waiting: list[Waiting] = []
        self.horizon = 0.0
        """The time up to which the first pass has scored the input."""
        self._before: Waiting | None = None
        """The last stretch with words that went into a group. The next may hear its end again."""
        self._holds_finals = False
        """Whether the last group let finals wait for this one, which settles their punctuation."""
        self._was_open = False
        """Whether the last stretch was cut in speech, so that the next is heard from its start."""
        self._vocabulary: Wording

    @staticmethod
    def of_nothing(stretch: Stretch) -> Group:
        """The group for a stretch without speech."""
        part = Part(stretch.start, stretch.end, None, False, stretch.lattice, None)
        return Group([part], stretch.vocabulary.for_finals, _NO_SAMPLES, None, _NO_SAMPLES, True)

    def add(self, stretch: Stretch, reason: Reason | None) -> None:
        frames, lattice, plan = stretch.frames, stretch.lattice, self._plan
        spoken = spoken_arcs(lattice, best_path(lattice))
        starts, ends = spoken["start"].tolist(), spoken["end"].tolist()
        sounds = [*frames.times[frames.speech].ravel().tolist(), *starts, *ends]
        if self._was_open and stretch.end > stretch.start:
            sounds.append(stretch.start)
        names, speech, self._was_open = lattice.spell(spoken), None, False
        if sounds:
            start = max(stretch.start, min(sounds) - plan.before)
            end = min(stretch.end, max(sounds) + plan.after, start + _LONGEST_SECONDS)
            # Later gains belong to the next voice, and could make this one's end far too loud.
            own = frames[: int(frames.times[:, 0].searchsorted(max(sounds)))]
            samples = levelled(self._history.between(start, end), start, own)
            spans = extents(np.column_stack((starts, ends)), stretch.start, stretch.end)
            speech = Speech(samples, start, frames, lattice, names, spans)
            is_cut = reason in (None, "length") and not stretch.vocabulary.for_finals.grammar
            self._was_open = is_cut and plan.lookahead > 0 and end == stretch.end
        part = Part(stretch.start, stretch.end, reason, stretch.whole, lattice, speech)
        words = list(map(Timed, names, starts, ends))
        self.waiting.append(Waiting(stretch, part, words, self._was_open))
        self._forget()

    def is_due(self, quiet_seconds: float) -> bool:
        """Whether `take` has a group, when no speech has been heard for `quiet_seconds`."""
        if not self.waiting:
            return self._holds_finals and quiet_seconds >= PATIENCE_SECONDS
        last = self.waiting[self._together() - 1]
        is_early = self.horizon < last.part.end + _LEAST_LOOKAHEAD * self._plan.lookahead
        if last.is_open and is_early and quiet_seconds < PATIENCE_SECONDS:
            return False
        is_full = sum(map(_seconds, self.waiting)) >= self._plan.group
        return is_full or last is not self.waiting[-1] or self._is_urgent(quiet_seconds)

    def take(self, quiet_seconds: float) -> tuple[list[Waiting], Group]:
        """A group may have no parts. It then only says that no final should wait any longer."""
        count, is_urgent = self._together(), self._is_urgent(quiet_seconds)
        taken, self.waiting = self.waiting[:count], self.waiting[count:]
        self._holds_finals = bool(self.waiting) or not is_urgent
        self._vocabulary = taken[0].stretch.vocabulary.for_finals if taken else self._vocabulary
        spoken = [each for each in taken if each.part.speech]
        context = self._context(spoken) if spoken else (_NO_SAMPLES, None)
        ahead = self._ahead(taken[-1]) if taken and taken[-1].is_open else _NO_SAMPLES
        self._forget()
        parts = [each.part for each in taken]
        return taken, Group(parts, self._vocabulary, *context, ahead, not self._holds_finals)

    def _forget(self) -> None:
        """The history must keep what follows a cut, until that has been heard too."""
        if ends := [each.part.end for each in self.waiting]:
            self._history.forget(ends[0] if self._plan.lookahead else ends[-1])

    def _context(self, spoken: Sequence[Waiting]) -> tuple[Floats, float | None]:
        """The earlier samples that a group hears again, if any, and when they begin.

        A plan with a look-ahead wants them only after a cut in the middle of speech. Any other
        wants them wherever the sentence may be going on.
        """
        before, speech = self._before, spoken[0].part.speech
        self._before = spoken[-1] if spoken[-1].words or spoken[-1].is_open else None
        if spoken[0].stretch.vocabulary.for_finals.grammar:
            self._before = before = None
        if not (before and speech and (earlier := before.part.speech)):
            return _NO_SAMPLES, None
        start = None
        if before.is_open:
            start = max(earlier.start, before.part.end - self._plan.context)
        elif (
            not self._plan.lookahead and speech.start < before.words[-1].end + SENTENCE_GAP_SECONDS
        ):
            start = self._context_start(before.words, earlier)
        if start is None:
            return _NO_SAMPLES, None
        return earlier.samples[round((start - earlier.start) * RATE) :], start

    def _ahead(self, last: Waiting) -> Floats:
        start = last.part.end
        samples = self._history.between(start, min(start + self._plan.lookahead, self.horizon))
        return levelled(samples, start, last.stretch.frames)

    def _is_urgent(self, quiet_seconds: float) -> bool:
        """Whether the waiting stretches must be heard now, however few they are."""
        if quiet_seconds >= PATIENCE_SECONDS or not self._plan.group:
            return True
        stretch, part, _, _ = self.waiting[-1]
        is_ended = part.reason not in (None, "pause", "length")
        return is_ended or bool(stretch.vocabulary.for_finals.grammar)

    def _together(self) -> int:
        """How many of the waiting parts can be heard as one."""
        seconds = 0.0
        for count, each in enumerate(self.waiting):
            seconds, vocabulary = seconds + _seconds(each), self.waiting[0].stretch.vocabulary
            is_other = each.stretch.vocabulary is not vocabulary or vocabulary.for_finals.grammar
            if count and (seconds > self._plan.largest_group or is_other):
                return count
        return len(self.waiting)

    def _context_start(self, words: Sequence[Timed], speech: Speech) -> float | None:
        """Where the context begins: in the widest gap between words that is far enough back."""
        latest = words[-1].end - self._plan.context
        if words[0].start >= latest - _CONTEXT_SLACK:
            return max(speech.start, words[0].start - self._plan.before)
        gaps = [
            (after.start - before.end, max(time_between(before, after), after.start - 0.3))
            for before, after in pairwise(words)
            if latest - _CONTEXT_SLACK <= after.start <= latest
        ]
        return max(gaps)[1] if gaps else None


def levelled(samples: Floats, start: float, frames: Frames) -> Floats:
    """The samples with the first pass's gains, so that a loud sound does not drown quiet words."""
    if frames.gains is None or (frames.gains == 1).all():
        return samples
    seconds = start + np.arange(len(samples)) / RATE
    return samples * np.interp(seconds, frames.times.mean(axis=1), frames.gains).astype(np.float32)


def _seconds(waiting: Waiting) -> float:
    return len(waiting.part.speech.samples) / RATE if waiting.part.speech else 0.0
