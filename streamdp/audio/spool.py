"""A stream that can be read only once it is all there, like MP4 with its index at the end."""

import contextlib
from collections.abc import Generator
from typing import IO

from streamdp.audio.incoming import CutShort, Parser, Units
from streamdp.audio.libraries import FOR_LIBSNDFILE, Unnamed, open_with_ffmpeg, open_with_libsndfile
from streamdp.audio.track import TrackReader, check_track
from streamdp.errors import LimitError
from streamdp.events import Notice
from streamdp.system.scratch import ScratchFile

MAX_SPOOLED_BYTES = 2 << 30
_ADVICE = "use `streamdp decode --url`, or a format that streams, such as fragmented MP4 or WebM"


def read_spooled(name: str, units: Units, reader: TrackReader) -> Parser:
    with contextlib.ExitStack() as resources:
        try:
            file = resources.enter_context(ScratchFile(MAX_SPOOLED_BYTES))
            is_whole = yield from _save(name, units, file)
            file.flush()
        except OSError as error:
            raise LimitError(
                f"this {name} file cannot be read as it arrives, and there is no room to keep it "
                f"({error.strerror}); {_ADVICE}"
            ) from None
        opened = None
        if name in FOR_LIBSNDFILE:
            check_track(reader.wanted)
            opened = open_with_libsndfile(Unnamed(file), resources, is_whole)
        yield from (opened or open_with_ffmpeg(Unnamed(file), name, reader, resources, is_whole))[0]


def _save(name: str, units: Units, file: IO[bytes]) -> Generator[Notice | None, None, bool]:
    """Whether all the units came."""
    try:
        for unit in units:
            if not isinstance(unit, bytes):
                yield unit
            elif file.tell() + len(unit) <= MAX_SPOOLED_BYTES:
                file.write(unit)
            else:
                raise LimitError(
                    f"this {name} file cannot be read as it arrives, and is over the limit of "
                    f"{MAX_SPOOLED_BYTES >> 30} GiB; {_ADVICE}"
                )
    except CutShort:
        return False
    return True
