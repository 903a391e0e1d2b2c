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


def one_of(sentences: Iterable[str]) -> Rules:
    items = tuple(map(_expansion, sentences))
    return Rules({"sentence": Choice(items, (0.0,) * len(items))}, ("sentence",))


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
