"""A stream's events in the terminal: live captions, or a line for each final in a pipe."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamdp.cli.progress import warn
from streamdp.cli.terminal import one_line
from streamdp.language.text.scripts import joined
from streamdp.writing.paragraphs import by_speaker
from streamdp.writing.subtitles import speaker_name
from streamdp_client import Event, Final, Microphone, Notice, Partial

METER_CELLS = 16
METER_RANGE_DB = 60
MUTED_SECONDS = 4.0
"""Even a quiet room is never exactly zero for this long."""


@contextmanager
def captions(
    microphone: Microphone, *, plain: bool, names: Sequence[str] = ()
) -> Iterator[Callable[[Event], None]]:
    """A function that shows an event, in the written form unless `plain`."""
    if not sys.stdout.isatty():
        yield partial(_print, plain=plain, names=names)
        return
    caption = _Caption(microphone, plain)
    console = Console(highlight=False)
    with Live(caption, console=console, transient=True, refresh_per_second=12) as live:

        def show(event: Event) -> None:
            if isinstance(event, Partial | Final):
                caption.partial = event if isinstance(event, Partial) else None
                live.refresh()
            _print(event, plain, names)

        yield show


def _print(event: Event, plain: bool, names: Sequence[str]) -> None:
    if isinstance(event, Final) and event.words and event.words[0].speaker is not None:
        for speaker, text in by_speaker(event.words, plain):
            print(one_line(f"{speaker_name(speaker or 0, names)}: {text}"), flush=True)
    elif isinstance(event, Final) and (line := event.text if plain else event.written):
        print(one_line(line), flush=True)
    elif isinstance(event, Notice):
        warn(event.message)


class _Caption:
    """The sentence under way, above a level meter."""

    def __init__(self, microphone: Microphone, plain: bool) -> None:
        self.partial: Partial | None = None
        self._plain = plain
        self._microphone = microphone
        self._signal_at = time.monotonic()

    def __rich__(self) -> Group:
        return Group(self._words(self.partial), self._meter())

    def _words(self, guess: Partial | None) -> Text:
        if guess is None:
            return Text()
        words = [w.word if self._plain or w.written is None else w.written for w in guess.words]
        join = " ".join if self._plain else joined
        line, stable = one_line(join(words)), len(join(words[: guess.stable]))
        rest = line[stable:].lstrip()
        gap = line[stable : len(line) - len(rest)]
        return Text.assemble((line[:stable], "bold"), gap, (rest, "italic cyan"))

    def _meter(self) -> Text:
        peak, now = self._microphone.level, time.monotonic()
        lit = 0
        if peak:
            self._signal_at = now
            lit = max(0, round(METER_CELLS * (1 + 20 * math.log10(peak) / METER_RANGE_DB)))
        muted = now - self._signal_at > MUTED_SECONDS
        return Text.assemble(
            ("━" * lit, "red" if peak > 0.99 else "green"),
            ("─" * (METER_CELLS - lit), "dim"),
            (" no signal: muted, or the wrong --device?" if muted else "", "yellow"),
        )
