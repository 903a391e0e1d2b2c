"""Revised words' shares of the written text: with digits, and in the user's spelling."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from streamdp.language.text.writing import split, write
from streamdp.revision.interface import WrittenWord


def shares_with_digits(words: Sequence[WrittenWord]) -> list[str]:
    """Both networks write some English numbers in words, as books do."""
    shares = [word.written for word in words]
    for begin, end in _clauses(shares):
        by_rules = write([word.word for word in words[begin:end]])
        for first, last in written_as_one(by_rules):
            old, new = list(filter(None, shares[begin + first : begin + last])), by_rules[first]
            is_whole = shares[begin + first] and (begin + last == end or shares[begin + last])
            if is_whole and has_digit(new) and not any(map(has_digit, old)):
                by_rules[first] = split(old[0])[0] + new + split(old[-1])[2]
                shares[begin + first : begin + last] = by_rules[first:last]
    return shares


def as_spelt(words: Sequence[WrittenWord], spelt: Sequence[str]) -> list[str]:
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


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
