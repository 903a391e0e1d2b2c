"""Cuts a recording into units for FFmpeg, and finds the way back after damage.

FFmpeg waits for more than it needs, passes over holes in silence, and does not expect a second
recording. So it is given one recording at a time, in whole units that depend only on the bytes.
"""

import re
import sys
from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple

from streamdp.audio.incoming import MAX_PACKET_BYTES, CutShort, Incoming, Reading
from streamdp.audio.losses import DAMAGED, Loss, unread
from streamdp.audio.signatures import (
    ANY_START,
    SEARCH_BYTES,
    TAG,
    container_of,
    frames_at,
    tag_bytes,
)

HEAD_BYTES = 16
"""Enough for any signature, and to tell a unit's header from other bytes."""
TO_THE_END = sys.maxsize
"""The size of something whose writer did not know it."""
STEP_BYTES, LIVE_STEP_BYTES = 2048, 256
"""Where units are not known, so many bytes may be kept waiting."""
_STEPS_PER_RUN, _MAX_STEP_BYTES = 1024, 1 << 14
"""A long run takes longer steps, because each has a cost."""
_REREADINGS = 4
"""So many times the bytes that have been read may be searched again, which bounds the work."""


class Unit(NamedTuple):
    data: bytes
    step: int = 0
    """If it is not 0, `data` is any number of units of this size."""
    is_header: bool = False
    """FFmpeg needs it again if it has to start anew."""
    has_packets: bool = False
    """FFmpeg has lost its way if it finds none here."""


Units = Generator[Unit | Loss | None, None, bool | None]
"""Yields a recording's units, and None to wait. It returns whether that was whole, if known."""


class Framing:
    """How one recording's units state their sizes."""

    sync: re.Pattern[bytes] | None = None
    """Where the audio may go on after damage. All units before the first match are the header."""
    witnesses = 0
    """So many more units must follow a match of `sync`, if chance can make one."""
    has_tags = False
    """Whether tags may stand between the units."""
    spare_bytes = HEAD_BYTES
    """So many unknown bytes may follow the audio without a warning."""
    max_bytes = MAX_PACKET_BYTES
    is_in_order = True
    """Whether FFmpeg can read the units as they come."""
    is_complete = False
    """Whether all has come that FFmpeg needs. Only notes may follow."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.has_begun = self.has_body = False

    def measure(self, data: bytearray, at: int) -> int:
        """The size of the unit at `at`, or 0 if there is none. It may grow as more data comes."""
        raise NotImplementedError

    def run(self, source: Incoming, size: int) -> Units | None:
        """The next unit in steps, if it is too long to wait for."""
        return None

    def prepared(self, data: bytes) -> Iterable[Unit | Loss]:
        """What FFmpeg gets for a unit. It is nothing if the unit is unsound."""
        return [Unit(data, is_header=not self.has_body)]

    def is_whole(self, size: int) -> bool:
        """Whether a recording without damage may end after `size` bytes."""
        return True

    def starts_again(self, head: bytes) -> bool:
        """Whether this format's own signature is that of another recording."""
        return self.has_begun

    def ends_at(self, head: bytes) -> bool:
        if not ANY_START.match(head):
            return False
        return bool(TAG.match(head)) or container_of(head) != self.name or self.starts_again(head)


def framed_units(source: Incoming, framing: Framing) -> Units:
    """One recording, or as much as makes it complete."""
    start, was_complete = source.position, framing.is_complete
    last, reread, is_damaged = b"", 0, False
    while framing.is_complete == was_complete:
        head, missing, is_unsound = (yield from source.peek(HEAD_BYTES)), 0, False
        if framing.has_tags and TAG.match(head):
            yield from skip_tag(source)
            last = b""
            continue
        if not head or TAG.match(head) or framing.ends_at(head):
            break
        if size := (yield from _wait_for_unit(source, framing, 0, may_run=True)):
            framing.has_begun, last = True, b""
            if run := framing.run(source, size):
                if (yield from run) is False:
                    return False
                continue
            if not framing.has_body:
                framing.has_body = bool(framing.sync and framing.sync.match(head))
            last = source.take_at_most(size)
            yield from (units := framing.prepared(last))
            missing, is_unsound = size - len(last), not units
            if not (missing or is_unsound):
                continue
        if not size and (yield from starts_other(source, framing.name)):
            break
        # After a hole, the last unit has swallowed the start of the next.
        lost_at, again = source.position, last[1:] if framing.has_body else b""
        if (reread := reread + len(again)) > _REREADINGS * lost_at:
            again = b""
        source.unread(again)
        junk, goes_on = yield from _resume(source, framing)
        junk -= 0 if is_unsound else len(again) - again.count(0)
        last, has_swallowed = b"", source.position < lost_at
        if goes_on:
            if missing and not is_unsound:
                yield Unit(bytes(missing))  # FFmpeg counts on the size that was stated.
            if has_swallowed or (junk > 0 and framing.has_begun):
                is_damaged = True
                yield DAMAGED
        elif missing or has_swallowed:
            return False
        elif junk > framing.spare_bytes:
            is_damaged = True
            yield unread(source.position - lost_at + len(again) * is_unsound)
    return is_damaged or framing.is_whole(source.position - start)


