"""Words as people read them."""

from collections.abc import Iterable

from streamdp.events import Word


def shares(words: Iterable[Word]) -> list[str]:
    """The pieces of the written text, between which go spaces."""
    return [word.written or word.word for word in words if word.written != ""]


def written(words: Iterable[Word]) -> str:
    return " ".join(shares(words))
