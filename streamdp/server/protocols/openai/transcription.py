"""`POST /v1/audio/transcriptions`: a form's fields to a stream's options, and finals to a body."""

import zlib
from collections.abc import Iterator, Mapping
from itertools import groupby
from string import ascii_uppercase
from typing import Any, BinaryIO

import msgspec

from streamdp.events import Final, Notice, Word, relabelled
from streamdp.language.text.languages import ENGLISH
from streamdp.language.text.scripts import has_unspaced
from streamdp.server.protocols.files import FileProtocol, open_audio
from streamdp.server.protocols.jobs import Done, Failure, Job, Report
from streamdp.server.protocols.offer import Heard, Offer
from streamdp.server.protocols.openai import logprobs, results
from streamdp.server.protocols.openai.errors import error_object
from streamdp.server.protocols.openai.request import TranscriptionRequest, parse_request
from streamdp.server.protocols.written import following, shares, written

_TEXT = "text/plain; charset=utf-8"


class Transcription(FileProtocol):
    name = "openai"

    def __init__(self, offer: Offer) -> None:
        super().__init__()
        self._offer = offer
        self._request = TranscriptionRequest()
        self._finals: list[Final] = []
        self._streamed_turns = 0

    def configure(self, fields: Mapping[str, list[str]]) -> None:
        self._request, self.notices = parse_request(fields, self._offer)
        self._options = self._request.options

    def jobs(self, file: BinaryIO, fields: Mapping[str, list[str]]) -> Iterator[Job | Notice]:
        self.configure(fields)
        with open_audio(file) as audio:
            yield self.start(audio.rate)
            yield from self._blocks(audio)
            self._seconds = round(self._seconds, 3)
            yield from audio.notices

    def write(self, reports: list[Report]) -> list[bytes]:
        events: list[dict[str, Any]] = []
        for report in reports:
            if isinstance(report, Notice):
                self.notices.append(report)
            elif isinstance(report, Final) and report.words:
                events += self._news(report.words)
                self._finals.append(report)
            elif isinstance(report, Done) and self._request.stream:
                events.append({"type": "transcript.text.done"} | self._result())
            elif isinstance(report, Failure):
                error = error_object(report.fault())
                events.append({"type": "error", "error": error})
            if isinstance(report, Final) and report.turns:
                self._finals = relabelled(self._finals, report.turns)
        if not self._request.stream:
            return []
        return [b"data: %b\n\n" % msgspec.json.encode(event) for event in events]

    def document(self) -> tuple[bytes | str, str]:
        from streamdp.writing import subtitles

        form = self._request.response_format
        if form == "text":
            return written(self._words()) + "\n", _TEXT
        if form == "srt":
            return "".join(subtitles.srt(self._finals)), _TEXT
        if form == "vtt":
            return "".join(subtitles.vtt(self._finals)), "text/vtt; charset=utf-8"
        body = self._result() | results.usage(self._seconds)
        if form == "verbose_json":
            body |= self._details()
        if form == "diarized_json":
            turns = (turn for final in self._finals for turn in _turns(final.words))
            segments = [_diarized(index, words) for index, words in enumerate(turns)]
            body |= {"task": "transcribe", "duration": self._seconds, "segments": segments}
        return msgspec.json.encode(body), "application/json"

    def _news(self, words: list[Word]) -> Iterator[dict[str, Any]]:
        """The events of a final that is streamed."""
        before = written(self._finals[-1].words) if self._finals else ""
        for turn in _turns(words):
            delta = {"type": "transcript.text.delta", "delta": following(before, written(turn))}
            before = written(turn)
            if turn[0].speaker is None:
                yield delta
            else:
                segment = _diarized(self._streamed_turns, turn)
                self._streamed_turns += 1
                yield from (delta | {"segment_id": segment["id"]}, segment)

    def _words(self) -> list[Word]:
        return [word for final in self._finals for word in final.words]

    def _result(self) -> dict[str, Any]:
        words = self._words()
        result: dict[str, Any] = {"text": written(words)}
        if self._request.logprobs:
            result["logprobs"] = logprobs.tokens(words)
        if self._request.response_format != "verbose_json":
            result |= results.languages(Heard(self._finals))
        return result | results.warnings(self.notices)

    def _details(self) -> dict[str, Any]:
        model, asked = map(self._request.options.get, ("model", "language"))
        code = self._offer.language(model, asked) or next(iter(Heard(self._finals).codes), ENGLISH)
        details: dict[str, Any] = {
            "task": "transcribe",
            "language": self._offer.language_name(model, code),
            "duration": self._seconds,
            "segments": [_segment(index, f.words) for index, f in enumerate(self._finals)],
        }
        if self._request.word_times:
            details["words"] = _timed_words(self._words())
        return details


def _turns(words: list[Word]) -> list[list[Word]]:
    return [list(turn) for _, turn in groupby(words, lambda word: word.speaker)]


def _diarized(index: int, words: list[Word]) -> dict[str, Any]:
    """OpenAI's speakers are A, B and so on."""
    rounds, letter = divmod(words[0].speaker or 0, len(ascii_uppercase))
    return {
        "type": "transcript.text.segment",
        "id": f"seg_{index}",
        "start": words[0].start,
        "end": words[-1].end,
        "text": written(words),
        "speaker": ascii_uppercase[letter] * (rounds + 1),
    }


def _segment(index: int, words: list[Word]) -> dict[str, Any]:
    line = written(words)
    text, space = line.encode(), "" if has_unspaced(line[:1]) else " "
    return {
        "id": index,
        "seek": 0,
        "start": words[0].start,
        "end": words[-1].end,
        "text": space + line,  # As Whisper's do, so that clients can just join them.
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": round(sum(map(logprobs.log_prob, words)) / len(words), 4),
        "compression_ratio": round(len(text) / len(zlib.compress(text)), 4),
        "no_speech_prob": 0.0,
    }


def _timed_words(words: list[Word]) -> list[dict[str, Any]]:
    entries: list[dict[str, Any]] = []
    for word in words:
        if share := shares([word]):
            entries.append({"word": share[0], "start": word.start})
        if entries:
            entries[-1]["end"] = word.end
    return entries
