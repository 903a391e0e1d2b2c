"""A stream's recent samples, kept for the second pass."""

from collections import deque

import numpy as np

from streamdp.kernels.compiling import Floats

_JOINED_SAMPLES = 4096
"""Shorter chunks are joined, so that a client's tiny messages cost no more memory than others."""


class SampleHistory:
    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._chunks: deque[tuple[int, Floats]] = deque()

    def add(self, position: int, samples: Floats) -> None:
        """`position` is the number of the first sample in the stream."""
        if self._chunks:
            first, last = self._chunks[-1]
            if len(last) < _JOINED_SAMPLES and first + len(last) == position:
                self._chunks[-1] = first, np.concatenate((last, samples))
                return
        self._chunks.append((position, samples.copy()))

    def between(self, start: float, end: float) -> Floats:
        """The samples between two times, with zeros for any that are not kept."""
        first = round(start * self._rate)
        found = np.zeros(max(0, round(end * self._rate) - first), np.float32)
        for position, samples in self._chunks:
            part = samples[max(0, first - position) : max(0, first + len(found) - position)]
            found[max(0, position - first) :][: len(part)] = part
        return found

    def forget(self, until: float) -> None:
        while self._chunks and self._chunks[0][0] + len(self._chunks[0][1]) < until * self._rate:
            self._chunks.popleft()
