"""The native protocol. Its options are `streamdp.options`, and its results `streamdp.events`."""

import difflib
import itertools
from collections.abc import Sequence
from typing import Any

import msgspec

from streamdp.errors import RequestError
from streamdp.options import PhoneSegment, Update, parse
from streamdp.server.protocols.jobs import Change, End, Flush, Job, Report, SignOfLife, Start
from streamdp.server.protocols.messages import json_object

_TYPES = ("start", "phones", "flush", "update", "end")
_EXAMPLE = '{"type": "start", "input": {"kind": "audio", "encoding": "s16le", "rate": 16000}}'


class _Phones(msgspec.Struct, forbid_unknown_fields=True):
    segments: list[PhoneSegment]


class Native:
    name = "native"
    resumable = True
    sign_of_life: SignOfLife = "message"

    def __init__(self) -> None:
        self._started = False
        self._takes_phones = False
        self._updates = itertools.count()

    def read(self, message: bytes | str) -> Sequence[Job]:
        if isinstance(message, str):
            return [self._command(json_object(message))]
        if not message:
            return []
        if not self._started:
            raise RequestError(f"data came before `start`; first send text such as {_EXAMPLE}")
        if self._takes_phones:
            raise RequestError("a stream of phones takes `phones` messages, not binary ones")
        return [message]

    def write(self, reports: list[Report]) -> list[bytes]:
        return [msgspec.json.encode(report) for report in reports]

    def _command(self, fields: dict[str, Any]) -> Job:
        kind = _type_of(fields)
        del fields["type"]
        if kind == "start":
            return self._start(fields)
        if not self._started:
            raise RequestError(f"`{kind}` came before `start`; first send {_EXAMPLE}")
        if kind == "update":
            # Only an unknown name is an error here, since checking the values may take a while.
            parse(dict.fromkeys(fields.keys() - set(Update.__struct_fields__)), Update)
            return Change(fields, next(self._updates))
        if kind == "phones":
            if not self._takes_phones:
                raise RequestError('`phones` needs a stream whose `input` is {"kind": "phones"}')
            return parse(fields, _Phones).segments
        if fields:
            raise RequestError(f"unknown field `{next(iter(fields)):.100}`; `{kind}` takes none")
        return Flush() if kind == "flush" else End()

    def _start(self, fields: dict[str, Any]) -> Start:
        if self._started:
            raise RequestError("`start` came twice; use `update`, or open another connection")
        self._started = True
        if isinstance(source := fields.get("input"), dict):
            self._takes_phones = source.get("kind") == "phones"
        return Start(fields)


def _type_of(fields: dict[str, Any]) -> str:
    kind = fields.get("type")
    if kind in _TYPES:
        return kind
    choices = f"the types are {', '.join(_TYPES)}"
    if isinstance(kind, str):
        nearest = difflib.get_close_matches(kind[:100].lower(), _TYPES, n=1)
        advice = f"did you mean `{nearest[0]}`?" if nearest else choices
        raise RequestError(f"unknown message `type` `{kind:.100}`; {advice}")
    if fields.keys() & {"config", "eof", "reset"}:
        raise RequestError("that is a Vosk message; Vosk clients connect to the path /")
    raise RequestError(f"the message needs a `type`; {choices}")
