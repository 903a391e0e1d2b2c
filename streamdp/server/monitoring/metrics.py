"""Everything that workers put in the table of metrics, and its form for Prometheus."""

import functools
import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from importlib import metadata
from typing import Any, get_args

from streamdp.events import Reason
from streamdp.server.faults import CLOSE_CODES, REFUSAL_STATUSES
from streamdp.server.monitoring.table import Layout, MetricsTable, Row, Series
from streamdp.server.settings import MAX_COUNTED_NAMES

STREAM_STAGES = ("input", "acoustic", "search", "revision", "graph")
_INPUTS = ("audio", "scores", "phones")
_PROTOCOLS = ("native", "vosk", "openai", "realtime", "deepgram", "wyoming")
_PACES = ("live", "file")
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.75, 1, 2, 5, 10)
_SILENT_SECONDS = 5.0
"""A worker that has not written its heartbeat for this long counts as stuck."""
NAME_SLOTS = tuple(map(str, range(MAX_COUNTED_NAMES)))
"""The table's labels are fixed, so a token's name is counted by its place in `token_names`."""

LAYOUT = Layout()
_add = LAYOUT.add

STREAMS = _add("gauge", "streams", "Open streams.", pace=_PACES)
WORKERS_READY = _add("gauge", "workers_ready", "Workers that have loaded the models.")
WORKERS_WITH_ROOM = _add("gauge", "workers_with_room", "Workers that would take another stream.")
MEMORY = _add("gauge", "private_memory_bytes", "Workers' resident memory, less mapped files.")
RESTARTS = _add("counter", "worker_restarts", "Workers that were replaced.")
STARTED = _add("counter", "streams_started", "Streams begun.", protocol=_PROTOCOLS, input=_INPUTS)
INPUT_SECONDS = _add("counter", "input_seconds", "Seconds of input decoded.", input=_INPUTS)
CPU_SECONDS = _add(
    "counter", "cpu_seconds", "CPU time.", stage=(*STREAM_STAGES, "prepare", "network", "other")
)
FINALS = _add("counter", "finals", "Segments finished.", reason=get_args(Reason))
THINNED = _add("counter", "partials_thinned", "Chunks decoded with no partial, to catch up.")
WARNINGS = _add("counter", "warnings", "Warnings about a stream's input or options.")
REFUSALS = _add("counter", "refusals", "Streams turned away.", code=REFUSAL_STATUSES)
ERRORS = _add("counter", "errors", "Streams that ended in an error.", code=CLOSE_CODES)
DROPPED = _add("counter", "streams_dropped", "Streams whose client left before their end.")
LAG = _add("histogram", "lag_seconds", "How long live input waited for the decoder.", _SECONDS)
PARTIAL_LATENCY = _add(
    "histogram",
    "partial_latency_seconds",
    "From input's arrival to its partial.",
    _SECONDS,
    pace=_PACES,
)
FINAL_LATENCY = _add(
    "histogram",
    "final_latency_seconds",
    "From input's arrival to its final.",
    _SECONDS,
    pace=_PACES,
)
HYPOTHESES = _add(
    "histogram",
    "active_hypotheses",
    "A segment's mean number of active hypotheses per frame.",
    (5, 10, 25, 50, 100, 200, 400, 800, 1600, 5000),
)
DENSITY = _add(
    "histogram",
    "graph_density",
    "A segment's word graph arcs per recognised word.",
    (1, 2, 3, 5, 10, 15, 25, 50, 100),
)
CONFIDENCE = _add(
    "histogram",
    "word_confidence",
    "The confidence of each recognised word.",
    (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1),
)
_by_token = functools.partial(_add, token=NAME_SLOTS)
TOKEN_STREAMS = _by_token("gauge", "token_streams", "Open streams of a named token.")
TOKEN_OPENED = _by_token("counter", "token_streams_opened", "Streams of a named token.")
TOKEN_SECONDS = _by_token("counter", "token_input_seconds", "Input decoded for a named token.")
TOKEN_REFUSALS = _by_token("counter", "token_refusals", "Streams of a named token turned away.")
_EXPORTED = list(LAYOUT.series)

# The rest are only for the daemon's own processes.
LIVE_LOAD = _add("gauge", "live_load", "The share of a core that the live streams need.")
HEARTBEAT = _add("gauge", "heartbeat", "When the worker last showed life, by the monotonic clock.")
DRAINING = _add("gauge", "draining", "Whether the worker is shutting down.")
PLACES = _add("gauge", "places", "Held against the stream limit.", holder=("stream", "file"))
CLOSED = _add("gauge", "closed", "Connections that this worker has finished with.")


def is_responsive(row: Row) -> bool:
    return time.monotonic() - row.get(HEARTBEAT) < _SILENT_SECONDS


def exposition(
    table: MetricsTable, max_streams: int, ready: bool, token_names: Sequence[str]
) -> bytes:
    """The sum over all workers, in Prometheus's text format."""
    # Imported at the first scrape, since it would add a tenth of a second to every launch.
    from prometheus_client import generate_latest

    return generate_latest(_Collector(table, max_streams, ready, token_names))


@functools.cache
def _version() -> str:
    try:
        return metadata.version("streamdp")
    except metadata.PackageNotFoundError:  # Run from a checkout that is not installed.
        return "unknown"


class _Collector:
    def __init__(
        self, table: MetricsTable, max_streams: int, ready: bool, token_names: Sequence[str]
    ) -> None:
        self._table, self._max_streams, self._ready = table, max_streams, ready
        self._token_names = token_names

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily

        workers = len(self._table.rows)
        load = self._table.total(LIVE_LOAD) / workers
        yield InfoMetricFamily("streamdp_build", "The release.", {"version": _version()})
        yield GaugeMetricFamily("streamdp_ready", "Whether /readyz succeeds.", self._ready)
        yield GaugeMetricFamily("streamdp_workers", "Workers that should be running.", workers)
        yield GaugeMetricFamily("streamdp_max_streams", "The stream limit.", self._max_streams)
        yield GaugeMetricFamily("streamdp_load", "The share of workers' CPU in live use.", load)
        yield from map(self._family, _EXPORTED)

    def _family(self, series: Series) -> Any:
        from prometheus_client import core
        from prometheus_client.utils import floatToGoString

        kind = {
            "counter": core.CounterMetricFamily,
            "gauge": core.GaugeMetricFamily,
            "histogram": core.HistogramMetricFamily,
        }[series.kind]
        family = kind(f"streamdp_{series.name}", series.meaning, labels=series.label_names)
        bounds = [*map(floatToGoString, series.bounds), "+Inf"]
        label_values: Iterable[tuple[str, ...]] = series.cells
        if series.label_names == ["token"]:
            label_values = [(name,) for name in self._token_names]
        for labels, first in zip(label_values, series.cells.values(), strict=False):
            cells = range(first, first + series.width)
            *counts, total = (sum(row.cells[cell] for row in self._table.rows) for cell in cells)
            if counts:
                buckets = list(zip(bounds, itertools.accumulate(counts), strict=True))
                family.add_metric(labels, buckets, total)
            else:
                family.add_metric(labels, total)
        return family
