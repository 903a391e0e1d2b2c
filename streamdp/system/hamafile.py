"""Reads the weight files of the `hama` package."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np

from streamdp.errors import ModelError


def read_tensors(path: Path) -> dict[str, np.ndarray]:
    """A directory of names, types, shapes and offsets, then the data at a multiple of 16."""
    data = path.read_bytes()
    if not data.startswith(b"HAMAPK"):
        raise ModelError(f"{path} is not a hama weight file")
    file = io.BytesIO(data)

    def read(layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, file.read(struct.calcsize(layout)))

    entries = []
    for _ in range(*read("<8xI")):
        name = file.read(*read("<H")).decode()
        kind, rank = read("<BB")
        shape, (offset, size) = read(f"<{rank}I"), read("<QQ")
        entries.append((name, ("<f4", "<f2", "<i8")[kind], shape, offset, size))
    blob = memoryview(data)[-(-file.tell() // 16) * 16 :]
    return {
        name: np.frombuffer(blob[offset : offset + size], kind).reshape(shape)
        for name, kind, shape, offset, size in entries
    }
