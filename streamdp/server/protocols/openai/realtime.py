"""A Realtime transcription session: JSON events in both directions, with the audio in Base64."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from streamdp.errors import RequestError, StreamdpError
from streamdp.events import Checkpoint, Final, Notice, Partial
from streamdp.server.faults import ParameterError
from streamdp.server.protocols.jobs import (
    Change,
    End,
    Failure,
    Flush,
    Job,
    Mark,
    Reply,
    Report,
    SignOfLife,
    Start,
)
from streamdp.server.protocols.messages import json_object
from streamdp.server.protocols.offer import Offer
from streamdp.server.protocols.openai.configuration import Configuration
from streamdp.server.protocols.openai.errors import error_object, unsupported
from streamdp.server.protocols.openai.turns import Event, Turns, new_id
from streamdp.server.settings import MIB

MAX_EVENT_BYTES = 21 * MIB
"""OpenAI takes 15 MiB of audio in one event."""
_BUFFER = "input_audio_buffer"


class _Configured(Mark):
    configuration: Configuration


class _Committed(Mark):
    pass


class _Cleared(Mark):
    pass


class Realtime:
    """A mistake gets an `error` event, and the session goes on."""

    name = "realtime"
    resumable = False
    sign_of_life: SignOfLife = "pong"

    def __init__(self, offer: Offer, model: str | None, *, is_beta: bool) -> None:
        self._offer, self._model, self._is_beta = offer, model, is_beta
        self._id = new_id("sess")
        self._configuration = Configuration()
        self._options = self._configuration.fixed_options(offer)
        self._phrases = self._configuration.phrases()
        self._is_started = self._has_audio = False
        self._seconds = 0.0
        self._rest = b""
        """Half a sample. It waits here, since an update may begin another stream before its end."""
        self._turns = Turns(is_beta=is_beta)
        """For the decoding thread, which is behind. Changes reach it as marks."""

    @property
    def is_in_turn(self) -> bool:
        return self._turns.is_open

    def greeting(self) -> list[bytes]:
        """The first events. A `model` in the address counts as the first update."""
        errors = []
        try:
            self._update({"audio": {"input": {"transcription": {"model": self._model}}}})
        except StreamdpError as error:
            errors.append(self.error(error))
        kind = "transcription_session.created" if self._is_beta else "session.created"
        return [self._session_event(kind), *errors]

    def error(self, error: StreamdpError, cause: Any = None) -> bytes:
        return _encode(_error_event(error, cause))

    def farewell(self, failure: Failure) -> list[bytes]:
        """The last events before a close. LiveKit gives up after any `error`, but connects again
        after a close alone, so a shutdown has none."""
        return [] if failure.code == "shutting_down" else [self.error(failure.fault())]

    def read(self, message: bytes | str) -> Sequence[Job]:
        event: dict[str, Any] = {}
        try:
            if isinstance(message, bytes):
                raise RequestError(f"send audio as Base64, in `{_BUFFER}.append` events")
            event = json_object(message)
            return self._jobs(event)
        except StreamdpError as error:
            return [Reply(self.error(error, event.get("event_id")))]

    def _jobs(self, event: dict[str, Any]) -> list[Job]:
        kind = event.get("type")
        if kind == f"{_BUFFER}.append":
            return self._append(event.get("audio"))
        if kind == f"{_BUFFER}.commit" and not self._has_audio:
            message = "there is no audio to commit; append some first"
            raise ParameterError("", message, f"{_BUFFER}_commit_empty")
        if kind in (f"{_BUFFER}.commit", f"{_BUFFER}.clear"):
            self._has_audio = False
            mark = _Committed() if kind.endswith("commit") else _Cleared()
            return [*self._start(), *self._give_up_rest(), Flush(), mark]
        if kind in ("session.update", "transcription_session.update"):
            jobs = self._update(event.get("session"), event.get("event_id"))
            return [*jobs, Reply(self._session_event(kind + "d"))]
        raise unsupported(
            "type",
            f"this server only transcribes, and takes no event `{kind!s:.100}`; it takes"
            f" session.update, and {_BUFFER}.append, .commit and .clear",
        )

    def _append(self, audio: Any) -> list[Job]:
        try:
            data = base64.b64decode(audio, validate=True)
        except (TypeError, ValueError):
            raise ParameterError("audio", "`audio` must be a string of Base64") from None
        if not data:
            return []
        self._has_audio, data = True, self._rest + data
        whole = len(data) - len(data) % self._configuration.sample_bytes
        jobs = [*self._start(), data[:whole]]
        self._rest = data[whole:]
        self._seconds += whole / self._configuration.sample_bytes / self._configuration.rate
        return jobs

    def _give_up_rest(self) -> list[Job]:
        """The stream's reader decides what becomes of half a sample at a flush."""
        rest, self._rest = self._rest, b""
        return [rest] if rest else []

    def _start(self) -> list[Job]:
        if self._is_started:
            return []
        self._is_started = True
        # As a part of `Start`, phrases that are refused would end the session.
        phrases = [Change({"phrases": self._phrases}, 0)] if self._phrases else []
        fields = self._options | {"offset": self._seconds}
        return [Start(fields), *phrases, _Configured(self._configuration)]

    def _update(self, session: Any, cause: Any = None) -> list[Job]:
        new, fault = self._configuration.updated(session).without_long_keywords()
        options, phrases = new.fixed_options(self._offer), new.phrases()
        jobs: list[Job] = [Reply(self.error(fault, cause))] if fault else []
        if options["input"] != self._options["input"]:
            self._rest = b""
        if self._is_started and options != self._options:
            self._is_started = False  # The next audio begins another stream.
            jobs.append(End())
        elif self._is_started:
            jobs += [Change({"phrases": phrases}, 0)] if phrases != self._phrases else []
            jobs.append(_Configured(new))
        self._configuration, self._options, self._phrases = new, options, phrases
        return jobs

    def _session_event(self, kind: str) -> bytes:
        session = self._configuration.as_session(is_beta=self._is_beta)
        identity = {"id": self._id, "object": "realtime.transcription_session"}
        return _encode({"type": kind, "session": identity | session})

    def write(self, reports: list[Report]) -> list[bytes]:
        texts: list[bytes] = []
        for report in reports:
            texts += map(_encode, self._events(report))
            if isinstance(report, Failure):
                texts += self.farewell(report)
        return texts

    def _events(self, report: Report) -> Iterator[Event]:
        if isinstance(report, Partial | Final | Checkpoint):
            yield from self._turns.hear(report)
        elif isinstance(report, _Committed):
            yield from self._turns.commit()
        elif isinstance(report, _Cleared):
            yield from self._turns.clear()
        elif isinstance(report, _Configured):
            self._turns.configuration = report.configuration
        elif isinstance(report, Notice) and report.code == "update_refused":
            yield _error_event(RequestError(f"the phrases stay as they were: {report.message}"))
        elif isinstance(report, Notice):
            self._turns.warn(report)
        elif isinstance(report, Failure) and self._turns.is_open:
            yield from self._turns.commit()


def _error_event(error: StreamdpError, cause: Any = None) -> Event:
    cause = cause[:512] if isinstance(cause, str) else None
    return {"type": "error", "error": error_object(error) | {"event_id": cause}}


def _encode(event: Event) -> bytes:
    return msgspec.json.encode(event | {"event_id": new_id("event")})
