"""Puts one stream's work and results into the metrics and the log."""

import logging
from typing import TYPE_CHECKING

from streamdp.events import Final, Notice, Partial
from streamdp.options import StreamOptions
from streamdp.server.monitoring import metrics
from streamdp.server.monitoring.logs import log
from streamdp.server.monitoring.table import Row
from streamdp.server.protocols.jobs import Report

if TYPE_CHECKING:
    from streamdp.recognition.stream import SteppedStream


class Meter:
    def __init__(self, row: Row, stream_id: str, protocol: str, log_transcripts: bool) -> None:
        self._row, self._id = row, stream_id
        self._protocol, self._log_transcripts = protocol, log_transcripts
        self._stage_seconds = dict.fromkeys(metrics.STREAM_STAGES, 0.0)
        self._frames = self._states = 0
        self._unattributed = 0.0
        self._input = "audio"
        self.seconds = 0.0
        """The seconds of input that had been decoded at the last report."""
        self.finals = 0

    def started(self, options: StreamOptions) -> None:
        self._input = options.kind
        self._row.add(metrics.STARTED, 1, self._protocol, self._input)
        model, latency = options.model, options.latency
        log("stream started", logging.DEBUG, stream=self._id, model=model, latency=latency)

    def waited(self, lag: float, *, is_thinned: bool) -> None:
        """A live chunk was decoded, `lag` seconds after it arrived."""
        self._row.observe(metrics.LAG, lag)
        if is_thinned:
            self._row.add(metrics.THINNED, 1)

    def sliced(self, cpu_seconds: float) -> None:
        """The decoding thread spent this on the stream, its stages included."""
        self._unattributed += cpu_seconds
        if self._unattributed > 0:
            self._row.add(metrics.CPU_SECONDS, self._unattributed, "other")
            self._unattributed = 0.0

    def prepared(self, cpu_seconds: float) -> None:
        self._row.add(metrics.CPU_SECONDS, cpu_seconds, "prepare")

    def reported(
        self, reports: list[Report], stream: "SteppedStream", latency: float, *, is_live: bool
    ) -> None:
        """Count the stream's work since the last call, and what came of it."""
        seconds, self.seconds = self.seconds, stream.time
        self._row.add(metrics.INPUT_SECONDS, self.seconds - seconds, self._input)
        for stage, counted in self._stage_seconds.items():
            self._stage_seconds[stage] = total = stream.stats.cpu[stage]
            self._row.add(metrics.CPU_SECONDS, total - counted, stage)
            self._unattributed -= total - counted
        pace = "live" if is_live else "file"
        for report in reports:
            if isinstance(report, Partial):
                self._row.observe(metrics.PARTIAL_LATENCY, latency, pace)
            elif isinstance(report, Final):
                self._final(report, stream)
                if report.reason not in ("error", "shutdown"):
                    self._row.observe(metrics.FINAL_LATENCY, latency, pace)
            elif isinstance(report, Notice):
                self._row.add(metrics.WARNINGS, 1)
                log("stream warned", stream=self._id, code=report.code)

    def _final(self, final: Final, stream: "SteppedStream") -> None:
        self.finals += 1
        self._row.add(metrics.FINALS, 1, final.reason)
        frames, states = stream.stats.frames, stream.stats.states
        if frames > self._frames:
            self._row.observe(metrics.HYPOTHESES, (states - self._states) / (frames - self._frames))
        self._frames, self._states = frames, states
        if final.lattice and final.words:
            self._row.observe(metrics.DENSITY, len(final.lattice.arcs) / len(final.words))
        for word in final.words:
            if word.confidence is not None:
                self._row.observe(metrics.CONFIDENCE, word.confidence)
        if self._log_transcripts:
            log("final", stream=self._id, start=final.start, end=final.end, text=final.text)
