"""All that the caller has sent and the daemon has not settled, in order, ready for a replay.

A position is a count of bytes since the stream began or, for phones, a time.
"""

from collections import deque
from typing import Any, NamedTuple

_ROUNDING = 1e-5


class Entry(NamedTuple):
    kind: str
    """`data`, `phones`, `flush`, `update` or `end`."""
    start: float
    end: float
    body: Any = None
    number: int = 0
    """Which of the caller's updates this is, from 0."""

    @property
    def size(self) -> int:
        """Roughly the bytes that it holds."""
        if self.kind == "data":
            return len(self.body)
        return len(repr(self.body))


class Backlog:
    def __init__(self) -> None:
        self._sent: deque[Entry] = deque()
        self._unsent: deque[Entry] = deque()
        self.size = 0
        self.position: float = 0
        """Where the next entry starts."""
        self.start: float = 0
        """Where a replay would start."""
        self.updates: dict[str, Any] = {}
        """The effect of the updates before `start`."""
        self._updates_gone = 0  # How many that were sent on this connection are no longer kept.
        self.lead_in = bytearray()
        """The data just before `start`: at most `lead_in_bytes`."""
        self.lead_in_bytes = 0

    @property
    def all_sent(self) -> bool:
        return not self._unsent

    def add(self, entry: Entry) -> None:
        self._unsent.append(entry)
        self.size += entry.size
        self.position = entry.end

    def take(self) -> Entry:
        """The next entry to send."""
        self._sent.append(self._unsent.popleft())
        return self._sent[-1]

    def rewind(self) -> None:
        self._unsent.extendleft(reversed(self._sent))
        self._sent.clear()
        self._updates_gone = 0

    def answer_flush(self) -> float:
        """Forget the oldest flush, which has had its final, and return its position."""
        for index, entry in enumerate(self._sent):
            if entry.kind == "flush":
                del self._sent[index]
                self.size -= entry.size
                return entry.start
        return 0

    def refuse_update(self, number: int) -> int | None:
        """Forget this connection's update `number`, which in a later `start` would be fatal.

        Returns the caller's number for it, unless it has been given up already.
        """
        updates = [entry for entry in self._sent if entry.kind == "update"]
        if not 0 <= number - self._updates_gone < len(updates):
            return None
        entry = updates[number - self._updates_gone]
        self._sent.remove(entry)
        self.size -= entry.size
        self._updates_gone += 1
        return entry.number

    def drop_before(self, position: float) -> None:
        self.start = max(self.start, position)
        while self._sent:
            entry = self._sent[0]
            if entry.kind == "data" and entry.start < position < entry.end:
                cut = int(position - entry.start)
                self._sent[0] = Entry("data", position, entry.end, entry.body[cut:])
                self.size -= cut
                self._retire(entry.body[:cut])
                return
            if entry.kind == "update" and entry.start + _ROUNDING > position:
                return  # Until later input is settled, the daemon may yet refuse it.
            # By its middle, so that a rounded time cannot put a segment on the wrong side.
            if entry.kind in ("flush", "end") or (entry.start + entry.end) / 2 > position:
                return
            self._drop_oldest()

    def shrink(self, size: int) -> None:
        """Give up what was sent longest ago, settled or not, to get below `size`."""
        while self._sent and self.size >= size:
            self.start = max(self.start, self._drop_oldest().end)

    def _drop_oldest(self) -> Entry:
        entry = self._sent.popleft()
        self.size -= entry.size
        if entry.kind == "update":
            self.updates |= entry.body
            self._updates_gone += 1
        elif entry.kind == "data":
            self._retire(entry.body)
        return entry

    def _retire(self, data: bytes) -> None:
        self.lead_in += data
        del self.lead_in[: max(0, len(self.lead_in) - self.lead_in_bytes)]
