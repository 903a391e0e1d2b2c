"""Each spoken word has a *share* of the written text. These are the second passes' common rules."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from streamdp.revision.interface import WrittenWord
from streamdp.writing.marks import split

SPOKEN_TITLES = {"mr": "mister", "mrs": "missus", "dr": "doctor"}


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


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
