"""A posted file. Its channels are heard one after another, as one stream."""

import itertools
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import BinaryIO

import msgspec

from streamdp.events import Final, Notice, relabelled
from streamdp.server.protocols.deepgram import results
from streamdp.server.protocols.deepgram.query import Query
from streamdp.server.protocols.deepgram.results import Entry
from streamdp.server.protocols.files import FileProtocol, open_audio
from streamdp.server.protocols.jobs import Flush, Job, Mark, Ready, Report
from streamdp.server.protocols.offer import Heard, Offer
from streamdp.writing.marks import ends_sentence

_PARAGRAPH_PAUSE_SECONDS = 1.5


class _NextChannel(Mark):
    start: float
    """The time at which the next channel begins, on the stream's clock."""


class Prerecorded(FileProtocol):
    name = "deepgram"

    def __init__(self, query: Query, offer: Offer, request_id: str) -> None:
        super().__init__()
        self._query, self._request_id, self._options = query, request_id, query.options(offer)
        self._options["relabel"] = "speakers" in self._options
        self._channels: list[tuple[float, list[Final]]] = [(0.0, [])]
        self._model = ""

    def jobs(self, file: BinaryIO, fields: Mapping[str, list[str]]) -> Iterator[Job | Notice]:
        """The body has no fields: all is in the address."""
        query = self._query
        rate = query.sample_rate if query.raw_encoding else None
        raw = {"rate": rate, "encoding": query.raw_encoding, "channels": query.channels}
        for channel in itertools.count():
            with open_audio(file, channel if query.multichannel else None, **raw) as audio:
                if channel:
                    yield from (Flush(), _NextChannel(channel * self._seconds))
                else:
                    yield self.start(audio.rate)
                yield from self._blocks(audio)
                if not query.multichannel or channel + 1 >= audio.channels:
                    yield from audio.notices
                    return

    def write(self, reports: list[Report]) -> list[bytes]:
        for report in reports:
            if isinstance(report, Ready):
                self._model = report.model
            elif isinstance(report, Notice):
                self.notices.append(report)
            elif isinstance(report, Final):
                self._channels[-1][1].append(report)
                if turns := report.turns:
                    self._channels = [(at, relabelled(each, turns)) for at, each in self._channels]
            elif isinstance(report, _NextChannel):
                self._channels.append((report.start, []))
        return []

    def document(self) -> tuple[bytes | str, str]:
        query, channels, utterances = self._query, [], []
        for number, (start, finals) in enumerate(self._channels):
            words = results.entries([word for f in finals for word in f.words], query, start)
            languages = Heard(finals).codes if query.detects_language else []
            best = results.alternative(words, languages)
            if query.paragraphs or query.smart_format:
                best["paragraphs"] = _paragraphs(words)
            detected = {"detected_language": languages[0]} if languages else {}
            channels.append({"alternatives": [best]} | detected)
            for run in _runs(words, _apart(query.utt_split)) if query.utterances else ():
                identity = {"channel": number, "id": str(uuid.uuid4())}
                utterances.append(results.alternative(run) | _extent(run) | identity)
        about = results.metadata(query, self._request_id, self._model, self._seconds, len(channels))
        if self.notices:
            about["warnings"] = [{"type": n.code, "message": n.message} for n in self.notices]
        found: Entry = {"channels": channels}
        if query.utterances:
            found["utterances"] = sorted(utterances, key=lambda each: each["start"])
        return msgspec.json.encode({"metadata": about, "results": found}), "application/json"


def _paragraphs(words: list[Entry]) -> Entry:
    def is_break(before: Entry, after: Entry) -> bool:
        is_stop = ends_sentence(before["punctuated_word"])
        return _apart(_PARAGRAPH_PAUSE_SECONDS if is_stop else float("inf"))(before, after)

    paragraphs, runs = [], list(_runs(words, is_break))
    for run in runs:
        sentences = [
            {"text": results.text_of(each), "start": each[0]["start"], "end": each[-1]["end"]}
            for each in _runs(run, lambda before, _: ends_sentence(before["punctuated_word"]))
        ]
        paragraphs.append({"sentences": sentences, "num_words": len(run)} | _extent(run))
    return {"transcript": "\n\n".join(map(results.text_of, runs)), "paragraphs": paragraphs}


def _apart(seconds: float) -> Callable[[Entry, Entry], bool]:
    return lambda before, after: (
        after["start"] - before["end"] >= seconds or before.get("speaker") != after.get("speaker")
    )


def _runs(words: list[Entry], is_break: Callable[[Entry, Entry], bool]) -> Iterator[list[Entry]]:
    first = 0
    for at in range(1, len(words) + 1):
        if at == len(words) or is_break(words[at - 1], words[at]):
            yield words[first:at]
            first = at


def _extent(run: list[Entry]) -> Entry:
    speaker = {"speaker": run[0]["speaker"]} if "speaker" in run[0] else {}
    return {"start": run[0]["start"], "end": run[-1]["end"]} | speaker
