"""Work that takes long is a generator, which yields wherever it may be interrupted."""

from collections.abc import Generator
from typing import TypeVar

Result = TypeVar("Result")
Steps = Generator[None, None, Result]


def completed(steps: Steps[Result]) -> Result:
    """The result of work that nothing needs to interrupt."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value
