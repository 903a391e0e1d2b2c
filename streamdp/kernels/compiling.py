"""How hot loops are compiled, and the array types that they take."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, typeof_impl
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = Any
"""A structured array, whose fields kernels read as attributes."""

as_int: Callable[[Any], int] = cast(Any, np.int64)
"""Widens a record's field, so that the tuples which hold it all have one type."""

Function = TypeVar("Function", bound=Callable[..., Any])
Array = TypeVar("Array", bound=np.ndarray)
Record = TypeVar("Record", bound=type[tuple])

# Every fast-math licence except "no infinities" and "no NaNs": scores of -inf are ordinary.
_VECTOR_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_ALWAYS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """An entry point that allocates nothing, so tuples of arrays cost no reference counting."""
    return _compile(function, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose arithmetic may be reordered to fill the vector units."""
    return _compile(function, _nrt=False, fastmath=_VECTOR_MATH)


def allocating_kernel(function: Function) -> Function:
    """An entry point that may create arrays, for work outside the per-frame loop."""
    return _compile(function)


def inline(function: Function) -> Function:
    """A step of a kernel: it allocates nothing and is merged into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def awaits_caching(function: Callable[..., Any]) -> bool:
    """Whether a kernel has yet to be compiled, and would then be kept for other processes."""
    assert isinstance(function, _Compiled)
    compiled = function.for_python
    if not is_jitted(compiled) or compiled.signatures or not compiled.stats.cache_path:
        return False
    return not _cache_indexes(function.py_func, Path(compiled.stats.cache_path))


def frozen(array: Array) -> Array:
    """A read-only contiguous view. Mapped and built arrays then share one compiled kernel."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return cast(Array, view)


def typed_once(record: Record) -> Record:
    """For a named tuple of many arrays that Python passes to kernels again and again.

    Numba would inspect every array at every call, which takes longer than a short kernel runs.
    """

    def not_offered(self: Any) -> None:
        raise AttributeError("_asdict")

    known: dict[Any, Any] = {}

    def numba_type(self: Any) -> Any:
        key = _layout(self)
        if key not in known:
            known[key] = numba.types.BaseTuple.from_types(list(map(numba.typeof, self)), typed)
        return known[key]

    # Numba knows a named tuple by its `_asdict`, and asks any other object for `_numba_type_`.
    members = {
        "_asdict": property(not_offered),
        "_numba_type_": functools.cached_property(numba_type),
        "__module__": record.__module__,
    }
    typed = type(record.__name__, (record,), members)
    typeof_impl.register(typed)(lambda value, context: value._numba_type_)
    return cast(Record, typed)


def _layout(value: Any) -> Any:
    """All that decides a value's type in a kernel."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.writeable, flags.c_contiguous, flags.aligned
    return (type(value), *map(_layout, value)) if isinstance(value, tuple) else type(value)


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, _Compiled(function, **options))


class _Compiled:
    """A function that is compiled on first use, in one form for Python and one for other kernels.

    The second has no code to unpack Python objects, and is compiled once however its `int`
    arguments are typed. With large tuples of arrays that takes two thirds off the compile time.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        njit: Any = numba.njit
        self._jit = functools.partial(njit, **options, **_ALWAYS)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.for_python(*arguments, **named)

    @functools.cached_property
    def for_python(self) -> Any:
        try:
            compiled = self._jit(cache=True)(self.py_func)
        except RuntimeError:  # No folder can be written: compile in memory at each start.
            return self._jit()(self.py_func)
        if is_jitted(compiled):
            _drop_stale_cache(self.py_func, Path(str(compiled.stats.cache_path)))
        return compiled

    @functools.cached_property
    def _numba_type_(self) -> Any:
        self._inner = inner = self._jit(no_cpython_wrapper=True)(self.py_func)
        parameters = inspect.signature(self.py_func).parameters.values()
        wide = [parameter.annotation is int for parameter in parameters]
        template = inner.get_call_template

        def widened(arguments: Any, named: Any) -> Any:
            kinds = [
                numba.int64 if widen and getattr(kind, "signed", False) else kind
                for kind, widen in zip(arguments, wide, strict=False)
            ]
            return template(tuple(kinds), named)

        inner.get_call_template = widened
        return numba.typeof(inner)


def _cache_indexes(function: Callable[..., Any], folder: Path) -> list[Path]:
    return list(
        folder.glob(f"{Path(function.__code__.co_filename).stem}.{function.__name__}-*.nbi")
    )


def _drop_stale_cache(function: Callable[..., Any], folder: Path) -> None:
    """Numba notices a change to a kernel's own file, but not to the files of its steps."""
    changed = _last_change(function.__module__, set())
    with contextlib.suppress(OSError):
        for index in _cache_indexes(function, folder):
            if index.stat().st_mtime < changed:
                index.unlink()


def _last_change(module_name: str, seen: set[str]) -> float:
    seen.add(module_name)
    module = sys.modules[module_name]
    changed = Path(module.__file__ or "").stat().st_mtime
    for value in list(vars(module).values()):
        if isinstance(value, _Compiled) and value.py_func.__module__ not in seen:
            changed = max(changed, _last_change(value.py_func.__module__, seen))
    return changed
