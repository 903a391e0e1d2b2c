"""How hot loops are compiled, and the array types that they take."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.targetconfig import ConfigStack
from numba.extending import typeof_impl
from numpy.typing import NDArray

from streamdp.kernels.linking import StepCompiler
from streamdp.kernels.store import Store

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

    The second has no code to unpack Python objects, and is compiled once however its `int` and
    `bool` arguments are typed. With large tuples of arrays that saves most of the compile time.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.compile_options = options | _ALWAYS
        self._steps: dict[bool, Any] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.for_python(*arguments, **named)

    @functools.cached_property
    def for_python(self) -> Any:
        compiled = self._jit()
        if compiled is not self.py_func:  # It is with NUMBA_DISABLE_JIT.
            compiled._cache = Store(self)
            # This would search all installed packages for plug-ins. Compiling does so too.
            compiled._compilation_chain_init_hook = lambda: None
        return compiled

    @property
    def _numba_type_(self) -> Any:
        # A step takes on its caller's arithmetic. Were there only one form of it, results would
        # depend on which caller happened to be compiled first.
        caller = ConfigStack.top_or_none()
        is_reordered = bool(caller and caller.fastmath)
        if is_reordered not in self._steps:
            self._steps[is_reordered] = self._step()
        return numba.typeof(self._steps[is_reordered])

    def _step(self) -> Any:
        step = self._jit(no_cpython_wrapper=True, pipeline_class=StepCompiler)
        parameters = inspect.signature(self.py_func).parameters.values()
        annotations = [parameter.annotation for parameter in parameters]
        template = step.get_call_template

        def widened(arguments: Any, named: Any) -> Any:
            return template(tuple(map(_widened, arguments, annotations)), named)

        step.get_call_template = widened
        return step

    def _jit(self, **options: Any) -> Any:
        njit: Any = numba.njit
        return njit(**self.compile_options, **options)(self.py_func)


def _widened(kind: Any, annotation: Any) -> Any:
    if annotation is int and getattr(kind, "signed", False):
        return numba.int64
    return numba.types.unliteral(kind) if annotation is bool else kind
