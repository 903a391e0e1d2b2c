"""How an ONNX file, and the weights that it keeps in other files, are stored in a model folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from streamdp.acoustic.onnx.session import Session, weight_files
from streamdp.errors import ModelError
from streamdp.models.exports import LFS_POINTER
from streamdp.models.folder import Arrays
from streamdp.models.parts import json_array, read_json_array


def network_arrays(path: Path, part: str) -> dict[str, np.ndarray]:
    network = _mapped(path)
    names = weight_files(network.tobytes())
    arrays = {f"{part}_weights{n}": _mapped(_within(path, name)) for n, name in enumerate(names)}
    return {part: network} | arrays | ({f"{part}_files": json_array(names)} if names else {})


def open_network(arrays: Arrays, part: str) -> Session:
    return Session(arrays[part], _weights(arrays, part))


def restore_network(arrays: Arrays, part: str, folder: Path) -> Path:
    """Writes its files again, for another program to read."""
    for name, content in (_weights(arrays, part) | {f"{part}.onnx": arrays[part]}).items():
        content.tofile(folder / Path(name).name)
    return folder / f"{part}.onnx"


@contextmanager
def blaming(path: Path, role: str) -> Iterator[None]:
    """Puts the file's name before what is wrong with it."""
    try:
        yield
    except OSError as error:
        raise ModelError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except ModelError as error:
        raise ModelError(f"cannot use {path} as {role}: {error}") from None


def _weights(arrays: Arrays, part: str) -> dict[str, np.ndarray]:
    names = read_json_array(arrays[f"{part}_files"]) if f"{part}_files" in arrays else []
    return {name: arrays[f"{part}_weights{n}"] for n, name in enumerate(names)}


def _within(network: Path, name: str) -> Path:
    """A network could name any file of the user's, which would then be copied into the model."""
    file = network.parent / name
    # A download cache holds links, to files that again lie side by side.
    homes = network.parent.resolve(), network.resolve().parent
    if "\0" in name or Path(name).name != name or Path(os.path.realpath(file)).parent not in homes:
        raise ModelError(f"it names weights in {name!r}, which is outside its folder")
    if not file.is_file():
        raise ModelError(f"its weights are in {name}, which is not beside it")
    return file


def _mapped(path: Path) -> np.ndarray:
    if not path.stat().st_size:
        raise ModelError(f"{path.name} is empty")
    content = np.asarray(np.memmap(path, np.uint8, "r"))
    if content[: len(LFS_POINTER)].tobytes() == LFS_POINTER:
        raise ModelError(f"{path.name} is only a Git LFS pointer: fetch it with `git lfs pull`")
    return content
