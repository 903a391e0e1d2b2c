"""What passes between a protocol and a session: jobs going in, and reports coming out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol

from msgspec import Struct
from msgspec.structs import replace

from streamdp.errors import StreamdpError
from streamdp.events import Event
from streamdp.options import PhoneSegment
from streamdp.server.faults import Fault
from streamdp.server.settings import Settings


class Start(Struct):
    fields: Mapping[str, Any]


class Change(Struct):
    fields: Mapping[str, Any]
    number: int | None = None
    """Names it in the warning if it is refused. Without one, a refusal ends the stream."""


def literal_phrases(texts: Iterable[str]) -> list[dict[str, str]] | None:
    """Another protocol's names, as `phrases`. Plain strings would be read in our own syntax."""
    return [{"text": text} for text in dict.fromkeys(map(str.strip, texts)) if text] or None


class Flush(Struct):
    pass


class End(Struct):
    pass


class Mark(Struct):
    """Comes out again, as a report, once the jobs before it are done."""


class Clock(Mark):
    """Comes out with the seconds of input so far, and whether speech still awaits its final."""

    time: float = 0.0
    in_speech: bool = False


class Reply(Mark):
    """An answer that is known already. It is sent at once, even if no stream has begun."""

    text: bytes


Command = Start | Change | Flush | End | Mark
Job = bytes | list[PhoneSegment] | Command | StreamdpError
"""An error waits its turn like any other job, so that the words before it are not lost."""


def with_defaults(job: Job, settings: Settings) -> Job:
    """The operator's phrases and grammar, where a stream begins without its own or removes them."""
    if not isinstance(job, Start | Change):
        return job
    defaults = {"phrases": settings.phrases, "grammar": settings.grammar}
    lacking = {
        name: value
        for name, value in defaults.items()
        if value and job.fields.get(name) is None and (isinstance(job, Start) or name in job.fields)
    }
    return replace(job, fields={**job.fields, **lacking})


class Ready(Struct, tag="ready", omit_defaults=True):
    id: str
    model: str
    frame_seconds: float | None = None
    frame_bytes: int | None = None
    """With scores as input, these two turn `settled` into a position in the data."""
    lead_in: float | None = None
    """With audio, the seconds before `settled` that are worth sending again on a resume."""


class Done(Struct, tag="done"):
    pass


class Failure(Struct, tag="error"):
    code: str
    message: str

    @classmethod
    def of(cls, error: StreamdpError) -> "Failure":
        return cls(error.code, str(error))

    def fault(self) -> Fault:
        return Fault(self.code, self.message)


Report = Event | Ready | Done | Failure | Mark

SignOfLife = Literal["message", "pong", "tcp"]
"""How a client with no audio to send shows that it is still there: by sending something anyway, by
answering pings, or only by its machine's answers to TCP's probes."""


class WireProtocol(Protocol):
    """A wire protocol, without I/O. One object serves one connection."""

    name: str
    resumable: bool
    """Whether clients are told where to resume, so that unsure words can be left to them."""
    sign_of_life: SignOfLife

    def read(self, message: Any) -> Sequence[Job]:
        """The jobs that a client's message asks for. Runs on the event loop."""

    def write(self, reports: list[Report]) -> list[bytes]:
        """The text messages to send, in UTF-8. Runs on the decoding thread."""


class TurnTaking(WireProtocol, Protocol):
    """One with no goodbye: clients just leave. It may follow an `End` with another `Start`."""

    @property
    def is_in_turn(self) -> bool:
        """Whether a client that left now would miss a transcript."""
