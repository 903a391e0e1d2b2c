"""A table of numbers in shared memory, with a row for each worker.

A worker writes its own row and reads all of them, so any worker can speak for the daemon. A row
outlives its worker: counters carry on when it is replaced. Labels are all known in advance, which
bounds them and lets every process compute the same layout.
"""

import bisect
import itertools
import mmap
import os
import tempfile
from collections.abc import Iterable, Sequence
from typing import Literal

Kind = Literal["counter", "gauge", "histogram"]
_CELL_BYTES = 8


class Series:
    """For each combination of labels one cell, or `width` for a histogram's buckets and sum."""

    def __init__(
        self,
        name: str,
        kind: Kind,
        meaning: str,
        first: int,
        labels: dict[str, Iterable[str]],
        bounds: Sequence[float],
    ) -> None:
        self.name, self.kind, self.meaning = name, kind, meaning
        self.label_names = list(labels)
        self.bounds = bounds
        self.width = len(bounds) + 2 if kind == "histogram" else 1
        combinations = enumerate(itertools.product(*labels.values()))
        self.cells = {values: first + index * self.width for index, values in combinations}


class Layout:
    """The series of a row, in order."""

    def __init__(self) -> None:
        self.series: list[Series] = []
        self.size = 0

    def add(
        self,
        kind: Kind,
        name: str,
        meaning: str,
        bounds: Sequence[float] = (),
        **labels: Iterable[str],
    ) -> Series:
        series = Series(name, kind, meaning, self.size, labels, bounds)
        self.series.append(series)
        self.size += len(series.cells) * series.width
        return series


class Row:
    """One worker's numbers."""

    def __init__(self, cells: "memoryview[float]") -> None:
        self.cells = cells

    def get(self, series: Series, *labels: str) -> float:
        return self.cells[series.cells[labels]]

    def set(self, series: Series, value: float, *labels: str) -> None:
        self.cells[series.cells[labels]] = value

    def add(self, series: Series, amount: float, *labels: str) -> None:
        self.cells[series.cells[labels]] += amount

    def observe(self, series: Series, value: float, *labels: str) -> None:
        first = series.cells[labels]
        self.cells[first + bisect.bisect_left(series.bounds, value)] += 1
        self.cells[first + series.width - 1] += value


class MetricsTable:
    """The rows of all workers. Processes share them by inheriting `descriptor`."""

    def __init__(self, layout: Layout, workers: int, descriptor: int = -1) -> None:
        self.layout = layout
        size = workers * layout.size * _CELL_BYTES
        self.descriptor = unnamed_file(size) if descriptor < 0 and workers > 1 else descriptor
        cells = memoryview(mmap.mmap(self.descriptor, size)).cast("d")
        self.rows = [Row(cells[i * layout.size : (i + 1) * layout.size]) for i in range(workers)]

    def total(self, series: Series, *labels: str) -> float:
        return sum(row.get(series, *labels) for row in self.rows)

    def vacate(self, row: Row) -> None:
        """Forget the state of a worker that has gone, and keep what it counted."""
        for series in self.layout.series:
            if series.kind == "gauge":
                for cell in series.cells.values():
                    row.cells[cell] = 0


def unnamed_file(size: int) -> int:
    """A descriptor of so many zero bytes, for sharing with workers."""
    if hasattr(os, "memfd_create"):  # Needs no writable folder.
        descriptor = os.memfd_create("streamdp")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return descriptor