def _wait_for_unit(
    source: Incoming, framing: Framing, at: int, may_run: bool = False
) -> Reading[int]:
    """Its size, which is more than has come only at the end of the input, or if it is a run."""
    size = framing.measure(source.buffer, at)
    if size and may_run and framing.run(source, size):
        return size
    while len(source.buffer) < at + size and size <= framing.max_bytes:
        has_come = yield from source.wait(at + size)
        size = framing.measure(source.buffer, at)
        if not has_come:
            break
    return size if size <= framing.max_bytes else 0


def _resume(source: Incoming, framing: Framing) -> Reading[tuple[int, bool]]:
    def is_unit() -> Reading[bool]:
        at = 0
        for _ in range(framing.witnesses + 1):
            if not (yield from source.wait(at + HEAD_BYTES)):
                return 0 < at <= len(source.buffer)
            head = bytes(source.buffer[at : at + HEAD_BYTES])
            if at and (TAG.match(head) or framing.ends_at(head)):
                break
            if not (size := (yield from _wait_for_unit(source, framing, at))):
                return False
            at += size
        return True

    return skip_junk(source, framing.sync, is_unit, framing.ends_at)


def skip_junk(
    source: Incoming,
    sync: re.Pattern[bytes] | None = None,
    is_unit: Callable[[], Reading[bool]] | None = None,
    is_end: Callable[[bytes], object] = ANY_START.match,
) -> Reading[tuple[int, bool]]:
    """Skips to a match of `sync` that `is_unit`, or else to a tag, a recording or the end.

    It returns how many of the bytes on the way were not zero, and whether it found a unit.
    """
    pattern, junk = ANY_START, 0
    if sync:
        pattern = re.compile(ANY_START.pattern + b"|" + sync.pattern, re.DOTALL)
    while head := (yield from source.peek(HEAD_BYTES)):
        if is_end(head):
            break
        if sync and is_unit and sync.match(head) and (yield from is_unit()):
            return junk, True
        count = max(1, len(source.buffer) - HEAD_BYTES)
        if found := pattern.search(source.buffer, 1):
            count = min(count, found.start())
        junk += count - source.buffer.count(0, 0, count)
        del source.buffer[:count]
    return junk, False


def starts_other(source: Incoming, name: str = "") -> Reading[bool]:
    """Whether a tag or a recording starts here, other than more frames of the format `name`."""
    head = yield from source.peek(HEAD_BYTES)
    if TAG.match(head) or container_of(head) not in (None, name):
        return True
    if head[0] not in b"\xff\x0b":  # Every frame of MP3, AAC and AC-3 starts with one of these.
        return False
    return frames_at((yield from source.peek(SEARCH_BYTES))) not in (None, name)


def skip_tag(source: Incoming) -> Reading[None]:
    try:
        yield from source.skip(tag_bytes((yield from source.peek(32))))
    except CutShort:  # No audio is lost with it.
        return


def run_of(source: Incoming, size: int, step: int, stop: re.Pattern[bytes] | None) -> Units:
    """The next `size` bytes in steps, or fewer if `stop` shows that another recording starts."""
    step = max(step, min(size // _STEPS_PER_RUN, _MAX_STEP_BYTES) * (size < TO_THE_END))
    left, ahead, first = size, HEAD_BYTES if stop else 0, 1
    while left:
        has_come = yield from source.wait(min(left, step + ahead))
        count = min(left, len(source.buffer))
        if stop and (found := stop.search(source.buffer, first, count)):
            count, has_come = found.start(), False
        elif has_come and count < left:
            count = (count - ahead) // step * step
        yield Unit(source.take_at_most(count), step)
        left, first = left - count, 0
        if not has_come:
            return None if size == TO_THE_END else False
    return True
