"""Work that takes long is a generator, which yields wherever it may be interrupted."""

import time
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


def timed(steps: Steps[Result], seconds: dict[str, float], name: str) -> Steps[Result]:
    """The same steps. Their CPU time is added to `seconds[name]`."""
    while True:
        began = time.thread_time()
        try:
            next(steps)
        except StopIteration as end:
            return end.value
        finally:
            seconds[name] += time.thread_time() - began
        yield
