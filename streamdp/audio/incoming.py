"""Lets a reader take bytes that have not arrived yet.

A reader is a generator. It reads with `yield from`, which yields None for as long as the bytes are
missing, and it yields its results in between. So it cannot tell a file from a pipe or a stream, nor
how the bytes were cut into messages.
"""

from collections.abc import Generator
from typing import IO, TypeVar

from streamdp.audio.losses import Loss
from streamdp.audio.pcm import Pcm
from streamdp.errors import LimitError
from streamdp.events import Notice

MAX_PACKET_BYTES = 16 << 20
"""The most that a reader may hold at once. Cover art is the largest thing in real use."""
READ_BYTES = 1 << 16

Result = Pcm | Notice | Loss
Value = TypeVar("Value")
Reading = Generator[None, None, Value]
Decoding = Generator[Result | None, None, None]


class CutShort(Exception):
    """The input ended in the middle of something."""


class Incoming:
    def __init__(self, file: IO[bytes] | None = None) -> None:
        """The bytes come from a seekable `file`, or else from calls of `add`."""
        self.file = file
        self.buffer = bytearray()
        self.closed = False
        self.received = 0

    @property
    def position(self) -> int:
        """The bytes that have been read."""
        return self.received - len(self.buffer)

    def add(self, data: bytes) -> None:
        self.buffer += data
        self.received += len(data)

    def unread(self, data: bytes) -> None:
        self.buffer[:0] = data

    def wait(self, count: int) -> Reading[bool]:
        """Whether `count` bytes came, rather than the end."""
        while len(self.buffer) < count and not self.closed:
            if self.file:
                self.file.seek(self.received)
                self.add(data := self.file.read(READ_BYTES))
                self.closed = not data
            else:
                yield None
        return len(self.buffer) >= count

    def peek(self, count: int) -> Reading[bytes]:
        """The next bytes, which stay unread. They are fewer only at the end."""
        if len(self.buffer) < count:
            yield from self.wait(count)
        return bytes(self.buffer[:count])

    def take(self, count: int) -> Reading[bytes]:
        if count > MAX_PACKET_BYTES:
            limit = f"the limit of {MAX_PACKET_BYTES >> 20} MiB"
            raise LimitError(f"the audio is damaged, or has a packet over {limit}")
        if not (yield from self.wait(count)):
            raise CutShort
        return self.take_at_most(count)

    def take_at_most(self, count: int) -> bytes:
        """Like `take`, but it never waits, and gives what has arrived."""
        data = bytes(memoryview(self.buffer)[:count])
        del self.buffer[:count]
        return data

    def skip(self, count: int) -> Reading[None]:
        """Drop any number of bytes without holding them."""
        if self.file and count > len(self.buffer):
            step = min(count, self.file.seek(0, 2) - self.position)
            self.received, count = self.position + step, count - step
            self.buffer.clear()
        while count > 0:
            if not (yield from self.wait(1)):
                raise CutShort
            step = min(count, len(self.buffer))
            del self.buffer[:step]
            count -= step
