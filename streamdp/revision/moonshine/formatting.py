"""Changes to the written shares of revised words: their spelling and punctuation."""

import re
from collections.abc import Container, Sequence

from streamdp.revision.moonshine.reading import Unit
from streamdp.revision.moonshine.reconcile import Revised
from streamdp.revision.shares import has_digit
from streamdp.writing.marks import capitalised, has_stop, marked, split

_BRITISH = re.compile(r"(?<=[bt])re(?=s?$)|(?<=..)our|(?<=...)is(?=e[ds]?$|ing$|ation)")
_AMERICAN = {"re": "er", "our": "or", "is": "iz"}


def in_usual_spelling(unit: Unit, heard: Container[str]) -> Unit:
    """With "Meters" for "Metres" and "today" for "to-day", if the first pass has `heard` that."""
    words = unit.readings[0]
    if all(word in heard for word in words) or has_digit(unit.written):
        return unit
    joined = "".join(words)
    for word in joined, _BRITISH.sub(lambda found: _AMERICAN[found[0]], joined):
        if word in heard:
            before, core, after = split(unit.written)
            written = before + (capitalised(word) if core[:1].isupper() else word) + after
            return Unit(written, ((word,),), unit.log_prob)
    return unit


def last_mark(words: Sequence[Revised]) -> str:
    return split(next(word.written for word in reversed(words) if word.written))[2]


def with_last_mark(words: Sequence[Revised], mark: str) -> list[Revised]:
    return _with_shares(words, marked([word.written for word in words], mark))


def after_mark(words: Sequence[Revised], mark: str) -> list[Revised]:
    """The words with a capital first, if `mark` has ended a sentence."""
    first = words[0]._replace(written=capitalised(words[0].written)) if has_stop(mark) else words[0]
    return [first, *words[1:]]


def _with_shares(words: Sequence[Revised], shares: Sequence[str]) -> list[Revised]:
    return [
        word if word.written == share else word._replace(written=share)
        for word, share in zip(words, shares, strict=True)
    ]
