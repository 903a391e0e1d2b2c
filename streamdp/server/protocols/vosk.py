"""The protocol of alphacep/vosk-server: one reply to every message, and no message types."""

import heapq
import itertools
import json
import re
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from streamdp.errors import RequestError
from streamdp.events import Final, Graph, Partial, Word
from streamdp.options import MAX_NBEST, MAX_PHRASES, MAX_RATE, MIN_RATE
from streamdp.server.protocols.jobs import (
    Change,
    Done,
    End,
    Failure,
    Flush,
    Job,
    Mark,
    Report,
    SignOfLife,
    Start,
)
from streamdp.server.protocols.messages import changed, json_object

_UNKNOWN = "[unk]"
_ESCAPE = re.compile(r"\\.")


class _Config(msgspec.Struct):
    """Other fields are ignored, as Vosk ignores them."""

    sample_rate: Annotated[float, Meta(ge=MIN_RATE, le=MAX_RATE)]
    words: bool = True
    max_alternatives: Annotated[int, Meta(ge=0, le=MAX_NBEST)] = 0
    phrase_list: Annotated[list[str], Meta(max_length=MAX_PHRASES)] | None = None


class Vosk:
    name = "vosk"
    resumable = False
    sign_of_life: SignOfLife = "tcp"
    """Telephony clients read only while they send audio, and a ping that waits for them is fatal.
    Asterisk answers it and then blocks until a text comes; libks hangs up on two short frames."""

    def __init__(
        self,
        rate: int,
        endpoint: float,
        language: str | None = None,
        has_default_grammar: bool = False,
    ) -> None:
        self._language, self._has_default_grammar = language, has_default_grammar
        self._config, self._endpoint = _Config(rate), endpoint
        self._started = False
        self._partial = ""
        self._finals: list[Final] = []

    def read(self, message: bytes | str) -> Sequence[Job]:
        if isinstance(message, bytes):
            return [*self._start(), message, Mark()]
        fields = json_object(message)
        if "config" in fields:
            return self._configure(fields["config"])
        if "eof" in fields:
            return [*self._start(), End()]
        if "reset" in fields:
            return [*self._start(), Flush(), Mark()]
        if "type" in fields:
            raise RequestError("the path / is for Vosk clients; connect to /v1/stream")
        raise RequestError("a text message must hold `config`, `eof` or `reset`")

    def _configure(self, fields: Any) -> list[Job]:
        if not isinstance(fields, dict):
            raise RequestError("`config` must be an object")
        if "model" in fields:
            raise RequestError("a client cannot load a `model`; give it to `streamdp serve`")
        before = self._config
        self._config = config = changed(before, fields, "config")
        if not self._started:
            return []
        for name in ("sample_rate", "max_alternatives"):
            if getattr(config, name) != getattr(before, name):
                raise RequestError(f"`{name}` cannot change once audio has been sent")
        if config.phrase_list == before.phrase_list:
            return []
        return [Change({"grammar": _grammar(config.phrase_list)})]

    def _start(self) -> list[Job]:
        if self._started:
            return []
        self._started, config = True, self._config
        fields = {
            "input": {"kind": "audio", "rate": round(config.sample_rate)},
            "language": self._language,
            "endpoint": self._endpoint,
            "nbest": max(config.max_alternatives, 1),
            "lattice": config.max_alternatives > 1,
            "grammar": _grammar(config.phrase_list),
        }
        lists_unknown = any(_UNKNOWN in phrase.split() for phrase in config.phrase_list or [])
        if not (lists_unknown if config.phrase_list else self._has_default_grammar):
            fields["rejection"] = 0
        return [Start(fields)]

    def write(self, reports: list[Report]) -> list[bytes]:
        replies: list[dict[str, Any]] = []
        for report in reports:
            if isinstance(report, Partial):
                self._partial = report.text
            elif isinstance(report, Final):
                self._finals.append(report)
                self._partial = ""
            elif isinstance(report, Mark) and not self._finals:
                replies.append({"partial": self._partial})
            elif isinstance(report, Mark | Done):
                replies.append(self._result())
            elif isinstance(report, Failure):
                # In a result, because some clients fail on a reply with no text.
                replies.append(self._result() | {"error": report.message, "code": report.code})
        return [_encode(reply) for reply in replies]

    def _result(self) -> dict[str, Any]:
        """All the segments that have ended since the last result, as one."""
        finals, self._finals = self._finals, []
        if self._config.max_alternatives:
            return {"alternatives": self._alternatives([f for f in finals if f.words])}
        words = [word for final in finals for word in final.words]
        return self._sentence(words, with_confidence=True)

    def _alternatives(self, finals: list[Final]) -> list[dict[str, Any]]:
        sentences: list[tuple[float, list[Word]]] = [(0.0, [])]
        for final in finals:
            # An empty one would put `""` in the reply, and FreeSWITCH would skip all of it.
            own = [(a.score, _words(final, a.text)) for a in final.alternatives if a.text]
            joined = ((a + b, x + y) for (a, x), (b, y) in itertools.product(sentences, own))
            sentences = heapq.nlargest(self._config.max_alternatives, joined, key=lambda s: s[0])
        return [
            {"confidence": round(score, 3)} | self._sentence(words, with_confidence=False)
            for score, words in sentences
        ]

    def _sentence(self, words: list[Word], *, with_confidence: bool) -> dict[str, Any]:
        text = {"text": " ".join(word.word for word in words)}
        if not (words and self._config.words):
            return text
        result = [
            ({"conf": word.confidence} if with_confidence else {})
            | {"end": word.end, "start": word.start, "word": word.word}
            for word in words
        ]
        return {"result": result, **text}


def _grammar(phrases: list[str] | None) -> str | None:
    if not phrases:
        return None
    from streamdp.language.grammar.jsgf import any_sequence

    # To Vosk the list is a vocabulary: its words may come in any order. As one choice instead of
    # several, a whole phrase is still the likelier.
    words = (word for phrase in phrases for word in phrase.split())
    return any_sequence(dict.fromkeys([*phrases, *words]))


def _words(final: Final, text: str) -> list[Word]:
    """The timed words of one of a final's alternatives."""
    if text == final.text or final.lattice is None:
        return final.words
    return _best_path_spelling(final.lattice, text + " ")


def _best_path_spelling(graph: Graph, text: str) -> list[Word]:
    # For each node, the best way to it that has spelt each length of the text.
    ways: list[dict[int, tuple[float, list[Word]]]] = [{} for _ in graph.nodes]
    ways[0][0] = (0.0, [])
    for arc in sorted(graph.arcs, key=lambda arc: arc.target):
        spelling = "" if arc.word is None else arc.word + " "
        for length, (score, words) in ways[arc.source].items():
            rival = ways[arc.target].get(length + len(spelling))
            if text.startswith(spelling, length) and (not rival or score + arc.score > rival[0]):
                start, end = graph.nodes[arc.source], graph.nodes[arc.target]
                said = [] if arc.word is None else [Word(arc.word, start, end)]
                ways[arc.target][length + len(spelling)] = (score + arc.score, words + said)
    return ways[-1][len(text)][1]


def _encode(reply: dict[str, Any]) -> bytes:
    """With Vosk's spacing, which some clients match, and with `""` only as an empty string."""
    text = json.dumps(reply, ensure_ascii=False, separators=(", ", " : "))
    return _ESCAPE.sub(lambda found: r"\u0022" if found[0] == r"\"" else found[0], text).encode()
