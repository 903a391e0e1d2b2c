"""A digest of everything that decides a kernel's machine code.

It follows the names that the kernel uses, through its steps, to their constants and intrinsics. So
an edit changes the digests of only the kernels that reach it, and equal code has an equal digest
wherever it is installed.
"""

import enum
import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_VERSIONED = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy"}
"""Packages whose version says all about their code."""
_NUMBA_SETTINGS = (
    *("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "DEBUG_NRT", "ENABLE_AVX", "LOOP_VECTORIZE"),
    *("NRT_STATS", "OPT", "SLP_VECTORIZE", "USING_SVML"),
)
_COMPILER_FILES = "compiling.py", "fingerprint.py", "linking.py", "store.py"


def fingerprint(kernel: Any, argument_types: Any, processor: Any) -> str:
    walk = _Walk()
    parts = _toolchain(), processor, _layout(argument_types), walk.describe(kernel), walk.functions
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _toolchain() -> Any:
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag
    settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
    own = [_file_digest(str(Path(__file__).with_name(name))) for name in _COMPILER_FILES]
    return versions, getattr(sys, "abiflags", ""), settings, own


def _layout(kind: Any) -> Any:
    """Numba's name for a named tuple leaves out the names of its fields."""
    if isinstance(kind, numba.types.NamedTuple | numba.types.NamedUniTuple):
        return _name(kind.instance_class), kind.fields, _layout(kind.types)
    if isinstance(kind, numba.types.Tuple | numba.types.UniTuple):
        return _layout(kind.types)
    return [*map(_layout, kind)] if isinstance(kind, tuple) else str(kind)


class _Walk:
    def __init__(self) -> None:
        self.functions: list[Any] = []
        """The description of each function that was reached. Others refer to it by its place."""
        self._places: dict[FunctionType, int] = {}

    def describe(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        """`names` are the attributes that may be read, if the value is a module."""
        if value is None or isinstance(value, int | float | str | bytes | np.generic | np.dtype):
            return repr(value)
        if isinstance(value, np.ndarray):
            return value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, tuple | list):
            return getattr(value, "_fields", ()), [*map(self.describe, value)]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, dict):
            return self.describe([*value.items()])
        if isinstance(value, CodeType):
            shape = value.co_argcount, value.co_varnames, value.co_names, value.co_exceptiontable
            return value.co_code, shape, self.describe(value.co_consts)
        if isinstance(value, ModuleType):
            if _is_versioned(value.__name__):
                return value.__name__
            return self._named(vars(value), names)
        if isinstance(value, functools.partial):
            return self.describe((value.func, value.args, value.keywords))
        if isinstance(value, type):
            members = [*value] if issubclass(value, enum.Enum) else ()
            fields = getattr(value, "_fields", ()), getattr(value, "_field_defaults", ()), members
            return _name(value), self.describe(fields)
        if hasattr(value, "compile_options"):
            return self.describe(value.compile_options), self._function(value.py_func)
        function = getattr(value, "__wrapped__", value)
        if isinstance(function, FunctionType) and not _is_versioned(function.__module__):
            # An intrinsic or its helper. Its file may also register types and operators with Numba.
            return _file_digest(function.__code__.co_filename), self._function(function)
        return re.sub(r" at 0x\w+", "", repr(value))

    def _function(self, function: FunctionType) -> int:
        if function not in self._places:
            self._places[function] = place = len(self.functions)
            self.functions.append(None)
            code, names = function.__code__, tuple(_names_in(function.__code__))
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            widened = [
                name for name, kind in function.__annotations__.items() if kind in (int, bool)
            ]
            own = self.describe((code, cells, function.__defaults__, function.__kwdefaults__))
            used = self._named(function.__globals__, names)
            self.functions[place] = _name(function), own, widened, used
        return self._places[function]

    def _named(self, space: dict[str, Any], names: tuple[str, ...]) -> Any:
        return [
            (name, self.describe(space[name], tuple(other for other in names if other != name)))
            for name in dict.fromkeys(names)
            if name in space
        ]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"


def _is_versioned(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _VERSIONED


@functools.cache
def _file_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # Frozen into an application, or typed at a prompt.
        return b""
