"""Whether a worker has room for one more live stream.

Lag alone would answer too late: a burst of calls is admitted before any of them lags. So each new
stream is charged its expected cost at once, and measurement then takes over from the estimate.
Files are never charged, since they give way to live streams.
"""

import math

_FULL_LOAD = 0.9
"""The share of a core that live streams may need. Queues grow quickly above it."""
_LAG_SECONDS = 0.2
"""The usual wait for the decoder at which a worker counts as behind, whatever the cause."""
_ALWAYS_ROOM = 4
"""So few streams say more about themselves than about the worker."""
_LOAD_MEMORY_SECONDS = 3.0
_LAG_MEMORY_SECONDS = 1.0
_COST_MEMORY_SECONDS = 200.0
"""Of input, from all live streams together."""
_MAX_COST_RATIO = 3.0
"""To the trial's, so that a few odd streams cannot get the next burst refused."""


class Admission:
    def __init__(self) -> None:
        self._trial_cost = self.stream_cost = 0.0
        """The share of a core that a live stream is expected to need."""
        self.load = 0.0
        self.lag = 0.0
        self.live_streams = 0
        self._live_seconds = self._all_seconds = self._busy_seconds = self._input_seconds = 0.0
        self._waits: list[float] = []

    def expect(self, stream_cost: float) -> None:
        """Start from the cost of a trial."""
        self._trial_cost = self.stream_cost = stream_cost

    @property
    def has_room(self) -> bool:
        if self.live_streams < _ALWAYS_ROOM:
            return True
        return self.load + self.stream_cost <= _FULL_LOAD and self.lag < _LAG_SECONDS

    def count(self, live_streams: int) -> None:
        """Live streams have come or gone."""
        if live_streams > self.live_streams:
            self.load += self.stream_cost * (live_streams - self.live_streams)
        elif live_streams < self.live_streams:
            self.load *= live_streams / self.live_streams
        self.live_streams = live_streams

    def spent(self, cpu_seconds: float, wall_seconds: float, *, is_live: bool) -> None:
        """The decoder used this much time on a stream."""
        self._all_seconds += cpu_seconds
        if is_live:
            self._live_seconds += cpu_seconds
            self._busy_seconds += wall_seconds

    def served(self, input_seconds: float, wait: float) -> None:
        """A chunk of live input was decoded, after waiting this long."""
        self._input_seconds += input_seconds
        self._waits.append(wait)

    def update(self, elapsed: float, network_seconds: float) -> None:
        """Take in what was measured over `elapsed` seconds."""
        # The event loop's time is shared out between live streams and files like the decoder's.
        cpu_seconds = self._live_seconds * (1 + network_seconds / (self._all_seconds or math.inf))
        # On a core that is shared or throttled, the decoder is busy for longer than it computes.
        cpu_seconds = max(cpu_seconds, self._busy_seconds)
        if self._input_seconds and self.live_streams >= _ALWAYS_ROOM:
            cost = min(cpu_seconds / self._input_seconds, _MAX_COST_RATIO * self._trial_cost)
            memories = self._input_seconds / _COST_MEMORY_SECONDS
            self.stream_cost = _toward(self.stream_cost, cost, memories)
        self._live_seconds = self._all_seconds = self._busy_seconds = self._input_seconds = 0.0
        waits, self._waits = self._waits, []
        usual_wait = sum(waits) / len(waits) if waits else 0.0
        self.load = _toward(self.load, cpu_seconds / elapsed, elapsed / _LOAD_MEMORY_SECONDS)
        self.lag = _toward(self.lag, usual_wait, elapsed / _LAG_MEMORY_SECONDS)


def _toward(value: float, target: float, memories: float) -> float:
    return target + (value - target) * math.exp(-memories)
