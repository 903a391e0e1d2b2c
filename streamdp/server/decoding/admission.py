"""Whether a worker has room for one more live stream.

Lag alone would answer too late: a burst of calls is admitted before any of them lags. So each new
stream is charged its expected cost at once, and measurement then takes over from the estimate.
A stream's *weight* is its expected cost over that of the first model's usual stream.
Files are never charged, since they give way to live streams.
"""

import math
from typing import NamedTuple

_FULL_LOAD = 0.96
"""The share of a core that live streams may need. Their chunks come at a steady beat, so queues
stay short almost up to 1, and thinning out partials is still in reserve for a busy moment."""
_BUSY_LOAD = 0.6
"""From here on, a stream costs about what it will on a full worker."""
_IDLE_SURCHARGE = 0.5
"""A nearly idle worker spends about this much more on a stream than a full one, since it wakes for
every message, with cold caches. The surcharge falls off as the load rises."""
_MAX_COST_RATIO = 3.0
"""A measured cost counts as at most this many times the trial's, so that a few odd streams cannot
get the next burst refused."""
_USUAL_NETWORK_RATIO = 0.1
"""The event loop's time over the decoder's, until that has been measured."""
_LAG_SECONDS = 0.2
"""The usual wait for the decoder at which a worker counts as behind, whatever the cause."""
_ALWAYS_ROOM = 4
"""So many light streams are always let in: their lag says more of them than of the worker."""
_LOAD_MEMORY_SECONDS = 3.0
_LAG_MEMORY_SECONDS = 1.0
_COST_MEMORY_SECONDS = 200.0
"""A stream's cost is averaged over this much input, from all live streams together."""
_REVISION_HEADROOM = 1.6
"""The second pass comes in bursts, so its finals are late well before a core is full."""
HEAVY_HEADROOM = 1.2
"""The large model needs less headroom: its work has a queue of its own, and holds up no partial."""
_QUEUE_SECONDS = 0.6
"""The usual delay of that work at which a worker counts as behind."""
_REVISION_MEMORY_SECONDS = 2000.0


class Cost(NamedTuple):
    """What one kind of live stream is expected to need, in shares of a core."""

    name: str
    total: float
    revision: float
    """The second pass's own time. It is charged `headroom` times over."""
    headroom: float = _REVISION_HEADROOM


