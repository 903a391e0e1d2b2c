"""Tells a live stream from a file, by comparing the input's own time with its arrival."""

_TOLERANCE = 1.25
"""Up to this many times real time is live. It also lets a stream live down a burst."""
_BURST_SECONDS = 1.0
"""How far a live stream may run ahead, as when its messages are long."""
_CREDIT_SECONDS = 5.0
"""How much may arrive at once after a silence on the line."""
_SENIOR_SECONDS = 60.0
"""Files take turns once they have had this much. Until then, the newest goes first."""


class Pace:
    def __init__(self, now: float) -> None:
        self.ahead = 0.0
        """Seconds of input decoded since the stream was last live; 0 while it is."""
        self._lead = 0.0
        self._arrival = now

    @property
    def is_live(self) -> bool:
        return not self.ahead

    def took(self, arrival: float, idle_since: float) -> None:
        """Input that arrived at `arrival` is next. All before it was done at `idle_since`."""
        # Only time spent waiting for the client makes a file live again: its input also arrives
        # slowly when we have stopped reading it.
        since = self._arrival if self.is_live else max(self._arrival, idle_since)
        self._lead = max(self._lead - _TOLERANCE * max(arrival - since, 0), -_CREDIT_SECONDS)
        self._arrival = arrival
        if self._lead <= _BURST_SECONDS:
            self.ahead = 0.0

    def decoded(self, seconds: float) -> None:
        self._lead = min(self._lead + seconds, 2 * _BURST_SECONDS)
        if self._lead > _BURST_SECONDS:
            self.ahead += seconds

    def rank(self, arrival: float) -> tuple[bool, float]:
        """The order of service: live input by when it is due, and then files."""
        if self.is_live:
            return False, arrival + max(self._lead, 0)
        return True, min(self.ahead, _SENIOR_SECONDS)
