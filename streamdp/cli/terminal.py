"""Standard output for text that came from users, which must not be able to steer a terminal."""

import io
import re
import sys
from typing import TextIO, cast

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
"""All but tab and newline, and the marks that reverse the direction of text."""


def standard_output() -> TextIO:
    """A pipe or a file gets the text as it is."""
    return cast(TextIO, _Terminal()) if sys.stdout.isatty() else sys.stdout


def one_line(text: str) -> str:
    """With a space for each control character, even a tab or a newline."""
    return re.sub("[\t\n]", " ", _CONTROL.sub(" ", text))


class _Terminal(io.TextIOBase):
    """Writes whole lines, since a progress bar that is showing would break up any other."""

    def __init__(self) -> None:
        self._unfinished = ""

    def write(self, text: str) -> int:
        shown = self._unfinished + _CONTROL.sub(" ", text)
        lines, newline, self._unfinished = shown.rpartition("\n")
        print(lines, end=newline, flush=True)
        return len(text)