class Admission:
    """Loads and costs are shares of a core."""

    def __init__(self) -> None:
        self.load = self.lag = self.queue_delay = 0.0
        self.live_streams, self._weight = 0, 0.0
        self._trial_cost = 0.0
        self._busy_cost = 0.0
        """What a stream cost when the worker was last busy."""
        self._least_cost = self._most_cost = 0.0
        """What recent streams have cost: without the surcharge for being idle, and with it."""
        self._network_ratio = _USUAL_NETWORK_RATIO
        """The event loop's time for each second of the decoder's, when it refuses nobody."""
        self._revision_costs: dict[str, float] = {}
        self._start_period()

    def expect(self, stream_cost: float) -> None:
        """Start from the cost of the first model's trial."""
        self._trial_cost = self._busy_cost = self._least_cost = self._most_cost = stream_cost

    def revision_charge(self, input_seconds: float, cpu_seconds: float, cost: Cost) -> float:
        """What to count for the second pass, in place of the time that it has just taken.

        It runs seconds after its input has come. Counted only then, it would let a burst in.
        """
        usual = self._revision_costs.get(cost.name, cost.revision)
        usual += (cpu_seconds - usual * input_seconds) / max(
            _REVISION_MEMORY_SECONDS, input_seconds
        )
        self._revision_costs[cost.name] = usual
        return cost.headroom * usual * input_seconds

    @property
    def stream_cost(self) -> float:
        """What a stream of weight 1 would cost on a full worker, unless recent ones deny that."""
        return min(max(self._busy_cost, self._least_cost), self._most_cost)

    @property
    def has_room(self) -> bool:
        return self._fits(1.0, self.live_streams)

    def weight_of(self, cost: Cost) -> float:
        return cost.total / self._trial_cost

    def reweigh(self, weight: float) -> bool:
        """A stream that was counted with a weight of 1 has another. Whether it still fits."""
        if weight > 1 and not self._fits(weight - 1, self.live_streams - 1):
            self.refused()
            return False
        if self._weight >= 1:  # An upload was never counted.
            self.count(self.live_streams, self._weight + weight - 1)
        return True

    def _fits(self, weight: float, others: int) -> bool:
        is_light = (self._weight + weight) * self._trial_cost <= _BUSY_LOAD
        if others < 1 or (others < _ALWAYS_ROOM and is_light):
            return True
        is_behind = self.lag >= _LAG_SECONDS or self.queue_delay >= _QUEUE_SECONDS
        return self.load + weight * self.stream_cost <= _FULL_LOAD and not is_behind

    def count(self, live_streams: int, weight: float | None = None) -> None:
        """Live streams have come or gone. `weight` is the sum of theirs, if they are not all 1."""
        weight = live_streams if weight is None else weight
        if weight > self._weight:
            self.load += self.stream_cost * (weight - self._weight)
        elif weight < self._weight:
            self.load *= weight / self._weight
        self.live_streams, self._weight = live_streams, weight

    def queued(self, delay: float) -> None:
        """A step of a live stream's heavy work began this long after that work was wanted."""
        self._delays.append(max(delay, 0.0))

    def refused(self) -> None:
        """A stream was turned away. That takes time too, but is not part of a stream's cost."""
        self._has_refused = True

    def spent(self, cpu_seconds: float, wall_seconds: float, *, is_live: bool) -> None:
        """The decoder used this much time on a stream."""
        self._all_seconds += cpu_seconds
        if is_live:
            self._live_seconds += cpu_seconds
            self._wall_seconds += wall_seconds

    def served(self, input_seconds: float, wait: float) -> None:
        """A chunk of live input was decoded, after waiting this long."""
        self._input_seconds += input_seconds
        self._waits.append(wait)

    def update(self, elapsed: float, network_seconds: float) -> None:
        """Take in what was measured over `elapsed` seconds."""
        # The event loop's time is shared out between live streams and files like the decoder's.
        network_ratio = network_seconds / (self._all_seconds or math.inf)
        network = network_ratio * self._live_seconds
        # On a core that is shared or throttled, the decoder is busy for longer than it computes.
        decoding = max(self._live_seconds, self._wall_seconds - network)
        if self._input_seconds and self.live_streams >= _ALWAYS_ROOM:
            self._learn(decoding, network_ratio)
        usual_wait = sum(self._waits) / len(self._waits) if self._waits else 0.0
        load = (decoding + network) / elapsed
        self.load = _toward(self.load, load, elapsed / _LOAD_MEMORY_SECONDS)
        self.lag = _toward(self.lag, usual_wait, elapsed / _LAG_MEMORY_SECONDS)
        usual_delay = sum(self._delays) / len(self._delays) if self._delays else 0.0
        self.queue_delay = _toward(self.queue_delay, usual_delay, elapsed / _LAG_MEMORY_SECONDS)
        self._start_period()

    def _learn(self, decoding_seconds: float, network_ratio: float) -> None:
        memories = self._input_seconds / _COST_MEMORY_SECONDS
        if self._has_refused:
            network_ratio = min(network_ratio, self._network_ratio)
        else:
            self._network_ratio = _toward(self._network_ratio, network_ratio, memories)
        cost = (decoding_seconds + network_ratio * self._live_seconds) / self._input_seconds
        cost = min(cost, _MAX_COST_RATIO * self._trial_cost)
        surcharge = _IDLE_SURCHARGE * max(1 - self.load, 0) ** 2
        self._least_cost = _toward(self._least_cost, cost / (1 + surcharge), memories)
        self._most_cost = _toward(self._most_cost, cost, memories)
        if self.load >= _BUSY_LOAD:
            self._busy_cost = _toward(self._busy_cost, cost, memories)

    def _start_period(self) -> None:
        self._live_seconds = self._all_seconds = self._wall_seconds = self._input_seconds = 0.0
        self._waits: list[float] = []
        self._delays: list[float] = []
        self._has_refused = False


def _toward(value: float, target: float, memories: float) -> float:
    """A moving average of `value`, after `memories` times its memory at `target`."""
    return target + (value - target) * math.exp(-memories)
