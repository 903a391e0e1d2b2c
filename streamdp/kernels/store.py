"""Keeps compiled kernels in the user's cache, each in a file that is named by its fingerprint.

A file is never changed, so any number of processes, installations and releases can share the
folder, and it may be read-only.
"""

import contextlib
import os
import pickle
import uuid
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from streamdp.kernels.fingerprint import fingerprint
from streamdp.system import cache

_may_compile = ContextVar("may_compile", default=True)
_must_store = ContextVar("must_store", default=False)


class NotStoredError(Exception):
    """A kernel was called inside `stored_only`, and has yet to be compiled."""


@contextlib.contextmanager
def stored_only() -> Iterator[None]:
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


@contextlib.contextmanager
def write_errors_raised() -> Iterator[None]:
    """Raise if a kernel cannot be stored, for a command whose purpose is to fill the cache."""
    token = _must_store.set(True)
    try:
        yield
    finally:
        _must_store.reset(token)


class Store(NullCache):
    """Takes the place of Numba's cache, which would write into the installed package, and miss a
    change to a step in another file."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, target: Any) -> Any:
        path = self._path(signature, target)
        if (data := _read(path)) is not None:
            cache.mark_used(path)
            # Numba's own cache would also load the whole compiler here, which takes 0.2 s.
            rtsys.initialize(target)
            return CompileResult._rebuild(target, *pickle.loads(data))
        if not _may_compile.get():
            raise NotStoredError(self._kernel.__qualname__)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        for environment in result._find_referenced_environments():  # Those of its steps.
            result.library.codegen.set_env(environment.env_name, environment)
        if not result.library.has_dynamic_globals:  # Those are addresses in this process.
            _write(self._path(signature, result.target_context), _serialised(result))

    def _path(self, signature: Any, target: Any) -> Path:
        digest = fingerprint(self._kernel, signature, target.codegen().magic_tuple())
        return cache.kernel_folder() / f"{self._kernel.__name__.strip('_<>')}-{digest}.kernel"


def _serialised(result: Any) -> bytes:
    """Without the listing and the bitcode, which would double the time to load it.

    Only the name of the entry point is read from the bitcode, since nothing links to this form.
    """
    entry_point = result.fndesc.llvm_cpython_wrapper_name
    result.library._shared_module = parse_assembly(f'@"{entry_point}" = global i8 0')
    return dumps(result._replace(type_annotation=None)._reduce())


def _read(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[4:] if stored[4:] and stored[:4] == _checksum(stored[4:]) else None


def _write(path: Path, data: bytes) -> None:
    """Where that cannot be done, the kernel is compiled again at the next start."""
    draft = path.with_name(f"{uuid.uuid4().hex[:24]}.draft")
    with contextlib.nullcontext() if _must_store.get() else contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(_checksum(data) + data)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)
