"""Words as people read them."""

from collections.abc import Iterable

from streamdp.events import Word
from streamdp.language.text.scripts import joined, space_between


def shares(words: Iterable[Word]) -> list[str]:
    """The pieces of the written text."""
    return [word.written or word.word for word in words if word.written != ""]


def written(words: Iterable[Word]) -> str:
    return joined(shares(words))


def following(before: str, text: str) -> str:
    """`text`, with the space that it needs after `before`."""
    return space_between(before, text) + text if before and text else text
