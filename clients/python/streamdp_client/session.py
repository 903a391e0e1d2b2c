"""The protocol, without I/O: one stream for the caller, over any number of connections."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

import msgspec
import numpy as np

from . import payload
from .backlog import Backlog, Entry
from .errors import ClientError, Interruption
from .events import Checkpoint, Event, Final, Notice, Partial, Turn, Word
from .headers import HEADER, HEADER_BYTES

MESSAGE_BYTES = 1 << 16
"""Data is cut into messages of this size at most, well within a daemon's limit."""
_EVENTS = {kind.__struct_config__.tag: kind for kind in get_args(Event)}
_Spoken = TypeVar("_Spoken", Word, Turn)
_PASSING_ERRORS = ("shutting_down", "overloaded")


class Session:
    """Takes the caller's input and the daemon's messages; gives messages to send, and events."""

    def __init__(self, options: Mapping[str, Any], buffer_bytes: int) -> None:
        self._fields = payload.start_fields(options)
        self._input = self._fields["input"]
        self._buffer_bytes = buffer_bytes
        self._backlog = Backlog()
        self._head = b""
        self._lead_in = b""  # Settled audio that this connection has yet to get, as context.
        self._slip = 0  # Bytes of a sample that a flush cut off, which the daemon may have dropped.
        self._realigning: list[bytes | str] = []  # Messages that come before the replay.
        self._is_realigning = False  # Whether their flush has yet to get its final.
        self._frame: tuple[int, float] | None = None  # Its bytes and its seconds.
        self._settled_position: float = 0
        self._overrun = False
        self._first_segment = 0  # The caller's number for this connection's segment 0.
        self._next_segment = 0
        self._first_speaker = 0  # A new connection knows no voices, so its speakers are new ones.
        self._next_speaker = 0
        self._updates = 0
        self._shift = 0.0  # The time at which this connection's input starts.
        self.settled = 0.0
        """Seconds of input that are settled, without the caller's `offset`."""
        self.ready: dict[str, Any] = {}
        """The latest `ready` message."""
        self.ended = False
        self.complete = False
        """Whether the last final has come."""
        self.done = False

    # From the caller.

    def send(self, data: payload.Data) -> None:
        self._check_open()
        if self._input["kind"] == "phones":
            for segment in payload.as_segments(data):
                start = _time(segment, "start", self._backlog.position)
                self._backlog.add(Entry("phones", start, _time(segment, "end", start + 1), segment))
            return
        raw = payload.as_bytes(data, self._input)
        self._check_width(data, raw)
        self._head += raw[: HEADER_BYTES - len(self._head)]
        for cut in range(0, len(raw), MESSAGE_BYTES):
            piece, start = raw[cut : cut + MESSAGE_BYTES], self._backlog.position
            self._backlog.add(Entry("data", start, start + len(piece), piece))

    def command(self, kind: str, fields: Mapping[str, Any] | None = None) -> None:
        """Queue a `flush`, an `update` or the `end`."""
        self._check_open()
        position = self._backlog.position
        body = payload.plain(fields or {})
        self._backlog.add(Entry(kind, position, position, body, self._updates))
        self._updates += kind == "update"
        self.ended = kind == "end"

    @property
    def full(self) -> bool:
        """Whether the caller should wait before it sends more."""
        return self._backlog.size >= self._buffer_bytes

    def overrun(self) -> None:
        """Make room at the cost of being unable to resume, until the daemon settles again."""
        self._overrun = True
        self._backlog.shrink(self._buffer_bytes)

    def _check_open(self) -> None:
        if self.ended:
            raise ClientError("the stream has ended; open another")

    def _check_width(self, data: payload.Data, raw: bytes) -> None:
        """An array's shape is lost on the wire, so only the client can see that it is wrong."""
        if self._input["kind"] == "scores" and self._frame and isinstance(data, np.ndarray) and raw:
            width = self._frame[0] * data.size // len(raw)
            if data.ndim > 1 and (data.shape[-1] != width or np.prod(data.shape[:-2]) != 1):
                problem = f"the scores have shape {data.shape}; expected (frames, {width})"
                raise ClientError(problem, "bad_input")

    # To the daemon.

    def start(self) -> str:
        """The first message of a connection. All that is unsettled will follow it again."""
        self._backlog.rewind()
        self._first_segment, self._shift = self._next_segment, self.settled
        self._first_speaker = self._next_speaker
        fields = self._fields | self._backlog.updates
        if self.settled and self._slip and self._frame:
            # Whole samples may now begin at either of two places. After a flush within a sample,
            # the daemon chooses between just those by the sound.
            self._realigning = [bytes(self._frame[0] - self._slip), _json("flush", {})]
            self._is_realigning = True
            self._first_segment -= 1
        if self.settled:
            self._lead_in = b"" if self._is_realigning else bytes(self._backlog.lead_in)
            seconds = len(self._lead_in) // self._frame[0] * self._frame[1] if self._frame else 0.0
            fields["offset"] = max(0.0, self._offset + self.settled - seconds)
            if seconds or "lead_in" in fields:
                fields["lead_in"] = seconds
        return _json("start", fields)

    @property
    def all_sent(self) -> bool:
        return self._backlog.all_sent and not (self._lead_in or self._realigning)

    def next_message(self) -> bytes | str:
        if self._realigning:
            return self._realigning.pop(0)
        if self._lead_in:
            piece, self._lead_in = self._lead_in[:MESSAGE_BYTES], self._lead_in[MESSAGE_BYTES:]
            return piece
        entry = self._backlog.take()
        if self._overrun:
            self._backlog.shrink(self._buffer_bytes)
        if entry.kind == "data":
            if self._compressed:
                self._backlog.shrink(0)  # It can never be replayed.
            return entry.body
        if entry.kind == "phones":
            return _json("phones", {"segments": [self._shifted(entry.body)]})
        return _json(entry.kind, entry.body)

    def _shifted(self, segment: payload.Fields) -> payload.Fields:
        if not self._shift:
            return segment
        times = [name for name in ("start", "end") if segment.get(name) is not None]
        return segment | {name: max(0.0, round(segment[name] - self._shift, 9)) for name in times}

    # From the daemon.

    def receive(self, text: str | bytes) -> Event | None:
        """The event for the caller in a message, if any. An `error` is raised."""
        try:
            message = msgspec.json.decode(text)
            if (kind := message["type"]) in _EVENTS:
                return self._track(msgspec.convert(message, _EVENTS[kind]))
            if kind == "error":
                failure = Interruption if message["code"] in _PASSING_ERRORS else ClientError
                raise failure(message["message"], message["code"])
        except (msgspec.MsgspecError, KeyError, TypeError):
            problem = f"the server does not speak streamdp's protocol: it sent {text[:80]!r}"
            raise ClientError(problem, "unreachable") from None
        if kind == "ready":
            self._begin(message)
        elif kind == "done":
            self.done = True
        return None

    def _begin(self, ready: dict[str, Any]) -> None:
        self.ready = ready
        if self._input["kind"] == "audio":
            self._frame = frame = payload.audio_frame(self._input)
            if frame:
                self._backlog.lead_in_bytes = round(ready.get("lead_in", 0) / frame[1]) * frame[0]
        elif self._input["kind"] == "scores":
            self._frame = ready["frame_bytes"], ready["frame_seconds"]

    def _track(self, event: Event) -> Event | None:
        if isinstance(event, Partial | Final):
            event = msgspec.structs.replace(event, segment=self._first_segment + event.segment)
        if isinstance(event, Final) and event.reason == "flush":
            if self._is_realigning:
                self._is_realigning = False
                return None
            position = int(self._backlog.answer_flush())
            if self._frame and self._input["kind"] == "audio":
                self._slip = position % self._frame[0] or self._slip
        if isinstance(event, Notice) and event.update is not None:
            event = msgspec.structs.replace(event, update=self._backlog.refuse_update(event.update))
        if isinstance(event, Final | Checkpoint):
            self._settle(event.settled - self._offset)
        if isinstance(event, Final):
            if event.reason == "shutdown" and not event.words:
                return None  # The next connection carries this segment on.
            self._next_segment = event.segment + 1
            self.complete = event.reason == "end"
            turns = event.turns and [*map(self._renumbered, event.turns)]
            words = [*map(self._renumbered, event.words)]
            event = msgspec.structs.replace(event, words=words, turns=turns)
        return event

    def _renumbered(self, spoken: _Spoken) -> _Spoken:
        if spoken.speaker is None:
            return spoken
        speaker = self._first_speaker + spoken.speaker
        self._next_speaker = max(self._next_speaker, speaker + 1)
        return msgspec.structs.replace(spoken, speaker=speaker)

    def _settle(self, seconds: float) -> None:
        self.settled = max(self.settled, seconds)
        if self._frame:
            self._settled_position = round(self.settled / self._frame[1]) * self._frame[0]
        elif self._input["kind"] == "phones":
            self._settled_position = self.settled + 1e-6  # Past any error of adding `offset`.
        self._backlog.drop_before(self._settled_position)
        self._overrun = False

    @property
    def _offset(self) -> float:
        return self._fields.get("offset", 0.0)

    @property
    def _compressed(self) -> bool:
        """Whether the input has a header, without which its later bytes mean nothing."""
        return self._input.get("encoding") == "auto" or bool(HEADER.match(self._head))

    def why_not_resume(self) -> str | None:
        if self._compressed and self._backlog.start > 0:
            return "a compressed stream, or one with a header, cannot resume; raw samples can"
        if self._backlog.start > self._settled_position:
            return "the unsettled input did not fit in `buffer_bytes`, so the stream cannot resume"
        return None


def _time(segment: payload.Fields, name: str, default: float) -> float:
    return default if segment.get(name) is None else segment[name]


def _json(kind: str, fields: Mapping[str, Any]) -> str:
    try:
        return msgspec.json.encode({**fields, "type": kind}).decode()
    except UnicodeError:
        raise ClientError(f"the `{kind}` message holds text that is not valid Unicode") from None
