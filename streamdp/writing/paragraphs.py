"""A transcript as prose: paragraphs, each with its time and its speaker."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, Protocol

from streamdp.events import Final, Word
from streamdp.language.text.scripts import joined
from streamdp.writing.subtitles import is_sentence_end, speaker_name

PAUSE_SECONDS = 2.0
"""After a sentence, a pause of this length ends a paragraph."""
USUAL_SECONDS = 30.0
"""After this long, the end of any sentence does."""
_PATIENCE = 2
"""Without the end of a sentence, both must be this many times longer."""
_MARKUP = re.compile(r"[\\`*_\[\]<>&~|#$]|^[-+=]|^\d+[.)]", re.MULTILINE)


class Paragraph(NamedTuple):
    start: float
    speaker: int | None
    text: str


class Spoken(Protocol):
    """A word of the library's or of the client's."""

    @property
    def word(self) -> str: ...

    @property
    def written(self) -> str | None: ...

    @property
    def speaker(self) -> int | None: ...


def paragraphs(finals: Iterable[Final], plain: bool = False) -> Iterator[Paragraph]:
    """If `finals` raises, the paragraph under way still comes out."""
    words: list[Word] = []
    try:
        for final in finals:
            for word in final.words:
                if words and _starts_anew(words, word, word is final.words[0]):
                    whole, words = words, []
                    yield from _paragraph(whole, plain)
                words.append(word)
    except (Exception, KeyboardInterrupt):
        yield from _paragraph(words, plain)
        raise
    yield from _paragraph(words, plain)


def by_speaker(words: Iterable[Spoken], plain: bool) -> list[tuple[int | None, str]]:
    """Each turn's speaker and text."""
    turns = groupby(words, lambda word: word.speaker)
    return [(speaker, text) for speaker, turn in turns if (text := _text(turn, plain))]


def as_text(found: Iterable[Paragraph], names: Sequence[str], title: str = "") -> Iterator[str]:
    yield f"{title}\n\n" if title else ""
    for start, speaker, text in found:
        who = "" if speaker is None else f"{speaker_name(speaker, names)}: "
        yield f"[{clock(start)}] {who}{text}\n\n"


def as_markdown(found: Iterable[Paragraph], names: Sequence[str], title: str = "") -> Iterator[str]:
    yield f"# {_escaped(' '.join(title.split()))}\n\n" if title else ""
    for start, speaker, text in found:
        who = "" if speaker is None else f"**{_escaped(speaker_name(speaker, names))}:** "
        yield f"[{clock(start)}] {who}{_escaped(text)}\n\n"


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def _starts_anew(words: Sequence[Word], word: Word, is_after_final: bool) -> bool:
    if word.written == "":
        return False
    last = next((each.written or each.word for each in reversed(words) if each.written != ""), "")
    if word.speaker != words[-1].speaker or last.endswith("\n\n"):
        return True
    if word.written and not word.written.strip("\n,.?!:;"):
        return False  # A dictated mark ends what came before.
    pause, length = word.start - words[-1].end, word.start - words[0].start
    if is_sentence_end(last):
        return pause >= PAUSE_SECONDS or length >= USUAL_SECONDS
    # A full stop is sometimes missing before a pause, though the next sentence has its capital.
    patience = 1 if (word.written or "")[:1].isupper() else _PATIENCE
    return is_after_final and (
        pause >= patience * PAUSE_SECONDS or length >= _PATIENCE * USUAL_SECONDS
    )


def _paragraph(words: Sequence[Word], plain: bool) -> Iterator[Paragraph]:
    if text := _text(words, plain):
        yield Paragraph(words[0].start, words[-1].speaker, text)


def _text(words: Iterable[Spoken], plain: bool) -> str:
    return joined(w.word if plain or w.written is None else w.written for w in words).strip()


def _escaped(text: str) -> str:
    """A dictated line break is kept, as a hard one."""
    escaped = _MARKUP.sub(lambda found: f"{found[0][:-1]}\\{found[0][-1]}", text)
    return escaped.replace("\n", "\\\n")
