"""A file as the input of a stream. What it holds is recognised by content."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamdp.acoustic.phones.files import holds_phones, read_phones
from streamdp.acoustic.scores.files import read_scores
from streamdp.audio.files import AudioFile
from streamdp.errors import InputError
from streamdp.events import Notice
from streamdp.options import AudioInput, ScoresInput, flattened

STANDARD_INPUT = "-"
_AUDIO_FIELDS = AudioInput.__struct_fields__
_SCORE_FIELDS = ScoresInput.__struct_fields__


@dataclass(frozen=True)
class Recording:
    fields: dict[str, Any]
    """The options of a stream that can take `chunks`."""
    chunks: Iterable[Any]
    seconds: float | None = None
    audio: AudioFile | None = field(default=None, repr=False)

    @property
    def notices(self) -> list[Notice]:
        """Complete once the chunks have been read."""
        return self.audio.notices if self.audio else []


@contextmanager
def open_recording(path: str | Path, fields: Mapping[str, Any]) -> Iterator[Recording]:
    """`fields` are stream options, and those of an `input` that the file cannot give itself."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"a file's path is needed, not {type(path).__name__}: "
            "feed data that is in memory to `Recognizer.stream`"
        )
    fields = flattened(fields)
    audio = {name: fields[name] for name in _AUDIO_FIELDS if name in fields}
    scores = {name: fields[name] for name in _SCORE_FIELDS if name in fields}
    rest = {name: value for name, value in fields.items() if name not in audio | scores}
    kind = rest.pop("kind", None)
    rest.setdefault("latency", "accurate")
    piped = str(path) == STANDARD_INPUT
    with ExitStack() as stack:
        try:
            file: Any = sys.stdin.buffer if piped else stack.enter_context(open(path, "rb"))
            start = file.peek(64)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        source = path if Path(path).is_file() and not piped else file
        if start.startswith(b"PK") and b".npy" in start[:256]:
            raise InputError(f"{path} is an .npz archive: save each matrix with numpy.save")
        if start.startswith(b"\x93NUMPY"):
            yield Recording({"input": {"kind": "scores", **scores}, **rest}, [read_scores(source)])
        elif kind == "phones" or (not audio and holds_phones(start, path)):
            yield Recording({"input": {"kind": "phones"}, **rest}, read_phones(source, path))
        else:
            sound = stack.enter_context(AudioFile(source, **audio))
            spec = {"kind": "audio", "encoding": "f32le", "rate": sound.rate}
            yield Recording({"input": spec, **rest}, sound, sound.seconds, sound)


@contextmanager
def open_channels(path: str | Path, fields: Mapping[str, Any]) -> Iterator[list[Recording]]:
    """Each channel as a recording of its own. Scores and phones count as one channel."""
    with ExitStack() as stack:
        if str(path) == STANDARD_INPUT or Path(path).is_fifo():  # It can be read only once.
            piped = str(path) == STANDARD_INPUT
            pipe = sys.stdin.buffer if piped else stack.enter_context(open(path, "rb"))
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            path = Path(folder, "stdin" if piped else Path(path).name)
            with open(path, "wb") as copy:
                shutil.copyfileobj(pipe, copy)
        mixed = stack.enter_context(open_recording(path, fields))
        if mixed.audio is None or mixed.audio.channels == 1:
            yield [mixed]
            return
        each = ({**flattened(fields), "channel": number} for number in range(mixed.audio.channels))
        yield [stack.enter_context(open_recording(path, chosen)) for chosen in each]
