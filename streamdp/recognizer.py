"""A loaded model: opens streams and transcribes files."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from streamdp.acoustic.frames import Frames, score_whole
from streamdp.audio.files import read_audio
from streamdp.errors import RequestError, StreamdpError
from streamdp.events import Event, Final, Notice, Word, relabelled
from streamdp.kernels.compiling import Floats
from streamdp.language.text.scripts import joined
from streamdp.models.progress import Progress, silent
from streamdp.options import Latency, StreamOptions, nested, parse
from streamdp.recognition.recording import Recording, open_recording
from streamdp.recognition.stream import Stream, use_two_cores
from streamdp.recognition.warmup import open_warm
from streamdp.system.host import usable_cores
from streamdp.vocabulary.files import with_files_read


@dataclass(frozen=True)
class Transcript:
    """What a whole file says."""

    finals: list[Final]
    warnings: list[Notice]

    @property
    def text(self) -> str:
        return " ".join(final.text for final in self.finals if final.text)

    @property
    def written(self) -> str:
        """The text with capitals, punctuation and digits."""
        return joined(final.written or "" for final in self.finals)

    @property
    def words(self) -> list[Word]:
        return [word for final in self.finals for word in final.words]


class Recognizer:
    """The model in the folder `model`, "large", or the default English one. Threads may share it.

    The first use on a machine downloads or compiles the model and kernels, which takes a while:
    `progress` is called with the name of each step and the share of it that is done, or None.
    """

    def __init__(
        self, model: str | Path | None = None, *, progress: Progress | None = None
    ) -> None:
        self._model = open_warm(model, progress or silent)

    @property
    def name(self) -> str:
        return self._model.name

    @property
    def inputs(self) -> tuple[str, ...]:
        """The kinds of input that the model takes."""
        return tuple(self._model.searches)

    def describe(self) -> dict[str, Any]:
        """The model's entry in `/v1/models`."""
        return self._model.describe()

    def stream(self, **fields: Any) -> Stream:
        """Start a recognition, with the fields of a `start` message.

        Those of its `input` may be given directly: `stream(rate=16000)`, `stream(kind="scores")`.
        """
        options = parse(nested(with_files_read(fields)), StreamOptions)
        if options.model not in (None, self.name):
            raise RequestError(
                f"`model` is {options.model!r}, but this recognizer holds {self.name!r}: "
                "load another with Recognizer(folder)"
            )
        return Stream(self._model, options)

    def transcribe(self, path: str | Path, **fields: Any) -> Transcript:
        """Decode a file of audio, scores or phones. `fields` are as for `stream`."""
        if fields.get("speakers"):
            fields.setdefault("relabel", True)
        with open_recording(path, {"partials": False, **fields}) as recording:
            events = list(decode_recording(self, recording, usable_cores()))
            warnings = recording.notices + [e for e in events if isinstance(e, Notice)]
        return Transcript(relabelled([e for e in events if isinstance(e, Final)]), warnings)

    def scores(self, path: str | Path, latency: Latency = "accurate") -> Floats:
        """The acoustic model's scores for an audio file, one row a frame.

        The columns are `describe()["tokens"]`. Row 0 is at time 0; the last few are past the end.
        """
        acoustic = self._model.acoustic
        if acoustic is None or not self._model.traits.has_ctc_scores:
            raise RequestError(f"the model {self.name!r} does not turn audio into CTC scores")
        if latency not in get_args(Latency):
            raise RequestError(
                f"`latency` is one of {', '.join(get_args(Latency))}, not {latency!r}"
            )
        parts = score_whole(acoustic.scorer(latency), read_audio(path, acoustic.rate))
        if not parts:
            return np.zeros((0, len(self._model.tokens.names)), np.float32)
        frames = Frames.join(parts)
        scores = frames.scores[frames.times[:, 1] > 1e-6]
        return scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)


def decode_recording(recognizer: Recognizer, recording: Recording, cores: int) -> Iterator[Event]:
    stream = recognizer.stream(**recording.fields)
    if cores > 1 and recording.seconds:  # A pipe may be live, and its finals must not wait.
        use_two_cores(stream)
    try:
        yield from decode(stream, recording.chunks)
    finally:
        stream.close()


def decode(stream: Stream, chunks: Iterable[Any]) -> Iterator[Event]:
    """All the events of a stream that is fed `chunks`. The words before a fault come out too."""
    try:
        for chunk in chunks:
            yield from stream.feed(chunk)
        yield from stream.finish()
    except StreamdpError:
        yield from stream.abort()
        raise
