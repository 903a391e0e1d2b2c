"""One channel of a live stream: audio and control messages in, and `Results` out."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from streamdp.errors import RequestError
from streamdp.events import Checkpoint, Final, Notice, Partial, SpeechStarted
from streamdp.server.protocols.deepgram import results
from streamdp.server.protocols.deepgram.query import Query
from streamdp.server.protocols.deepgram.results import Entry
from streamdp.server.protocols.jobs import (
    Change,
    Clock,
    End,
    Failure,
    Flush,
    Job,
    Mark,
    Ready,
    Report,
    SignOfLife,
    Start,
)
from streamdp.server.protocols.messages import changed, json_object
from streamdp.server.protocols.offer import Offer

_FEATURES = {"numerals", "punctuate", "smart_format"}
_CHECKPOINT_LAG = 0.99
"""A checkpoint settles the input up to a second before the end of its wordless segment."""


class _Configure(Mark):
    keyterms: list[str] | None = None
    features: dict[str, bool] | None = None


class Live:
    name = "deepgram"
    resumable = False
    sign_of_life: SignOfLife = "message"

    def __init__(self, query: Query, offer: Offer, request_id: str, channel: int) -> None:
        self._query, self._request_id = query, request_id
        self._index = [channel, query.channels if query.multichannel else 1]
        source: dict[str, Any] = {"kind": "audio", "encoding": query.raw_encoding or "auto"}
        if query.raw_encoding:
            source |= {"rate": query.sample_rate, "channels": query.channels}
        if query.multichannel:
            source["channel"] = channel
        fields = {"input": source, "endpoint": query.endpoint, "partials": query.interim_results}
        self._start = [Start(query.options(offer) | fields | {"speech_started": query.vad_events})]
        # The rest belongs to the decoding thread.
        self._model, self._settled = "", 0.0
        self._speech_start: float | None = None
        """When speech began, if the client has been told of it and awaits its end."""
        self._last_word_end: float | None = None
        """When the last word ended, until an `UtteranceEnd` has been sent for it."""
        self._refusal: str | None = None

    def read(self, message: bytes | str) -> Sequence[Job]:
        jobs = self._jobs(message)
        start, self._start = self._start, []
        return [*start, *jobs]

    def _jobs(self, message: bytes | str) -> list[Job]:
        if not message:  # Deepgram also takes an empty message for `CloseStream`.
            return [End()]
        if isinstance(message, bytes):
            return [message] if self._query.utterance_end_ms is None else [message, Clock()]
        fields = json_object(message)
        match fields.get("type"):
            case "KeepAlive":
                return []
            case "Finalize":
                return [Flush()] if fields.get("channel") in (None, self._index[0]) else []
            case "CloseStream":
                return [End()]
            case "Configure":
                return self._configure(fields)
        raise RequestError(
            "a text message's `type` is KeepAlive, Finalize, Configure or CloseStream"
        )

    def _configure(self, fields: dict[str, Any]) -> list[Job]:
        asked = changed(_Configure(), fields, "Configure")
        if asked.keyterms is None or not _FEATURES.issuperset(asked.features or ()):
            return [asked]
        return [
            Change({"phrases": replace(self._query, keyterm=asked.keyterms).phrases()}, 0),
            asked,
        ]

    def write(self, reports: list[Report]) -> list[bytes]:
        return [msgspec.json.encode(each) for report in reports for each in self._messages(report)]

    def summary(self) -> bytes:
        """The last message of a stream that has ended well."""
        about = results.metadata(
            self._query, self._request_id, self._model, self._settled, self._index[1]
        )
        return msgspec.json.encode({"type": "Metadata"} | about)

    def _messages(self, report: Report) -> Iterator[Entry]:
        if isinstance(report, Ready):
            self._model = report.model
        elif isinstance(report, SpeechStarted):
            self._speech_start = report.time
            yield {"type": "SpeechStarted", "channel": self._index, "timestamp": report.time}
        elif isinstance(report, Partial):
            words = results.entries(report.words, self._query)
            yield from self._utterance_end(words[0]["start"] if words else 0.0)
            yield self._results(results.alternative(words), report.time)
        elif isinstance(report, Final):
            yield from self._final(report)
        elif isinstance(report, Checkpoint):
            start = self._speech_start
            if start is not None and start < report.settled + _CHECKPOINT_LAG:  # It had no words.
                self._speech_start = None
                yield self._results(results.alternative([]), report.settled, True, True)
            self._settled = max(self._settled, report.settled)
        elif isinstance(report, Clock) and not report.in_speech:
            yield from self._utterance_end(report.time)
        elif isinstance(report, Notice) and report.code == "update_refused":
            self._refusal = report.message
        elif isinstance(report, Notice):
            yield {"type": "Warning", "code": report.code, "description": report.message}
        elif isinstance(report, _Configure):
            answer = self._configured(report) | {"request_id": self._request_id}
            yield from [answer] if self._index[0] == 0 else []

    def _final(self, final: Final) -> Iterator[Entry]:
        query, words = self._query, results.entries(final.words, self._query)
        yield from self._utterance_end(words[0]["start"] if words else 0.0)
        is_over = final.reason != "length" and query.endpointing != "false"
        languages = [final.language] if final.language and query.detects_language else []
        message = self._results(results.alternative(words, languages), final.end, True, is_over)
        yield message | {"from_finalize": final.reason == "flush"}
        self._settled = final.end
        if words:
            self._last_word_end = words[-1]["end"]
        if self._speech_start is not None and self._speech_start < final.end:
            self._speech_start = None
        if final.reason == "end":
            yield from self._utterance_end(final.end)

    def _utterance_end(self, quiet_until: float) -> Iterator[Entry]:
        gap, end = self._query.utterance_end_ms, self._last_word_end
        if gap is not None and end is not None and quiet_until - end >= gap / 1000:
            self._last_word_end = None
            yield {"type": "UtteranceEnd", "channel": self._index, "last_word_end": end}

    def _results(
        self, alternative: Entry, end: float, is_final: bool = False, is_over: bool = False
    ) -> Entry:
        return {
            "type": "Results",
            "channel_index": self._index,
            "start": round(self._settled, 3),
            "duration": max(round(end - self._settled, 3), 0.0),
            "is_final": is_final,
            "speech_final": is_over,
            "from_finalize": False,
            "channel": {"alternatives": [alternative]},
            "metadata": {
                "request_id": self._request_id,
                "model_info": results.model_info(self._model),
                "model_uuid": results.model_uuid(self._model),
                **results.extra(self._query),
            },
        }

    def _configured(self, asked: _Configure) -> Entry:
        problem, self._refusal = self._refusal, None
        code = "CONFIGURE_KEYTERM_LIMIT_EXCEEDED" if problem else "CONFIGURE_INTERNAL_ERROR"
        if not _FEATURES.issuperset(asked.features or ()):
            problem = f"the `features` that can change are {', '.join(sorted(_FEATURES))}"
        if problem:
            return {"type": "ConfigureFailure", "code": code, "description": problem}
        self._query = replace(self._query, **(asked.features or {}))
        listed = {} if asked.keyterms is None else {"keyterms": asked.keyterms}
        return {"type": "ConfigureSuccess"} | listed


def error_message(failure: Failure) -> bytes:
    error = {"type": "Error", "variant": failure.code, "description": failure.message}
    return msgspec.json.encode(error)
