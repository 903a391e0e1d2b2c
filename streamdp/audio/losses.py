"""Audio that could not be read, and the warnings that say when."""

from collections import Counter
from typing import NamedTuple

from streamdp.events import Notice

_MAX_WARNINGS = 10
"""One stream gets no more than this with the same code."""
_APART_SECONDS = 1.0
"""Losses that follow each other more closely than this get one warning."""


class Loss(NamedTuple):
    """Marks lost audio. It is passed on between blocks of samples, which gives it its time."""

    code: str
    message: str
    """The time of the loss is put where this says `{time}`."""


DAMAGED = Loss("damaged", "the audio is damaged at {time}, and that part was left out")
TRUNCATED = Loss("truncated", "the audio is cut short at {time}; all before the cut was read")


def unread(count: int, cause: str = "they are damaged, or are not audio") -> Loss:
    return Loss("unread", f"{count:,} bytes after {{time}} were left unread: {cause}")


class LossReport:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._damage_seconds = -_APART_SECONDS

    def notices(self, loss: Loss, seconds: float) -> list[Notice]:
        if loss is DAMAGED:
            earlier, self._damage_seconds = self._damage_seconds, seconds
            if seconds < earlier + _APART_SECONDS:
                return []
        self._counts[loss.code] += 1
        message = loss.message.replace("{time}", f"{seconds:.2f} s")
        if self._counts[loss.code] == _MAX_WARNINGS:
            message += "; any more such faults get no warning"
        return [Notice(loss.code, message)] if self._counts[loss.code] <= _MAX_WARNINGS else []
