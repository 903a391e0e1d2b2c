"""A *stretch* is one run of the first pass's search, from a pause or a cut to the next."""

import dataclasses
from collections.abc import Callable, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import NO_FRAMES, Frames
from streamdp.events import Edit
from streamdp.kernels.compiling import Doubles, Ints
from streamdp.lattice.graph import Lattice
from streamdp.lattice.prune import thin
from streamdp.lattice.rescore import rescore
from streamdp.lattice.result import simple
from streamdp.recognition.endpoint import MIN_FRAME_RATE, SegmentProgress, Timed
from streamdp.search.beam import BeamSearch
from streamdp.search.interface import Aligner, Search, StreamStats
from streamdp.vocabulary.choice import Vocabulary

KEPT_SECONDS = 6.0
"""The latest frames are kept this long, to be searched again after a cut or new vocabulary."""
RESCORING_DENSITY = 60.0


class Stretch(NamedTuple):
    """A stretch that has ended, with its word graph in seconds."""

    lattice: Lattice
    vocabulary: Vocabulary
    start: float
    end: float
    whole: bool
    """False if a cut began or ended it."""
    frames: Frames = NO_FRAMES
    """Its frames, if a second pass or alignments need them."""
    align: Callable[[Ints], list[list[Edit]]] | None = None
    """Aligns the arcs that have these numbers, until the search begins again. An arc's number is
    in its field `pronunciation`, which survives pruning."""
    written: Sequence[str] | None = None
    """What the model wrote, by an arc's number, if it has capitals or punctuation."""


class OpenStretch:
    """The stretch that is being searched. Its times count from the start of the input."""

    def __init__(
        self,
        search: Search,
        vocabulary: Vocabulary,
        start: float,
        keeps_all: bool,
        continued: bool = False,
    ) -> None:
        self.search, self.vocabulary, self.start = search, vocabulary, start
        self._keeps_all = keeps_all
        self._continued = continued
        """Whether it began at a cut, in the middle of a sentence."""
        self.first_speech, self.last_speech = np.inf, -np.inf
        self._times: Doubles = np.zeros((0, 2))
        self._kept: list[Frames] = []
        self._first_kept = 0

    @property
    def end(self) -> float:
        return max(float(self._times[-1, 1]), self.start) if len(self._times) else self.start

    @property
    def has_speech(self) -> bool:
        return self.last_speech > -np.inf

    @property
    def progress(self) -> SegmentProgress:
        return SegmentProgress(self.start, len(self._times), self.last_speech)

    @property
    def kept(self) -> Frames:
        return Frames.join(self._kept) if self._kept else NO_FRAMES

    def commit(self, frames: Frames, stats: StreamStats) -> list[int]:
        """Search these frames for good, and return the number of hypotheses alive after each."""
        active = self.search.step(frames, stats)
        frames = frames[: len(active)]
        self._times = np.concatenate((self._times, frames.times))
        if len(speech := frames.speech.nonzero()[0]):
            self.first_speech = min(self.first_speech, float(frames.times[speech[0], 0]))
            self.last_speech = float(frames.times[speech[-1], 1])
        self._kept.append(frames)
        needed = 0 if self._keeps_all else self._frame_before_end(KEPT_SECONDS)
        while self._first_kept + len(self._kept[0]) < needed:
            self._first_kept += len(self._kept.pop(0))
        return active

    def guess(self, tail: Frames, heard: float) -> tuple[list[Timed], int]:
        """The words so far, and how many all hypotheses share. `heard` is the input's length."""
        guess = self.search.partial(tail)
        if not guess.words:
            return [], 0
        # As `_seconds`, but for so few words NumPy is slower.
        times = np.concatenate((self._times, tail.times)) if len(tail) else self._times
        words, low, high, last = [], self.start, max(heard, self.start), len(times) - 1
        for (name, first, after), text in zip(
            guess.words, guess.written or repeat(None), strict=False
        ):
            start = times.item(min(first, last), 0)
            end = times.item(after - 1, 1) if after > first else start
            words.append(Timed(name, min(max(start, low), high), min(max(end, low), high), text))
        return words, guess.stable

    def finish(self, end: float) -> Stretch:
        return self._stretch(self.search.finish(), end, whole=not self._continued)

    def cut(self, within: float | None) -> tuple[Stretch, Frames] | None:
        """End the stretch at a word boundary after its stable words, `within` seconds of its end.

        The frames after the cut are returned too, and must be searched again.
        """
        lattice = self.search.cut(0 if within is None else self._frame_before_end(within))
        return None if lattice is None else self._divided(lattice, None)

    def cut_after(self, words: int, end: float) -> tuple[Stretch, Frames]:
        """As `cut`, but after so many words of the best path, whether they are stable or not."""
        assert isinstance(self.search, BeamSearch)
        return self._divided(self.search.cut_after(words), end)

    def _divided(self, lattice: Lattice, end: float | None) -> tuple[Stretch, Frames]:
        used = int(lattice.times[-1])
        if end is None:
            end = float(self._times[used, 0]) if used < len(self._times) else self.end
        stretch = self._stretch(lattice, max(end, self.start), whole=False)
        rest = self.kept[max(0, used - self._first_kept) :]
        return stretch._replace(frames=stretch.frames[:used]), rest

    def _frame_before_end(self, seconds: float) -> int:
        by_time = int(self._times[:, 0].searchsorted(self.end - seconds))
        return min(by_time, len(self._times) - int(seconds * MIN_FRAME_RATE))

    def _stretch(self, found: Lattice, end: float, whole: bool) -> Stretch:
        lattice = self._in_seconds(found, end)
        if self.vocabulary.rescoring_lm is not None:
            lattice = thin(lattice, RESCORING_DENSITY)
            lattice = rescore(lattice, self.vocabulary.rescoring_lm)
        frames, search = self.kept if self._keeps_all else NO_FRAMES, self.search
        stretch = Stretch(
            lattice, self.vocabulary, self.start, end, whole, frames, None, found.written
        )
        if isinstance(search, Aligner):
            return stretch._replace(
                align=lambda arcs: search.align(frames, found, found.arcs[arcs])
            )
        return stretch

    def _in_seconds(self, lattice: Lattice, end: float) -> Lattice:
        """Each arc's `pronunciation` becomes its number in `lattice`, to find it again by."""
        times = np.concatenate((self._times, [(end, end)]))
        arcs = lattice.arcs.copy()
        arcs["start"], arcs["end"] = self._seconds(times, arcs["start"], arcs["end"], end)
        arcs["pronunciation"] = np.arange(len(arcs))
        nodes = times[lattice.times.astype(np.intp), 0].clip(self.start, end)
        nodes[0], nodes[-1] = self.start, end
        return dataclasses.replace(lattice, times=nodes, arcs=arcs)

    def _seconds(self, times: Doubles, first: Doubles, after: Doubles, end: float) -> Doubles:
        """Starts and ends of spans of frames, clipped because padding lies outside the stretch."""
        starts = times[np.minimum(first, len(times) - 1).astype(np.intp), 0]
        ends = np.where(after > first, times[after.astype(np.intp) - 1, 1], starts)
        return np.array((starts, ends)).clip(self.start, max(end, self.start))


def nothing(vocabulary: Vocabulary, at: float) -> Stretch:
    """A stretch of no length and no words."""
    return Stretch(dataclasses.replace(simple([]), times=np.full(2, at)), vocabulary, at, at, False)
