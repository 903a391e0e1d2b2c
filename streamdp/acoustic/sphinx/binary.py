"""Sphinx's binary files of numbers: Gaussians, mixture weights and matrices."""

import math
import re
from pathlib import Path

import numpy as np

from streamdp.errors import ModelError
from streamdp.kernels.compiling import Doubles
from streamdp.system.textfile import read_bytes

_BYTE_ORDER_MARK = 0x11223344
_LONGEST_STRING = 999
_NATS_PER_STEP = 1024 * math.log(1.0001)


class Cursor:
    """Reads a file from front to back, and never past its end."""

    def __init__(self, path: Path) -> None:
        self.data = read_bytes(path)
        self.path, self.at, self.order = path, 0, "<"
        if self.data.startswith(b"version https://git-lfs"):
            raise ModelError(f"{path} is a Git LFS pointer; get the real file with `git lfs pull`")

    def take(self, kind: str | list, count: int) -> np.ndarray:
        dtype = np.dtype(kind).newbyteorder(self.order)  # type: ignore[arg-type]
        if not 0 <= count * dtype.itemsize <= len(self.data) - self.at:
            raise self.damaged("it is cut short")
        self.at += count * dtype.itemsize
        return np.frombuffer(self.data, dtype, count, self.at - count * dtype.itemsize)

    def integer(self) -> int:
        return int(self.take("i4", 1)[0])

    def sizes(self, count: int) -> list[int]:
        sizes = self.take("i4", count).tolist()
        if min(sizes) < 1:
            raise self.damaged(f"one of its sizes is {min(sizes)}")
        return sizes

    def expect_end(self) -> None:
        if self.at < len(self.data):
            raise self.damaged("it is longer than its header says")

    def damaged(self, problem: str) -> ModelError:
        return ModelError(f"{self.path} is damaged: {problem}")


class _ArrayFile(Cursor):
    """A text header, a byte-order mark, sizes, float32 values and perhaps a checksum."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        header, found, _ = self.data[:10_000].partition(b"endhdr\n")
        if not header.startswith(b"s3\n") or not found:
            raise self.damaged("it lacks the header of a Sphinx parameter file")
        self.at, self._summed = len(header + found), b"chksum0" in header
        if self.integer() != _BYTE_ORDER_MARK:
            self.at, self.order = self.at - 4, ">"
            if self.integer() != _BYTE_ORDER_MARK:
                raise self.damaged("it has no byte-order mark")
        self._body = self.at

    def values(self, *shape: int) -> Doubles:
        if self.integer() != math.prod(shape):
            raise self.damaged("its sizes contradict each other")
        values = self.take("f4", math.prod(shape))
        if self._summed and self._checksum() != self.take("u4", 1)[0]:
            raise self.damaged("its checksum is wrong")
        self.expect_end()
        if not np.isfinite(values).all():
            raise self.damaged("it holds values that are not numbers")
        return values.astype(np.float64).reshape(shape)

    def _checksum(self) -> int:
        total = 0
        for word in np.frombuffer(self.data[self._body : self.at], self.order + "u4").tolist():
            total = ((total << 20 | total >> 12) + word) & 0xFFFF_FFFF
        return total


def read_array(path: Path) -> Doubles:
    """The file's array, which has three dimensions."""
    file = _ArrayFile(path)
    return file.values(*file.sizes(3))


def read_counts(path: Path) -> Doubles:
    """The file's counts in three dimensions, as shares of their sums along the last."""
    counts = read_array(path)
    if counts.min() < 0:
        raise ModelError(f"{path} is damaged: it holds negative counts")
    return counts / np.maximum(counts.sum(axis=2, keepdims=True), 1e-300)


def read_gaussians(path: Path) -> list[Doubles]:
    """Means or variances: [codebooks, Gaussians, dimensions] for each stream of features."""
    file = _ArrayFile(path)
    codebooks, streams, gaussians = file.sizes(3)
    widths = file.sizes(streams)
    values = file.values(codebooks, gaussians * sum(widths))
    parts = np.split(values, np.cumsum(widths)[:-1] * gaussians, axis=1)
    return [part.reshape(codebooks, gaussians, -1) for part in parts]


def read_sendump(path: Path, shape: tuple[int, int, int]) -> Doubles:
    """Quantised mixture weights. `shape`, [senones, streams, Gaussians], is what it may omit."""
    file = Cursor(path)
    if not 0 < file.integer() <= _LONGEST_STRING:
        file.order = ">"
    file.at, stated = 0, {}
    while length := file.integer():
        if field := re.fullmatch(rb"(\w+) (\d{1,9})\0?", file.take("u1", length).tobytes()):
            stated[field[1].decode()] = int(field[2])
    names = ("model_count", "feature_count", "mixture_count")
    senones, streams, gaussians = map(stated.get, names, shape)
    clusters, bits = stated.get("cluster_count", 0), stated.get("cluster_bits", 8)
    if (clusters, bits) == (0, 8):
        gaussians, senones = file.sizes(2)
        steps = file.take("u1", streams * gaussians * senones)
    elif clusters in (15, 16) and bits == 4:
        levels, pairs = file.take("u1", 16), (senones + 1) // 2
        packed = file.take("u1", streams * gaussians * pairs)
        steps = levels[np.stack((packed & 15, packed >> 4), axis=1)]
    else:
        raise ModelError(f"{path}: {clusters} clusters of {bits} bits are not supported")
    file.expect_end()
    if not steps.size:
        raise file.damaged("it holds no weights")
    steps = steps.reshape(streams, gaussians, -1)[:, :, :senones]
    return np.exp(-_NATS_PER_STEP * steps.transpose(2, 0, 1))
