"""Whole files through libsndfile, which is quick, or else FFmpeg, which knows more formats."""

import contextlib
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO, NoReturn

import numpy as np
import soundfile

from streamdp.audio import mp3, ogg
from streamdp.audio.codec import frame_to_pcm
from streamdp.audio.containers import container_of
from streamdp.audio.incoming import DAMAGED, TRUNCATED
from streamdp.audio.pcm import BLOCK_FRAMES, Pcm, check_limits
from streamdp.errors import InputError
from streamdp.events import Notice

if TYPE_CHECKING:
    import av

Opened = tuple[Iterator[Pcm | Notice], float | None]
"""The audio, and the seconds that it claims to last."""

_FOR_LIBSNDFILE = (b"fLaC", b"OggS", b"RIFF", b"RIFX", b"riff", b"FORM", b"NIST", b".snd", b"caff")
_FOR_FFMPEG = "aac,ac3,aiff,amr,ape,asf,avi,caf,flac,flv,matroska,mov,mp3,mpeg,mpegts,ogg,wav,wv"
"""Only containers that hold their own audio: no playlists, and no scripts that name other files."""
_STATE_THEIR_LENGTH = ("mov", "matroska", "flac", "wav", "aiff")
_SLACK_SECONDS = 0.25
"""A stated length may include the encoder's padding."""
_MAX_PAGE_BYTES = 65_307


def open_with_library(file: BinaryIO, resources: contextlib.ExitStack) -> Opened:
    head = _read_at(file, 0, _MAX_PAGE_BYTES)
    whole: bool | None = True
    if container_of(head) == "Ogg":
        tail = _read_at(file, max(0, file.seek(0, 2) - _MAX_PAGE_BYTES), _MAX_PAGE_BYTES)
        whole = ogg.is_whole(head, tail)
    # libsndfile would stop in silence after the first of several chained Ogg tracks.
    if whole and head.startswith(_FOR_LIBSNDFILE):
        with contextlib.suppress(soundfile.LibsndfileError):
            file.seek(0)
            sound = resources.enter_context(soundfile.SoundFile(_Unnamed(file)))
            check_limits(sound.samplerate, sound.channels)
            if 0 < sound.frames < 1 << 40:  # Else the writer did not know.
                sphere = re.search(rb"\nsample_count -i (\d{1,12})", head[:1024])
                frames = int(sphere[1]) if sphere else sound.frames
                return _read_sound(sound, frames), sound.frames / sound.samplerate
    return _open_with_ffmpeg(file, head, resources, cut_short=whole is False)


class _Unnamed:
    """A file without its name, so that no library goes by the extension, or looks beside it."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.read, self.tell = file.read, file.tell

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):  # A damaged header pointed nowhere.
            return -1


def _read_at(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _read_sound(sound: soundfile.SoundFile, left: int) -> Iterator[Pcm | Notice]:
    while left > 0:
        block = np.full((min(left, BLOCK_FRAMES), sound.channels), np.nan, np.float32)
        try:
            count = len(sound.read(out=block))
        except soundfile.LibsndfileError:  # It does not say how far it came.
            count = int(np.count_nonzero(~np.isnan(block[:, 0])))
            yield Pcm(block[:count], sound.samplerate)
            break
        if not count:
            break
        left -= count
        yield Pcm(block[:count], sound.samplerate)
    # Where a header promises too much, libsndfile may only note it in its log.
    if left > 0 or "(should be" in sound.extra_info:
        yield TRUNCATED


def _open_with_ffmpeg(
    file: BinaryIO, head: bytes, resources: contextlib.ExitStack, *, cut_short: bool
) -> Opened:
    import av  # Slow to load.

    frame = _read_at(file, mp3.tag_bytes(head) if mp3.ID3.match(head) else 0, 64)
    file.seek(0)
    try:
        container = av.open(
            _Unnamed(file),
            "r",
            container_options={"format_whitelist": _FOR_FFMPEG, "protocol_whitelist": "none"},
            metadata_errors="ignore",
            io_open=_refuse_to_open,
        )
    except (av.FFmpegError, EOFError):
        if name := container_of(head):
            raise InputError(
                f"this {name} file is damaged, or cut short before its index"
            ) from None
        raise InputError(
            "not audio in a known format; for raw samples, give their rate and encoding"
        ) from None
    resources.enter_context(container)
    if not container.streams.audio or container.streams.audio[0].codec_context is None:
        raise InputError("it has no audio track that can be decoded")
    track = container.streams.audio[0]
    seconds = _stated_seconds(container, track)
    # Other lengths are only guessed from the bit rate.
    is_exact = container.format.name.startswith(_STATE_THEIR_LENGTH) or mp3.SUMMARY.match(frame)
    due = np.inf if cut_short else seconds if is_exact and seconds else 0.0
    return _read_track(container, track, due), seconds


def _refuse_to_open(*_: object) -> NoReturn:
    raise InputError("it refers to another file, which is never opened")


def _stated_seconds(
    container: "av.container.InputContainer", track: "av.AudioStream"
) -> float | None:
    if track.duration and track.time_base:
        return max(0.0, float(track.duration * track.time_base))
    if clock := re.fullmatch(r"(\d\d):(\d\d):(\d\d\.\d+)", track.metadata.get("DURATION", "")):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    if container.duration and len(container.streams) == 1:
        return max(0.0, container.duration / 1e6)
    return None


def _read_track(
    container: "av.container.InputContainer", track: "av.AudioStream", due_seconds: float
) -> Iterator[Pcm | Notice]:
    import av

    seconds, failed, last = 0.0, False, None
    try:
        for packet in container.demux(track):
            last = packet if packet.size else last
            try:
                frames = packet.decode()
            except av.FFmpegError:
                failed = True
                continue
            for pcm in map(frame_to_pcm, frames):
                if failed:
                    yield DAMAGED
                seconds, failed = seconds + len(pcm.samples) / pcm.rate, False
                yield pcm
    except (av.FFmpegError, IndexError):  # The latter if a track appears that the header lacked.
        failed = True
    if last is not None and container.format.name == "mp3":
        failed |= last.size < mp3.frame_bytes(bytes(last))
    if failed or seconds < due_seconds - _SLACK_SECONDS:
        yield TRUNCATED
