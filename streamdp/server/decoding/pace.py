"""Tells a live stream from a file or a costly one, by what it asks for as time passes."""

_TOLERANCE = 1.25
"""Up to this many times real time is live. It also lets a stream live down a burst."""
_CORE_SHARE = 0.5
"""A stream that needs more, by a huge beam or a flood of flushes, also gets only spare CPU."""
_BURST_SECONDS = 1.0
"""How far a live stream may run ahead, as when its messages are long."""
_CREDIT_SECONDS = 5.0
"""The most unused time that a stream can save up. It pays for input that arrives at once after a
silence on the line, and for the burst of work that a final needs."""
_SENIOR_SECONDS = 60.0
"""Files take turns once they have had this much. Until then, the newest goes first."""

_LONG_SLICE_SECONDS = 0.06
"""A slice that takes this much CPU time holds up the other streams."""
_LONG_SLICES_SECONDS, _LONG_SLICES_SHARE = 0.2, 0.02
"""Long slices may add up to so many seconds, and then to this share of the time that passes. Any
stream has one now and then, from a page fault or the garbage collector."""


class Pace:
    def __init__(self, now: float) -> None:
        self.ahead = 0.0
        """Seconds of input decoded since the stream was last live; 0 while it is."""
        self._input_lead = self._cpu_lead = 0.0
        self._saved_seconds = self._long_seconds = 0.0
        self._arrival = now

    @property
    def is_live(self) -> bool:
        return not self.ahead

    @property
    def has_long_slices(self) -> bool:
        return self._long_seconds > _LONG_SLICES_SECONDS

    def took(self, arrival: float, idle_since: float) -> None:
        """Input that arrived at `arrival` is next. All before it was done at `idle_since`."""
        # Only time spent waiting for the client makes a file live again: its input also arrives
        # slowly when we have stopped reading it.
        since = self._arrival if self.is_live else max(self._arrival, idle_since)
        passed, self._arrival = max(arrival - since, 0), arrival
        self._input_lead = max(self._input_lead - _TOLERANCE * passed, -_CREDIT_SECONDS)
        self._long_seconds = max(self._long_seconds - _LONG_SLICES_SHARE * passed, 0)
        unused = max(passed - self._cpu_lead, 0)
        self._saved_seconds = min(self._saved_seconds + unused, _CREDIT_SECONDS)
        self._cpu_lead = max(self._cpu_lead - passed, 0)
        if max(self._input_lead, self._cpu_lead) <= _BURST_SECONDS:
            self.ahead = 0.0

    def decoded(self, seconds: float) -> None:
        self._input_lead = min(self._input_lead + seconds, 2 * _BURST_SECONDS)
        if self._input_lead > _BURST_SECONDS:
            self.ahead += seconds

    def spent(self, cpu_seconds: float, *, could_wait: bool = False) -> None:
        """A slice took this long. Work that `could_wait` for all input makes no burst."""
        if cpu_seconds > _LONG_SLICE_SECONDS:
            self._long_seconds += cpu_seconds
        if could_wait:
            return
        lead = self._cpu_lead + cpu_seconds / _CORE_SHARE
        paid = min(max(lead - _BURST_SECONDS, 0), self._saved_seconds)
        self._saved_seconds -= paid
        self._cpu_lead = min(lead - paid, 2 * _BURST_SECONDS)
        if self._cpu_lead > _BURST_SECONDS:
            self.ahead += cpu_seconds / _CORE_SHARE

    def rank(self, due: float, is_heavy_work: bool = False) -> tuple[int, float]:
        """The order of service: live input and then its heavy work, each by when it is due, and
        then files."""
        if self.is_live:
            return (1, due) if is_heavy_work else (0, due + max(self._input_lead, self._cpu_lead))
        return 2, min(self.ahead, _SENIOR_SECONDS)
