"""Lets a parser read bytes that have not arrived yet.

A parser is a generator. It reads with `yield from`, which yields None for as long as the bytes are
missing, and it yields its results in between. So it reads like a parser of files, needs no thread,
and cannot tell how the bytes were cut into messages.
"""

from collections.abc import Generator
from typing import TypeVar

from streamdp.audio.pcm import Pcm
from streamdp.errors import LimitError
from streamdp.events import Notice

MAX_PACKET_BYTES = 16 << 20
"""The most that a parser may hold at once. Cover art is the largest thing in real use."""

DAMAGED = Notice(
    "damaged", "part of the audio is damaged and was left out; later times may be early"
)
TRUNCATED = Notice("truncated", "the audio is cut short; all that came before the cut was read")

Result = TypeVar("Result")
Reading = Generator[None, None, Result]
Parser = Generator[Pcm | Notice | None, None, None]
Units = Generator[bytes | Notice | None, None, bool | None]
"""Cuts a recording into pieces for a demuxer. It returns whether that was whole, if it can tell."""

LAST_TAGS = (b"TAG", b"ID3", b"APETAGEX")
"""Tagging programs add these to the end of a file of any format."""
_MAX_PADDING_BYTES = 4096
_UNIT_BYTES = 2048
_LIVE_UNIT_BYTES = 256
"""Where no end is known, no more than this is kept waiting."""


class CutShort(Exception):
    """The input ended in the middle of something."""


class Incoming:
    def __init__(self) -> None:
        self.buffer = bytearray()
        self.closed = False
        self._received = 0

    @property
    def position(self) -> int:
        """The bytes that have been read."""
        return self._received - len(self.buffer)

    def add(self, data: bytes) -> None:
        self.buffer += data
        self._received += len(data)

    def wait(self, count: int) -> Reading[bool]:
        """Whether `count` bytes came, rather than the end."""
        check_packet_size(count)
        while len(self.buffer) < count and not self.closed:
            yield None
        return len(self.buffer) >= count

    def peek(self, count: int) -> Reading[bytes]:
        """The next bytes, which stay unread. They are fewer only at the end."""
        yield from self.wait(count)
        return bytes(self.buffer[:count])

    def take(self, count: int) -> Reading[bytes]:
        if not (yield from self.wait(count)):
            raise CutShort
        data = bytes(self.buffer[:count])
        del self.buffer[:count]
        return data

    def goes_on(self) -> Reading[bool]:
        """Whether more follows than a tag or a little padding."""
        if (yield from self.peek(8)).startswith(LAST_TAGS):
            return False
        rest = yield from self.peek(_MAX_PADDING_BYTES + 1)
        return len(rest) > _MAX_PADDING_BYTES or (len(rest) >= 8 and any(rest))

    def units(self, count: int | None) -> Generator[bytes | None, None, None]:
        """Yield the next `count` bytes, or all the rest, in pieces that depend only on `count`."""
        while count != 0:
            size = _LIVE_UNIT_BYTES if count is None else min(count, _UNIT_BYTES)
            if not (yield from self.wait(size)):
                yield (yield from self.take(len(self.buffer)))
                if count is None:
                    return
                raise CutShort
            yield (yield from self.take(size))
            count = count and count - size

    def skip(self, count: int) -> Reading[None]:
        """Drop any number of bytes without holding them."""
        while count > 0:
            if not (yield from self.wait(1)):
                raise CutShort
            step = min(count, len(self.buffer))
            del self.buffer[:step]
            count -= step


def check_packet_size(count: int) -> None:
    if count > MAX_PACKET_BYTES:
        raise LimitError(
            f"the audio is damaged, or has a packet over the limit of {MAX_PACKET_BYTES >> 20} MiB"
        )
