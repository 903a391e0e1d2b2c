"""A model on disk: a JSON manifest, and arrays that are memory-mapped."""

import hashlib
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

import numpy as np

from streamdp.errors import ModelError
from streamdp.kernels.compiling import frozen
from streamdp.system import cache
from streamdp.system.host import usable_cores

FORMAT = 1
MANIFEST = "manifest.json"
_MAPPED_BYTES = 1 << 20
"""Smaller arrays are simply read, because each mapping holds a file descriptor."""
DICTIONARIES = "*.dict"
"""Text for the user that may lie in a model folder. Opening the model never reads it."""
_CHECKING_THREADS = 4
_REMEMBERED_BYTES = 20 << 20
_OWN_FILES = (MANIFEST, ".DS_Store", "Thumbs.db", "desktop.ini")

Arrays = Mapping[str, np.ndarray]


class ModelFolder:
    """Opens a folder, and refuses it unless every byte is as it was written: kernels trust it."""

    def __init__(self, path: str | Path) -> None:
        self.path = current_path(Path(path))
        self.manifest = self._read_manifest()
        checksums = self.manifest["arrays"]
        with ThreadPoolExecutor(min(usable_cores(), _CHECKING_THREADS)) as pool:
            found = {
                name: pool.submit(_known_checksum, self.path / f"{name}.npy") for name in checksums
            }
        self._arrays = {name: self._map(name, crc, found[name]) for name, crc in checksums.items()}

    def arrays(self, group: str) -> dict[str, np.ndarray]:
        prefix = group + "."
        return {k.removeprefix(prefix): v for k, v in self._arrays.items() if k.startswith(prefix)}

    @property
    def size_bytes(self) -> int:
        return sum(array.nbytes for array in self._arrays.values())

    def _read_manifest(self) -> dict[str, Any]:
        if not self.path.is_dir():
            raise ModelError(f"there is no model folder {self.path}")
        try:
            manifest = json.loads((self.path / MANIFEST).read_bytes())
            version = manifest["format"]
            if version > FORMAT:
                raise ModelError(
                    f"the model {self.path} has format {version}, and this release reads up to "
                    f"format {FORMAT}: upgrade streamdp"
                )
            if manifest.pop("checksum") != _manifest_checksum(manifest):
                raise self._damaged(MANIFEST, "has been changed")
        except FileNotFoundError:
            raise ModelError(
                f"{self.path} is not a model: it has no {MANIFEST}. "
                "`streamdp model build` makes one"
            ) from None
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise self._damaged(MANIFEST, f"cannot be read ({error})") from None
        return manifest

    def _map(self, name: str, checksum: int, found: Future[int]) -> np.ndarray:
        file = self.path / f"{name}.npy"
        try:
            if found.result() != checksum:
                raise self._damaged(file.name, "is cut short or has been changed")
            large = file.stat().st_size >= _MAPPED_BYTES
            return frozen(np.load(file, mmap_mode="r" if large else None, allow_pickle=False))
        except (OSError, ValueError) as error:
            raise self._damaged(file.name, f"cannot be read ({error})") from None

    def _damaged(self, name: str, problem: str) -> ModelError:
        return ModelError(f"the model {self.path} is damaged: {name} {problem}. Build it again")


def check_replaceable(path: Path) -> None:
    """A model may take the place only of another model or an empty folder."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    ours = (path / MANIFEST).is_file() and (path / "lm.words.npy").is_file()
    if not ours:
        raise ModelError(f"{path} holds something other than a model: choose another folder")
    arrays = unchecked_manifest(path).get("arrays")
    for file in sorted(path.iterdir()):
        if file.suffix == ".npy":
            is_ours = file.stem in arrays if isinstance(arrays, dict) else "." in file.stem
        else:
            is_ours = file.name in _OWN_FILES or file.match(DICTIONARIES)
        if not (is_ours and file.is_file()):
            raise ModelError(
                f"{path} holds something other than a model, {file.name}: move that, or choose "
                "another folder"
            )


def unchecked_manifest(path: Path) -> dict[str, Any]:
    """The manifest of a model that is to be replaced and may be damaged, or else an empty one."""
    try:
        return dict(json.loads((current_path(path) / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def write_folder(
    path: Path,
    manifest: Mapping[str, Any],
    groups: Mapping[str, Arrays],
    dictionaries: Mapping[str, bytes] | None = None,
) -> None:
    """Write a model so that, whenever this is interrupted, the old one or the new one is whole.

    Unless `dictionaries` are given, it has those of the old one.
    """
    path = path.resolve()
    check_replaceable(path)
    try:
        if dictionaries is None:
            dictionaries = {f.name: f.read_bytes() for f in current_path(path).glob(DICTIONARIES)}
        with drafted(path) as draft:
            for name, content in dictionaries.items():
                with _synced(draft / name) as file:
                    file.write(content)
            checksums = {}
            for group, arrays in groups.items():
                for name, array in arrays.items():
                    with _synced(draft / f"{group}.{name}.npy") as file:
                        # Given the file itself, NumPy would not say why a write failed.
                        np.save(SimpleNamespace(write=file.write), array, allow_pickle=False)
                    checksums[f"{group}.{name}"] = _checksum(Path(file.name))
            contents = json.loads(json.dumps({"format": FORMAT, **manifest, "arrays": checksums}))
            write_manifest(draft, contents | {"checksum": _manifest_checksum(contents)})
            _swap(draft, path)
    except OSError as error:
        raise ModelError(f"cannot write the model {path}: {error.strerror or error}") from error


def write_manifest(folder: Path, contents: Mapping[str, Any]) -> None:
    """An earlier one is replaced whole or not at all."""
    with drafted(folder / MANIFEST) as draft:
        with _synced(draft / MANIFEST) as file:
            file.write(json.dumps(contents, indent=1, ensure_ascii=False).encode())
        (draft / MANIFEST).replace(folder / MANIFEST)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A hidden folder beside `path` in which to prepare it. Whatever is left there is removed."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.draft")
    try:
        draft.mkdir(parents=True)
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _swap(draft: Path, path: Path) -> None:
    if path.exists():
        shutil.rmtree(_previous(path), ignore_errors=True)
        path.rename(_previous(path))
    draft.rename(path)
    shutil.rmtree(_previous(path), ignore_errors=True)


def _previous(path: Path) -> Path:
    return path.parent / f".{path.name}.previous"


def current_path(path: Path) -> Path:
    """A swap that was cut off between its two renames leaves the old model under another name."""
    return _previous(path) if not path.exists() and _previous(path).is_dir() else path


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    """A new file, which is on the disk once the block ends."""
    with open(path, "wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _known_checksum(file: Path) -> int:
    """Reading all of the large model would double the time to launch. So the checksum of a large
    file is remembered for as long as the system says that nothing has touched it."""
    status = file.stat()
    if status.st_size < _REMEMBERED_BYTES:
        return _checksum(file)
    identity = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    note = (
        cache.checksum_folder() / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}.crc"
    )
    with suppress(OSError):
        if len(known := note.read_bytes()) == 4:
            return int.from_bytes(known)
    checksum = _checksum(file)
    with suppress(OSError):
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_bytes(checksum.to_bytes(4))
    return checksum


def _checksum(file: Path) -> int:
    checksum = 0
    with open(file, "rb") as source:
        while block := source.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _manifest_checksum(manifest: Mapping[str, Any]) -> int:
    """It covers everything but the name and the settings, which a user may edit."""
    fixed = {key: value for key, value in manifest.items() if key not in ("name", "settings")}
    return zlib.crc32(json.dumps(fixed, sort_keys=True).encode())
