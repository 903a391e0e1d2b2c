"""A recording that can be read only once it is all there, like MP4 with its index at the end."""

import contextlib
from collections.abc import Generator
from typing import IO

from streamdp.audio.demuxer import read_whole
from streamdp.audio.ffmpeg import Window
from streamdp.audio.incoming import Decoding, Incoming
from streamdp.audio.losses import Loss
from streamdp.audio.track import TrackReader
from streamdp.audio.units import Unit, Units
from streamdp.errors import LimitError
from streamdp.system.scratch import ScratchFile

MAX_SPOOLED_BYTES = 2 << 30
"""The most that a stream may keep on disk. A pipe is the user's own, and has no limit."""
_ADVICE = "use `streamdp decode --url`, or a format that streams, such as fragmented MP4 or WebM"


def read_spooled(
    name: str, source: Incoming, units: Units, reader: TrackReader, max_bytes: int
) -> Decoding:
    """A file is read where it lies, and anything else from a temporary copy."""
    losses: list[Loss] = []
    with contextlib.ExitStack() as resources:
        if source.file:
            start = source.position
            is_whole, _ = yield from _save(name, units, None, losses, max_bytes)
            window = Window(source.file, start, source.position)
        else:
            try:
                copy = resources.enter_context(ScratchFile(max_bytes))
                is_whole, size = yield from _save(name, units, copy, losses, max_bytes)
                copy.flush()
            except OSError as error:
                raise LimitError(
                    f"this {name} file cannot be read as it arrives, and there is no room to keep "
                    f"it ({error.strerror}); {_ADVICE}"
                ) from None
            window = Window(copy, 0, size)
        yield from read_whole(name, window, is_whole, reader)
    yield from losses


def _save(
    name: str, units: Units, copy: IO[bytes] | None, losses: list[Loss], max_bytes: int
) -> Generator[None, None, tuple[bool | None, int]]:
    """Whether the recording is whole, and the size of the copy."""
    size = 0
    while True:
        try:
            unit = next(units)
        except StopIteration as end:
            return end.value, size
        if isinstance(unit, Loss):
            losses.append(unit)
        elif not isinstance(unit, Unit):
            yield None
        elif copy and (size := size + len(unit.data)) > max_bytes:
            raise LimitError(
                f"this {name} file cannot be read as it arrives, and is over the limit of "
                f"{max_bytes >> 30} GiB; {_ADVICE}"
            )
        elif copy:
            copy.write(unit.data)
