"""The grammar of a list of sentences, which may hold JSGF's alternatives and optional parts."""

import re
from collections.abc import Iterable

from streamdp.errors import RequestError
from streamdp.language.grammar.jsgf_syntax import Source, read_units, shortened
from streamdp.language.grammar.rules import Choice, Expansion, Rules, Token, in_series, split_words

_OPERATORS = re.compile(r"\||\[(?!unk\])[^\[\]]+\]", re.IGNORECASE)
_GROUP = re.compile(r"\([^()]*\|")
_NOTE = re.compile(r"\s*\[\w+\]\s*")
"""Such as [noise]. Alone on its line, it is no optional part."""
_NUMBERED = re.compile(r"\s*(?:\(?(\d{1,5})(?:\)\s*|[.:]\s+|\s+[-–]\s+|\.(?=[^\W\d])))(.*\w.*)")


def one_of(sentences: Iterable[str]) -> Rules:
    items = tuple(map(_expansion, _unnumbered(list(sentences))))
    return Rules({"sentence": Choice(items, (0.0,) * len(items))}, ("sentence",))


def _unnumbered(sentences: list[str]) -> list[str]:
    """Without the numbers of a numbered list. In "1. Stock" and "2. Stock" they are words."""
    matches = list(map(_NUMBERED.fullmatch, sentences))
    rests = [match[2] for match in matches if match]
    if 2 * len(rests) <= len(sentences) or (len(rests) > 1 and len(set(rests)) == 1):
        return sentences
    return [match[2] if match else line for line, match in zip(sentences, matches, strict=True)]


def _expansion(sentence: str) -> Expansion:
    if _OPERATORS.search(sentence) and not _NOTE.fullmatch(sentence):
        try:
            return _parsed(sentence)
        except RequestError:
            if _GROUP.search(sentence):  # Otherwise the sign may be a stray one.
                raise
    return in_series(map(Token, split_words(sentence)))


def _parsed(sentence: str) -> Expansion:
    if re.search("[;{}<>]", sentence):
        problem = "only a whole JSGF grammar can have rules and tags"
    else:
        try:
            return read_units(Source(f"<s> = {sentence};", ""))[0].bodies["s"]
        except RequestError as error:
            problem = str(error).partition(": ")[2].replace("found `;`", "found its end")
    raise RequestError(
        f"the sentence {shortened(sentence)!r} has JSGF's `|` or `[ ]`, but {problem}. "
        "Write it like `call (me | him) [now]`"
    )
