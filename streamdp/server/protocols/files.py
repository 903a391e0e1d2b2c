"""What the protocols for posted files share: the file becomes the jobs of one stream."""

import abc
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

from streamdp.events import Notice
from streamdp.server.protocols.jobs import Job, SignOfLife, Start, WireProtocol

if TYPE_CHECKING:
    from streamdp.audio.files import AudioFile

_MAX_SECONDS = 24 * 3600
"""A small file can hold years of silence."""
_BLOCK_BYTES = 256 * 1024


class FileProtocol(WireProtocol):
    """If `write` gives no server-sent events, the answer is `document`."""

    resumable = False
    sign_of_life: SignOfLife = "message"

    def __init__(self) -> None:
        self.notices: list[Notice] = []
        self._options: dict[str, Any] = {}
        """The stream options that the request asks for."""
        self._seconds = 0.0
        """The length of the audio, once it has been read."""

    @abc.abstractmethod
    def jobs(self, file: BinaryIO, fields: Mapping[str, list[str]]) -> Iterator[Job | Notice]:
        """All but the `End`, for a file and the form's other fields; then warnings of the file."""

    @abc.abstractmethod
    def document(self) -> tuple[bytes | str, str]:
        """The body and its type."""

    def start(self, rate: int) -> Start:
        """The job that starts the stream, with the options that `decode` uses for a file."""
        source = {"kind": "audio", "encoding": "f32le", "rate": rate}
        usual = {"input": source, "latency": "accurate", "partials": False, "lattice": False}
        return Start(usual | self._options)

    def read(self, message: bytes) -> Sequence[Job]:
        return [message]

    def _blocks(self, audio: "AudioFile") -> Iterator[bytes]:
        block, samples = bytearray(), 0
        for piece in audio:
            samples += len(piece)
            block += piece.astype("<f4", copy=False).tobytes()
            if len(block) >= _BLOCK_BYTES:
                yield bytes(block)
                block.clear()
        self._seconds = samples / audio.rate
        yield bytes(block)


def open_audio(file: BinaryIO, channel: int | None = None, **raw: Any) -> "AudioFile":
    from streamdp.audio.files import AudioFile  # Not at launch: it loads NumPy.

    file.seek(0)
    return AudioFile(file, channel, max_seconds=_MAX_SECONDS, **raw)
