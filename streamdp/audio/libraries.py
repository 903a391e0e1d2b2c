"""Whole files through libsndfile, which is quick, or else FFmpeg, which knows more formats."""

import contextlib
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

import numpy as np
import soundfile

from streamdp.audio.ffmpeg import open_container, sound_packets
from streamdp.audio.incoming import DAMAGED, TRUNCATED
from streamdp.audio.pcm import BLOCK_FRAMES, Pcm, check_limits
from streamdp.audio.track import TrackReader
from streamdp.errors import InputError
from streamdp.events import Notice

if TYPE_CHECKING:
    import av
    from av.container import InputContainer

Opened = tuple[Iterator[Pcm | Notice], float | None]
"""The audio, and the seconds that it claims to last."""

FOR_LIBSNDFILE = ("FLAC", "WAV", "RIFX", "Wave64", "AIFF", "SPHERE", "AU", "CAF")


class Unnamed:
    """A file from `start` on, without its name.

    So no library goes by the extension, or looks beside it.
    """

    def __init__(self, file: IO[bytes], start: int = 0) -> None:
        self._file, self._start = file, start
        self.read = file.read

    def tell(self) -> int:
        return self._file.tell() - self._start

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._file.seek(offset + self._start * (whence == 0), whence) - self._start
        except (OSError, ValueError, OverflowError):  # A damaged header pointed nowhere.
            return -1


def open_with_libsndfile(
    file: Unnamed, resources: contextlib.ExitStack, is_whole: bool | None
) -> Opened | None:
    """None if it cannot read the file, or would have to guess its length."""
    file.seek(0)
    try:
        sound = resources.enter_context(soundfile.SoundFile(file))
    except soundfile.LibsndfileError:
        return None
    check_limits(sound.samplerate, sound.channels)
    if not 0 < sound.frames < 1 << 40 or sound.subtype.startswith("MPEG"):
        return None
    return _read_sound(sound, is_whole is not False), sound.frames / sound.samplerate


def open_with_ffmpeg(
    file: Unnamed,
    name: str | None,
    reader: TrackReader,
    resources: contextlib.ExitStack,
    is_whole: bool | None,
) -> Opened:
    """`name` is the container's, if it is known."""
    import av  # Slow to load.

    file.seek(0)
    try:
        container = resources.enter_context(open_container(file))
    except (av.FFmpegError, EOFError):
        raise InputError(
            f"this {name} file is damaged, or cut short before its index"
            if name
            else "not audio in a known format; for raw samples, give their rate and encoding"
        ) from None
    track = reader.start(container)
    return _read_track(container, track, reader, is_whole), _seconds(container)


def stated_seconds(file: Unnamed) -> float | None:
    import av

    file.seek(0)
    with contextlib.suppress(av.FFmpegError, EOFError), open_container(file) as container:
        return _seconds(container)
    return None


def _seconds(container: "InputContainer") -> float | None:
    return max(0.0, container.duration / 1e6) if container.duration else None


def _read_sound(sound: soundfile.SoundFile, is_whole: bool) -> Iterator[Pcm | Notice]:
    left = sound.frames
    while left > 0:
        block = np.full((min(left, BLOCK_FRAMES), sound.channels), np.nan, np.float32)
        try:
            count = len(sound.read(out=block))
        except soundfile.LibsndfileError:  # It does not say how far it came.
            count = int(np.count_nonzero(~np.isnan(block[:, 0])))
            left -= count
            yield Pcm(block[:count], sound.samplerate)
            break
        if not count:
            break
        left -= count
        yield Pcm(block[:count], sound.samplerate)
    if left > 0 or not is_whole:
        yield TRUNCATED


def _read_track(
    container: "InputContainer", track: "av.AudioStream", reader: TrackReader, is_whole: bool | None
) -> Iterator[Pcm | Notice]:
    import av

    try:
        for packet in sound_packets(container, track):
            yield from reader.decode(packet)
    except av.FFmpegError:
        if is_whole:
            yield DAMAGED
        is_whole = bool(is_whole)
    yield from reader.finish(is_whole)
