"""How slow work reports on itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Progress = Callable[[str, float | None], None]
"""Called with the name of a step, and the share of it that is done if that is known."""

Item = TypeVar("Item")


def silent(step: str, share: float | None) -> None:
    """Report to no one."""


def tracked(items: Sequence[Item], step: str, progress: Progress) -> Iterator[Item]:
    for done, item in enumerate(items):
        progress(step, done / len(items))
        yield item
