"""Our words, and what is said about a request, in Deepgram's form."""

import datetime
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from streamdp.events import Word
from streamdp.language.text.scripts import joined
from streamdp.server.protocols.deepgram.query import Query
from streamdp.writing.fillers import ENGLISH_HESITATIONS
from streamdp.writing.marks import capitalised, ends_sentence, split

Entry = dict[str, Any]


def entries(words: Sequence[Word], query: Query, shift: float = 0.0) -> list[Entry]:
    """Deepgram's words. Their times are `shift` seconds earlier."""
    found = []
    for group, text in _as_written(words, query):
        is_spoken = len(group) == 1 and not any(map(str.isdigit, text))
        plain = (group[0].word if is_spoken else split(text)[1]).lower()
        entry = {
            "word": plain,
            "start": max(round(group[0].start - shift, 3), 0.0),
            "end": max(round(group[-1].end - shift, 3), 0.0),
            "confidence": min(word.confidence or 0.0 for word in group),
        }
        if query.has_marks:
            entry["punctuated_word"] = text
        if group[0].speaker is not None:
            entry["speaker"] = group[0].speaker
        found.append(entry)
    return found


def _as_written(words: Sequence[Word], query: Query) -> Iterator[tuple[list[Word], str]]:
    """The spoken words of each written one. Digits are spelt out again unless they are wanted."""
    groups: list[list[Word]] = []
    for word in words:
        if word.written != "":
            groups.append([word])
        elif groups and word.word not in ENGLISH_HESITATIONS:
            groups[-1].append(word)
    is_first = True
    for group in groups:
        text = group[0].written or group[0].word
        if query.has_digits or not any(map(str.isdigit, text)):
            yield group, text
        else:
            spelt = [word.word for word in group]
            spelt[0] = split(text)[0] + (capitalised(spelt[0]) if is_first else spelt[0])
            spelt[-1] += split(text)[2]
            yield from (([word], each) for word, each in zip(group, spelt, strict=True))
        is_first = ends_sentence(text)


def text_of(words: Sequence[Entry]) -> str:
    return joined([word.get("punctuated_word") or word["word"] for word in words])


def alternative(words: Sequence[Entry], languages: Sequence[str] = ()) -> Entry:
    confidence = round(sum(word["confidence"] for word in words) / max(len(words), 1), 4)
    found = {"transcript": text_of(words), "confidence": confidence, "words": words}
    return found | ({"languages": languages} if languages else {})


def model_info(name: str) -> Entry:
    return {"name": name, "version": "", "arch": "streamdp"}


def model_uuid(name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"streamdp:{name}"))


def extra(query: Query) -> Entry:
    """What the client asked to have repeated."""
    return {"extra": dict(each.partition(":")[::2] for each in query.extra)} if query.extra else {}


def metadata(query: Query, request_id: str, model: str, seconds: float, channels: int) -> Entry:
    """We keep no digest of the audio, so that field is empty."""
    return {
        "transaction_key": "deprecated",
        "request_id": request_id,
        "sha256": "",
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds"),
        "duration": round(seconds, 3),
        "channels": channels,
        "models": [model_uuid(model)],
        "model_info": {model_uuid(model): model_info(model)},
        **({"tags": query.tag} if query.tag else {}),
        **extra(query),
    }
