"""Turns `prompt` and `keywords` into phrases.

A prompt is a list of terms, or prose, or a sentence of each. Every phrase is favoured and comes
back as it was spelt, so prose gives only its names and its long words: "The" must not be one.
"""

import itertools
import re
from collections.abc import Iterator, Sequence

from streamdp.errors import LimitError
from streamdp.language.text.scripts import has_unspaced, word_units
from streamdp.server.protocols.jobs import literal_phrases
from streamdp.writing.english.words import AUXILIARIES, PRONOUNS
from streamdp.writing.line import words_in

MAX_PROMPT_CHARACTERS = 50_000
_MAX_TERM_WORDS = 4
_MAX_TERM_CHARACTERS = 12
"""The longest term in a script without spaces, where words cannot be counted."""
_LONG_WORD_LETTERS = 8
_MAX_WORD_CHARACTERS = 60
_SENTENCE_END = re.compile(
    r"(?<!\b[A-Z])(?<!\b(?:Mr|Ms|Dr|St))(?<!\bMrs)([.!?:](?=\s|$)|[。！？：])\s*"
)
_SEPARATOR = re.compile(r"[;\r\n，、；]|,(?!\d{3}\b)")
_CONJUNCTION = re.compile(r"^(and|or)\s+")
_TALK = (PRONOUNS | AUXILIARIES) - {"may", "will", "can"} | words_in(
    """let's hello hi hey morning afternoon evening everyone everybody all folks welcome thanks
    thank please okay ok yes yeah no well so um umm uh hmm right like now then"""
)
_AROUND = "\"'“”‘’()[]…—–-*"


def phrases(prompt: str | None, keywords: Sequence[str] | None) -> list[dict[str, str]] | None:
    if len(prompt or "") > MAX_PROMPT_CHARACTERS:
        raise LimitError(f"`prompt` is over the limit of {MAX_PROMPT_CHARACTERS:,} characters")
    return literal_phrases([*(keywords or []), *_from_prompt(prompt or "")])


def _from_prompt(prompt: str) -> Iterator[str]:
    parts = _SENTENCE_END.split(prompt.lstrip("\ufeff"))
    for sentence, ending in itertools.zip_longest(parts[::2], parts[1::2], fillvalue=""):
        pieces = (_CONJUNCTION.sub("", piece.strip()) for piece in _SEPARATOR.split(sentence))
        clauses = [words for piece in pieces if (words := _words(piece))]
        short = list(filter(_is_short, clauses))
        # "Hello, how are you?" has only short clauses too, but it is written as a sentence.
        is_list = len(short) >= 3 if ending else len(short) * 2 > len(clauses)
        is_talk = ending in ("?", "!") or 2 * sum(map(_is_talk, short)) >= len(short)
        for index, words in enumerate(clauses):
            if is_list and not is_talk and _is_short(words):
                yield " ".join(_uncapitalised(words) if index == 0 and ending else words)
            elif ending not in (":", "：") or len(words) > 1:  # Not a heading, like "Glossary:".
                yield from _from_prose(words, begins_sentence=index == 0)


def _is_short(words: list[str]) -> bool:
    characters = sum(len(word_units(word)) for word in words if has_unspaced(word))
    return len(words) <= _MAX_TERM_WORDS and characters <= _MAX_TERM_CHARACTERS


def _is_talk(words: list[str]) -> bool:
    """As against a term, such as "bill of lading" or "The Who"."""
    plain = (word.replace("’", "'") for word in (words[0].lower(), *words[1:]))
    return not words[0].isupper() and not _TALK.isdisjoint(plain)


def _uncapitalised(words: list[str]) -> list[str]:
    """In "Machine learning", the capital only begins the sentence."""
    is_plain = len(words) > 1 and " ".join(words)[1:].islower()
    return [words[0].lower(), *words[1:]] if is_plain else words


def _words(text: str) -> list[str]:
    words = (word.strip(_AROUND) for word in text.split())
    return [w for w in words if len(w) <= _MAX_WORD_CHARACTERS and any(map(str.isalnum, w))]


def _from_prose(words: list[str], *, begins_sentence: bool) -> Iterator[str]:
    words = word_units(" ".join(words))
    if " ".join(words).isupper() and len(words) > 2:
        words = [word.lower() for word in words]
    # An accent in otherwise plain text marks a name, even at the start of a sentence.
    is_accented = not words[0].replace("’", "'").isascii() and all(map(str.isascii, words[1:]))
    is_accented = is_accented and words[0][0].isascii()
    if begins_sentence and not is_accented and not _is_name(words[0][1:]):
        words = [words[0].lower(), *words[1:]]
    for is_name, group in itertools.groupby(words, _is_name):
        run = list(group)
        if not is_name:
            yield from (word for word in run if len(word) >= _LONG_WORD_LETTERS and word.isalpha())
        elif len(run) <= _MAX_TERM_WORDS and len(run[0]) + len(run) > 2:
            yield " ".join(run)
        else:  # A list without commas, or a title.
            yield from (word for word in run if len(word) > 3)


def _is_name(word: str) -> bool:
    return word != word.lower() and not re.fullmatch(r"I(['’]\w+)?", word)
