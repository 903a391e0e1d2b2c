"""What each job does to a `Stream`, and what it reports. There are no clocks or threads here."""

from typing import TYPE_CHECKING

from streamdp.errors import StreamdpError
from streamdp.events import Notice
from streamdp.options import AudioInput, PhoneSegment
from streamdp.server.decoding.catalogue import Catalogue
from streamdp.server.decoding.meter import Meter
from streamdp.server.protocols.jobs import Change, Clock, Command, Mark, Ready, Report, Start

if TYPE_CHECKING:
    from streamdp.recognition.stream import SteppedStream

_LEAD_IN_SECONDS = 4.0
"""A resumed stream with no acoustic context makes two points more errors; with this much, none."""


def is_slow(command: Command) -> bool:
    """Whether it may compile something: phrases, a grammar, or a map of the client's tokens."""
    if not isinstance(command, Start):
        return isinstance(command, Change)
    fields, source = command.fields, command.fields.get("input")
    is_audio = isinstance(source, dict) and source.get("kind") == "audio"
    return bool(fields.get("phrases") or fields.get("grammar")) or not is_audio


class Recognition:
    """A stream that has been started. `opening` is its answer to `Start`."""

    def __init__(self, stream_id: str, start: Start, catalogue: Catalogue, meter: Meter) -> None:
        options, notices = catalogue.options(start.fields)
        self.stream: SteppedStream = catalogue.open(options)
        self._audio = options.input if isinstance(options.input, AudioInput) else None
        self._head = b""
        self._asked = 0.0, 0.0
        self.can_resume = not (self._audio and self._audio.encoding == "auto")
        """Audio in a container cannot: without its header, the later bytes mean nothing."""
        self.cost = catalogue.cost(options)
        self.is_demanding = catalogue.is_demanding(options)
        meter.started(options)
        frame_seconds, frame_bytes = catalogue.score_rows(options)
        lead_in = _LEAD_IN_SECONDS if self._audio else None
        ready = Ready(stream_id, options.model or "", frame_seconds, frame_bytes, lead_in)
        self.opening: list[Report] = [ready, *notices]

    def push(self, data: bytes | list[PhoneSegment]) -> None:
        """Queue input for the stream's next steps."""
        from streamdp.audio.signatures import SIGNATURE_BYTES, container_of

        if self._audio and len(self._head) < SIGNATURE_BYTES and isinstance(data, bytes):
            self._head += data[:SIGNATURE_BYTES]
            self.can_resume = self.can_resume and not container_of(self._head)
        self.stream.push(data)

    def next_chunk_position(self) -> int:
        """The bytes of input, in all, before which no step will decode anything. 0 if unknown."""
        from streamdp.audio.pcm import Layout

        audio = self._audio
        if not (audio and audio.rate and self.can_resume):
            return 0
        samples = int((self.stream.time + self.stream.wanted_seconds) * audio.rate)
        return samples * Layout(audio.encoding, audio.rate, audio.channels).frame_bytes

    def revision_since_last_asked(self) -> tuple[float, float]:
        """The seconds of input, and those that the second pass has taken."""
        stats, before = self.stream.stats, self._asked
        self._asked = stats.seconds, stats.cpu["revision"]
        return self._asked[0] - before[0], self._asked[1] - before[1]

    def do(self, command: Mark | Change) -> list[Report]:
        if isinstance(command, Clock):
            return [Clock(self.stream.time, self.stream.in_speech)]
        return [command] if isinstance(command, Mark) else self._change(command)

    def _change(self, change: Change) -> list[Report]:
        try:
            return [*self.stream.update(**change.fields)]
        except StreamdpError as error:
            if change.number is None:
                raise
            return [Notice("update_refused", str(error), update=change.number)]
