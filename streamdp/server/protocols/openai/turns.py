"""Turns a stream's results into the events of a Realtime session's conversation."""

import secrets
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any

from streamdp.events import Checkpoint, Final, Notice, Partial, Word
from streamdp.server.protocols.offer import Heard
from streamdp.server.protocols.openai import logprobs, results
from streamdp.server.protocols.openai.configuration import Configuration
from streamdp.server.protocols.written import following, shares, written
from streamdp.writing.settling import settled

Event = dict[str, Any]
_TRANSCRIPTION = "conversation.item.input_audio_transcription"
_MAX_WARNINGS = 20


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(11)}"


class _Turn:
    def __init__(self, start: float) -> None:
        self.id, self.start = new_id("item"), start
        self.is_announced = False
        self.words: list[Word] = []
        """The words of the turn's finals."""
        self.heard = Heard()
        self._unsent: list[str] = []
        self._sent: list[str] = []
        """The written words of the current segment that are in a delta."""
        self._last = ""

    def add_stable(self, words: list[Word]) -> None:
        """All the stable words of the current segment."""
        now, sent = shares(words), len(self._sent)
        if len(now) < sent:
            return
        # The last may have gained a comma, or become the start of an address.
        if sent and now[sent - 1].lower().startswith(self._sent[-1].lower()):
            self._unsent.append(now[sent - 1][len(self._sent[-1]) :])
            self._last = now[sent - 1]
        for share in now[sent:]:
            self._unsent.append(following(self._last, share))
            self._last = share
        self._sent = now

    def add_final(self, final: Final) -> None:
        self.add_stable(final.words)
        self.words += final.words
        self.heard.add(final)
        self._sent = []

    def delta(self) -> Iterator[Event]:
        delta, self._unsent = "".join(self._unsent), []
        if delta:
            yield self.event(f"{_TRANSCRIPTION}.delta", content_index=0, delta=delta)

    def event(self, kind: str, **fields: Any) -> Event:
        return {"type": kind, "item_id": self.id, **fields}


class Turns:
    """A turn is one or more segments. It ends at a pause, or else when the client commits it."""

    def __init__(self, *, is_beta: bool) -> None:
        self.configuration = Configuration()
        self._item_events = ("created",) if is_beta else ("added", "done")
        self._turn: _Turn | None = None
        self._previous_id: str | None = None
        self._previous_end = self._time = 0.0
        self._notices: deque[Notice] = deque(maxlen=_MAX_WARNINGS)

    @property
    def is_open(self) -> bool:
        return self._turn is not None

    def warn(self, notice: Notice) -> None:
        """Keep a warning, to go out with the next transcript."""
        self._notices.append(notice)

    def hear(self, result: Partial | Final | Checkpoint) -> Iterator[Event]:
        if isinstance(result, Checkpoint):
            self._time, is_pause = max(self._time, result.settled), True
        elif isinstance(result, Partial):
            self._time = result.time
            # What seemed to be speech has been taken back.
            is_pause = not (result.words or (self._turn and self._turn.words))
            if result.words:
                turn = yield from self._open(result.words[0].start)
                stable = result.words[: result.stable]
                # "Twenty" may be stable, and still become the start of "2022".
                turn.add_stable(stable[: settled([word.word for word in stable])])
                yield from turn.delta()
        else:
            self._time, is_pause = result.end, result.reason == "pause"
            if result.words and result.reason == "flush":  # It may be about to be cleared.
                self._current().add_final(result)
            elif result.words:
                turn = yield from self._open(result.words[0].start)
                turn.add_final(result)
                yield from turn.delta()
        if is_pause and self._turn and self.configuration.turn_detection:
            yield from self.commit()

    def commit(self) -> Iterator[Event]:
        turn, end = self._current(), max(self._time, self._previous_end)
        if turn.is_announced:
            yield turn.event("input_audio_buffer.speech_stopped", audio_end_ms=round(end * 1000))
        yield turn.event("input_audio_buffer.committed", previous_item_id=self._previous_id)
        item = {
            "id": turn.id,
            "object": "realtime.item",
            "type": "message",
            "status": "completed",
            "role": "user",
            "content": [{"type": "input_audio", "transcript": None}],
        }
        for name in self._item_events:
            kind = f"conversation.item.{name}"
            yield {"type": kind, "previous_item_id": self._previous_id, "item": item}
        yield from turn.delta()
        result: Event = {"content_index": 0, "transcript": written(turn.words)}
        result |= results.usage(max(end - turn.start, 0)) | results.warnings(self._notices)
        result |= results.languages(turn.heard)
        self._notices.clear()
        if self.configuration.include:
            result["logprobs"] = logprobs.tokens(turn.words)
        yield turn.event(f"{_TRANSCRIPTION}.completed", **result)
        self._turn, self._previous_id, self._previous_end = None, turn.id, end

    def clear(self) -> Iterator[Event]:
        if self._turn and self._turn.is_announced:
            end = round(self._time * 1000)
            yield self._turn.event("input_audio_buffer.speech_stopped", audio_end_ms=end)
        self._turn, self._previous_end = None, self._time
        yield {"type": "input_audio_buffer.cleared"}

    def _current(self) -> _Turn:
        self._turn = self._turn or _Turn(self._previous_end)
        return self._turn

    def _open(self, speech_start: float) -> Generator[Event, None, _Turn]:
        turn = self._current()
        if self.configuration.turn_detection and not turn.is_announced:
            turn.is_announced = True
            turn.start = max(speech_start - self.configuration.padding_seconds, turn.start)
            start = round(turn.start * 1000)
            yield turn.event("input_audio_buffer.speech_started", audio_start_ms=start)
        return turn
