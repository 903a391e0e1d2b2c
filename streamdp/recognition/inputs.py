"""Each kind of input as a source of frames."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from streamdp.acoustic.frames import NO_FRAMES, AcousticModel, Block, EagerScorer, Frames, Scorer
from streamdp.acoustic.phones.reader import PhoneReader
from streamdp.acoustic.scores.reader import ScoreReader
from streamdp.audio.reader import AudioReader
from streamdp.errors import InputError
from streamdp.events import Notice
from streamdp.kernels.compiling import Floats
from streamdp.models.model import Model
from streamdp.options import AudioInput, ScoresInput, StreamOptions
from streamdp.recognition.history import SampleHistory
from streamdp.search.interface import StreamStats

_CONTEXT_SECONDS = 60
"""A client that resumes a file sends it again from the start, as `lead_in`. Only the last so many
seconds of that are scored, so that it quickly gets to the new part."""


class Source(Protocol):
    """Turns a stream's input into blocks of frames, timed from the start of the stream."""

    @property
    def seconds(self) -> float:
        """How much input has been taken so far."""

    @property
    def wanted_seconds(self) -> float:
        """No block can come before this much more input. 0 if that is not known."""

    def feed(self, data: Any) -> Iterator[Block]: ...

    def flush(self) -> Iterator[Block]:
        """Score all the input so far for good, leaving no frame provisional. More may follow."""

    def finish(self) -> Iterator[Block]: ...

    def take_notices(self) -> list[Notice]: ...

    def resume_point(self, seconds: float) -> float:
        """The last time, up to `seconds`, at which the input can be cut."""

    def close(self) -> None: ...


def open_source(model: Model, options: StreamOptions, stats: StreamStats) -> Source:
    if isinstance(options.input, AudioInput):
        assert model.acoustic is not None
        unheard = max(0.0, options.lead_in - _CONTEXT_SECONDS)
        return AudioSource(options.input, model.acoustic, options.latency, stats, unheard)
    if isinstance(options.input, ScoresInput):
        return ScoreSource(options.input, model)
    return PhoneSource(model)


class AudioSource:
    def __init__(
        self,
        spec: AudioInput,
        model: AcousticModel,
        latency: str,
        stats: StreamStats,
        unheard_seconds: float = 0.0,
    ) -> None:
        self._reader = AudioReader(spec, model.rate)
        self._model, self._latency, self._stats = model, latency, stats
        self._scorer: Scorer | None = None
        self._origin = 0.0
        """When the scorer's input began: a flush starts a new one."""
        self._fed = 0
        """The samples that the scorer has had."""
        self._unheard = round(unheard_seconds * model.rate)
        """The samples that are still to be passed over."""
        self._histories: list[SampleHistory] = []

    def record(self) -> SampleHistory:
        """Keep the samples from now on, until the history is told to forget them."""
        self._histories.append(SampleHistory(self._model.rate))
        return self._histories[-1]

    @property
    def wanted_seconds(self) -> float:
        if self._scorer is None:
            return 0.0
        # By time, since the mixer and the resampler hold samples back from the scorer.
        due = self._origin + (self._fed + self._scorer.wanted) / self._model.rate
        return max(0.0, due - self.seconds)

    @property
    def seconds(self) -> float:
        return self._reader.seconds

    def look_at(self, seconds: float) -> None:
        """Ask for a block as soon as there is input up to this time."""
        if isinstance(self._scorer, EagerScorer):
            self._scorer.look_at(seconds - self._origin)

    def await_voice(self) -> None:
        """Ask for a block as soon as a voice begins."""
        if isinstance(self._scorer, EagerScorer):
            self._scorer.await_voice()

    def feed(self, data: Any) -> Iterator[Block]:
        _check_binary(data, "audio")
        return self._score(self._reader.feed(data))

    def flush(self) -> Iterator[Block]:
        return self._score_all(self._reader.drain())

    def finish(self) -> Iterator[Block]:
        return self._score_all(self._reader.finish())

    def take_notices(self) -> list[Notice]:
        return self._reader.take_notices()

    def resume_point(self, seconds: float) -> float:
        rate = self._reader.rate or self._model.rate
        return int(seconds * rate + 1e-3) / rate

    def close(self) -> None:
        self._reader.close()

    def _score_all(self, pieces: Iterator[Floats]) -> Iterator[Block]:
        yield from self._score(pieces)
        scorer, self._scorer = self._scorer, None
        if scorer is not None:
            yield from self._on_stream_clock(scorer.finish())
        self._origin, self._fed = self.seconds, 0

    def _score(self, pieces: Iterator[Floats]) -> Iterator[Block]:
        for samples in pieces:
            if passed := min(self._unheard, len(samples)):
                samples, self._unheard = samples[passed:], self._unheard - passed
                self._origin += passed / self._model.rate
                yield Block(NO_FRAMES, 0)  # This ends the step, so that other streams get theirs.
            if len(samples):
                self._scorer = self._scorer or self._model.scorer(self._latency)
                for history in self._histories:
                    history.add(round(self._origin * self._model.rate) + self._fed, samples)
                self._fed += len(samples)
                yield from self._on_stream_clock(self._scorer.feed(samples))

    def _on_stream_clock(self, blocks: Iterator[Block]) -> Iterator[Block]:
        began = time.thread_time()
        for block in blocks:
            self._stats.cpu["acoustic"] += time.thread_time() - began
            frames = block.frames
            yield Block(
                Frames(frames.scores, frames.times + self._origin, frames.speech, frames.gains),
                block.committed,
            )
            began = time.thread_time()


class ScoreSource:
    wanted_seconds = 0.0

    def __init__(self, spec: ScoresInput, model: Model) -> None:
        self._frame_seconds = spec.frame_seconds or model.frame_seconds
        self._reader = ScoreReader(spec, model.tokens, self._frame_seconds)

    @property
    def seconds(self) -> float:
        return self._reader.seconds

    def feed(self, data: Any) -> Iterator[Block]:
        _check_binary(data, "scores")
        return self._reader.feed(data)

    def flush(self) -> Iterator[Block]:
        return iter(())

    def finish(self) -> Iterator[Block]:
        return self._reader.finish()

    def take_notices(self) -> list[Notice]:
        return self._reader.take_notices()

    def resume_point(self, seconds: float) -> float:
        return int(seconds / self._frame_seconds + 1e-3) * self._frame_seconds

    def close(self) -> None:
        pass


class PhoneSource:
    wanted_seconds = 0.0

    def __init__(self, model: Model) -> None:
        self._reader = PhoneReader(model.tokens)
        self._spans: deque[list[float]] = deque()
        """The times of the phones that no final or checkpoint covers yet."""

    @property
    def seconds(self) -> float:
        return self._reader.seconds

    def feed(self, data: Any) -> Iterator[Block]:
        for block in self._reader.feed(data):
            self._spans += block.frames.times.tolist()
            yield block

    def flush(self) -> Iterator[Block]:
        return iter(())

    def finish(self) -> Iterator[Block]:
        return iter(())

    def take_notices(self) -> list[Notice]:
        return []

    def resume_point(self, seconds: float) -> float:
        while self._spans and self._spans[0][1] <= seconds:
            self._spans.popleft()
        return min(self._spans[0][0], seconds) if self._spans else seconds

    def close(self) -> None:
        pass


def _check_binary(data: Any, kind: str) -> None:
    if not isinstance(data, bytes | bytearray | memoryview | np.ndarray):
        raise InputError(
            f"this stream takes {kind} as bytes or an array, not {type(data).__name__}"
        )
