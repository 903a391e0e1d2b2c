"""One segment of a stream: its search, and its results in seconds."""

import dataclasses
from typing import NamedTuple

import msgspec
import numpy as np

from streamdp.events import Parse, Word
from streamdp.frames import Frames
from streamdp.kernels.compiling import Doubles
from streamdp.lattice.graph import Lattice
from streamdp.lattice.prune import thin
from streamdp.lattice.rescore import rescore
from streamdp.lattice.result import Summary, simple, summarise
from streamdp.options import StreamOptions
from streamdp.recognition.endpoint import MIN_FRAME_RATE, SoFar
from streamdp.search.interface import Aligner, Effort, Search
from streamdp.vocabulary.choice import Vocabulary

KEPT_SECONDS = 6.0
"""Of recent frames, to be searched again after a cut or a change of vocabulary."""
SECOND_PASS_DENSITY = 60.0

NO_FRAMES = Frames(np.zeros((0, 0), np.float32), np.zeros((0, 2)), np.zeros(0, np.bool_))


class Result(NamedTuple):
    summary: Summary
    tags: list[str] | None
    parse: Parse | None
    end: float


class Segment:
    """Holds a search that has just begun. Times given out have the stream's `offset` added."""

    def __init__(
        self,
        search: Search,
        vocabulary: Vocabulary,
        options: StreamOptions,
        start: float,
        continued: bool = False,
    ) -> None:
        self.search, self.vocabulary, self._options = search, vocabulary, options
        self.start = start
        self._continued = continued
        """Whether it began at a cut, in the middle of a sentence."""
        self._last_speech = -np.inf
        self._times: Doubles = np.zeros((0, 2))
        self._kept: list[Frames] = []
        self._first_kept = 0

    @property
    def end(self) -> float:
        return max(float(self._times[-1, 1]), self.start) if len(self._times) else self.start

    @property
    def has_speech(self) -> bool:
        return self._last_speech > -np.inf

    @property
    def so_far(self) -> SoFar:
        return SoFar(self.start, len(self._times), self._last_speech)

    @property
    def kept(self) -> Frames:
        return Frames.join(self._kept) if self._kept else NO_FRAMES

    def commit(self, frames: Frames, effort: Effort) -> list[int]:
        """As `Search.step`."""
        active = self.search.step(frames, effort)
        frames = frames[: len(active)]
        self._times = np.concatenate((self._times, frames.times))
        if len(speech := frames.speech.nonzero()[0]):
            self._last_speech = float(frames.times[speech[-1], 1])
        self._kept.append(frames)
        needed = 0 if self._options.alignments else self._frame_before_end(KEPT_SECONDS)
        while self._first_kept + len(self._kept[0]) < needed:
            self._first_kept += len(self._kept.pop(0))
        return active

    def guess(self, tail: Frames, heard: float) -> tuple[list[Word], int]:
        """The words so far and how many are stable. `heard` is the length of the input."""
        guess = self.search.partial(tail)
        if not guess.words:
            return [], 0
        names, first, after = zip(*guess.words, strict=True)
        times = np.concatenate((self._times, tail.times))
        starts, ends = self._seconds(times, np.array(first), np.array(after), heard)
        spelt = self.vocabulary.respell(list(names))
        words = list(map(Word, spelt, starts.round(3).tolist(), ends.round(3).tolist()))
        return words, self.vocabulary.promised(list(names[: guess.stable]))

    def finish(self, end: float) -> Result:
        return self._result(self.search.finish(), end, whole=not self._continued)

    def cut(self, within: float | None) -> tuple[Result, Frames] | None:
        """As `Search.cut`, `within` seconds of the end. It gives back the kept frames after it."""
        lattice = self.search.cut(0 if within is None else self._frame_before_end(within))
        if lattice is None:
            return None
        used = int(lattice.times[-1])
        end = float(self._times[used, 0]) if used < len(self._times) else self.end
        rest = self.kept[max(0, used - self._first_kept) :]
        return self._result(lattice, max(end, self.start), whole=False), rest

    def nothing(self) -> Result:
        """A result that settles none of the segment."""
        lattice = dataclasses.replace(
            simple([]), times=np.full(2, self.start + self._options.offset)
        )
        return Result(self._summarise(lattice), None, None, self.start)

    def _frame_before_end(self, seconds: float) -> int:
        by_time = int(self._times[:, 0].searchsorted(self.end - seconds))
        return min(by_time, len(self._times) - int(seconds * MIN_FRAME_RATE))

    def _result(self, found: Lattice, end: float, whole: bool) -> Result:
        lattice = self._in_seconds(found, end)
        if self.vocabulary.second_pass is not None:
            lattice = thin(lattice, SECOND_PASS_DENSITY)
            lattice = rescore(lattice, self.vocabulary.second_pass)
        summary = self._summarise(self.vocabulary.review(lattice, whole))
        if self._options.alignments and isinstance(self.search, Aligner):
            numbers = summary.best_arcs["pronunciation"]
            edits = iter(self.search.align(self.kept, found, found.arcs[numbers[numbers >= 0]]))
            for index in np.flatnonzero(numbers >= 0):
                word = summary.words[index]
                summary.words[index] = msgspec.structs.replace(word, alignment=next(edits))
        tags, parse = self.vocabulary.explain([word.word for word in summary.words])
        return Result(summary, tags, parse, end)

    def _summarise(self, lattice: Lattice) -> Summary:
        settings = self.vocabulary.settings
        return summarise(
            lattice,
            nbest=self._options.nbest,
            graph=self._options.lattice,
            calibration=settings.calibration,
            posterior_scale=settings.posterior_scale,
            beam=settings.graph_beam,
            density=settings.graph_density,
        )

    def _in_seconds(self, lattice: Lattice, end: float) -> Lattice:
        """Each arc's `pronunciation` becomes its number in `lattice`, to find it again by."""
        times = np.concatenate((self._times, [(end, end)]))
        arcs = lattice.arcs.copy()
        arcs["start"], arcs["end"] = self._seconds(times, arcs["start"], arcs["end"], end)
        arcs["pronunciation"] = np.arange(len(arcs))
        nodes = times[lattice.times.astype(np.intp), 0].clip(self.start, end)
        nodes[0], nodes[-1] = self.start, end
        return dataclasses.replace(lattice, times=nodes + self._options.offset, arcs=arcs)

    def _seconds(self, times: Doubles, first: Doubles, after: Doubles, end: float) -> Doubles:
        """Starts and ends of spans of frames, clipped because padding lies outside the segment."""
        starts = times[np.minimum(first, len(times) - 1).astype(np.intp), 0]
        ends = np.where(after > first, times[after.astype(np.intp) - 1, 1], starts)
        return (
            np.array((starts, ends)).clip(self.start, max(end, self.start)) + self._options.offset
        )
