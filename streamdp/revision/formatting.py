"""Changes to the written shares of revised words: digits, punctuation and the user's spelling."""

import re
from collections.abc import Container, Iterator, Sequence
from itertools import pairwise

from streamdp.language.text.writing import capitalised, has_stop, marked, split, write
from streamdp.revision.reading import Unit
from streamdp.revision.reconcile import Revised

_BRITISH = re.compile(r"(?<=[bt])re(?=s?$)|(?<=..)our|(?<=...)is(?=e[ds]?$|ing$|ation)")
_AMERICAN = {"re": "er", "our": "or", "is": "iz"}


def in_usual_spelling(unit: Unit, heard: Container[str]) -> Unit:
    """With "Meters" for "Metres" and "today" for "to-day", if the first pass has `heard` that."""
    words = unit.readings[0]
    if all(word in heard for word in words) or _has_digit(unit.written):
        return unit
    joined = "".join(words)
    for word in joined, _BRITISH.sub(lambda found: _AMERICAN[found[0]], joined):
        if word in heard:
            before, core, after = split(unit.written)
            written = before + (capitalised(word) if core[:1].isupper() else word) + after
            return Unit(written, ((word,),), unit.log_prob)
    return unit


def with_digits(words: Sequence[Revised]) -> list[Revised]:
    """The network writes some numbers in words, as the books that it learned from do."""
    shares = [word.written for word in words]
    for begin, end in _clauses(shares):
        by_rules = write([word.word for word in words[begin:end]])
        for first, last in written_as_one(by_rules):
            old, new = list(filter(None, shares[begin + first : begin + last])), by_rules[first]
            is_whole = shares[begin + first] and (begin + last == end or shares[begin + last])
            if is_whole and _has_digit(new) and not any(map(_has_digit, old)):
                by_rules[first] = split(old[0])[0] + new + split(old[-1])[2]
                shares[begin + first : begin + last] = by_rules[first:last]
    return _with_shares(words, shares)


def last_mark(words: Sequence[Revised]) -> str:
    return split(next(word.written for word in reversed(words) if word.written))[2]


def with_last_mark(words: Sequence[Revised], mark: str) -> list[Revised]:
    return _with_shares(words, marked([word.written for word in words], mark))


def after_mark(words: Sequence[Revised], mark: str) -> list[Revised]:
    """With a capital first, if `mark` has ended a sentence."""
    first = words[0]._replace(written=capitalised(words[0].written)) if has_stop(mark) else words[0]
    return [first, *words[1:]]


def as_spelt(words: Sequence[Revised], spelt: Sequence[str]) -> list[str]:
    """The words' shares, with the user's spelling wherever a phrase has one."""
    shares = [word.written for word in words]
    for first, end in written_as_one(shares):
        names = list(spelt[first:end])
        if names != [word.word.lower() for word in words[first:end]]:
            before, _, after = split(shares[first])
            names[0] = before + names[0]
            names[-1] += "" if names[-1].endswith(after) else after
            shares[first:end] = names
    return shares


def _with_shares(words: Sequence[Revised], shares: Sequence[str]) -> list[Revised]:
    return [
        word if word.written == share else word._replace(written=share)
        for word, share in zip(words, shares, strict=True)
    ]


def written_as_one(shares: Sequence[str]) -> Iterator[tuple[int, int]]:
    """The range of words that each share stands for."""
    return pairwise([*(at for at, share in enumerate(shares) if share), len(shares)])


def _clauses(shares: Sequence[str]) -> list[tuple[int, int]]:
    """The ranges of words with no punctuation between them."""
    bounds = {0, len(shares)}
    for first, end in written_as_one(shares):
        before, _, after = split(shares[first])
        bounds.update([first] * bool(before), [end] * bool(after))
    return list(pairwise(sorted(bounds)))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
