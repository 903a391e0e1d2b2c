"""Scores saved with `numpy.save`."""

import contextlib
import io
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from streamdp.errors import InputError

NPY_SIGNATURE = b"\x93NUMPY"
_NUMPY_COMPLAINTS = ValueError, TypeError, SyntaxError, OverflowError, MemoryError, TokenError


def read_scores(source: str | Path | BinaryIO) -> np.ndarray:
    """The array in a .npy file, which is mapped, or in a pipe. Pickles are never loaded."""
    is_path = isinstance(source, str | Path)
    name = source if is_path else getattr(source, "name", "the input")
    try:
        if isinstance(source, str | Path):
            with open(source, "rb") as file:
                start = file.read(len(NPY_SIGNATURE))
        else:
            source = io.BytesIO(start := source.read())
        if not start.startswith(NPY_SIGNATURE):
            raise InputError(f"{name} is not a .npy file; save the scores with numpy.save")
        with contextlib.suppress(*_NUMPY_COMPLAINTS):
            return np.load(source, mmap_mode="r" if is_path else None, allow_pickle=False)
    except OSError as error:
        raise InputError(f"cannot read {name}: {(error.strerror or 'failed').lower()}") from None
    raise InputError(f"{name} is damaged or cut short, or holds Python objects rather than floats")
