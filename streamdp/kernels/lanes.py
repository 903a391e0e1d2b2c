"""A Numba type for sixteen frames at once, so that a kernel reads as if it handled one.

`Lanes` is an LLVM vector of float32 with the arithmetic operators; a number beside it stands for
itself in every lane. LLVM spreads it over whatever vector registers the processor has. A *batch*
is an array [channels, LANES]: `get` and `put` move one channel of it.
"""

import ctypes
import math
import operator
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from streamdp.kernels.compiling import inline
from streamdp.kernels.instructions import call, element, intrinsic, splat

LANES = 16
LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
ROUNDER = 1.5 * 2**23
"""Adding this to a float32 rounds it to an integer, which is left in the lowest bits."""

Lanes = Any

_I32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_I32, LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)
_BATCH = types.float32[:, ::1]
_CACHE_LINE = 64


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """It starts on a cache line, so that no channel of a batch straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # `memory.ctypes` is slow.
    return np.ndarray(shape, dtype, memory, -address % _CACHE_LINE)


class _Reused(threading.local):
    def __init__(self) -> None:
        self.memory: dict[str, np.ndarray] = {}


_reused = _Reused()


def reused(name: str, *shape: int) -> np.ndarray:
    """Aligned floats that hold until this thread asks for the same name again.

    A large new array would be fresh pages, and the system takes longer to supply those than a
    kernel takes to fill them.
    """
    size, memory = math.prod(shape), _reused.memory
    if name not in memory or len(memory[name]) < size:
        memory[name] = aligned_empty((size + size // 4,))
    return memory[name][:size].reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    array = aligned_empty(shape, dtype)
    array.fill(0)
    return array


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation for `emit`, with any plain number among its operands spread over lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            value
            if kind == _lanes
            else splat(builder, context.cast(builder, value, kind, types.float32), LANES)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *operands)

    return generate


def _define_operator(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=["contract"])

    for function in operators:
        type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for kinds in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
            lower_builtin(function, *kinds)(_lanewise(emit))


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub)
_define_operator("fmul", operator.mul)
_define_operator("fdiv", operator.truediv)


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _lanes(number), _lanewise(lambda builder, x: x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _lanes(x), _lanewise(lambda b, x: call(b, f"llvm.sqrt.v{LANES}f32", _FLOATS, x))


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    return _lanes(x, y), _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    return _lanes(x, y), _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


def _across(name: str, *start: Any) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        function = f"llvm.vector.reduce.{name}.v{LANES}f32"
        return call(builder, function, ir.FloatType(), *start, x, fastmath=["nnan", "reassoc"])

    return _lanewise(emit)


@intrinsic
def total_of(_: Any, x: Any) -> Any:
    """The sum of the lanes."""
    return types.float32(x), _across("fadd", ir.FloatType()(0))


@intrinsic
def greatest_of(_: Any, x: Any) -> Any:
    return types.float32(x), _across("fmax")


@intrinsic
def lanes_not_below(_: Any, x: Any, y: Any) -> Any:
    """An integer with a bit for each lane, which is set unless x < y."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered(">=", x, y), ir.IntType(LANES))
        return builder.zext(bits, cgutils.intp_t)

    return types.intp(x, y), _lanewise(emit)


@intrinsic
def swap_pairs(_: Any, x: Any) -> Any:
    """Lanes 1, 0, 3, 2 and so on."""
    order = _INTS([lane ^ 1 for lane in range(LANES)])
    return _lanes(x), _lanewise(lambda builder, x: builder.shuffle_vector(x, x, order))


@intrinsic
def pair(_: Any, first: Any, second: Any) -> Any:
    """Round two values to int16, and hold both in the 32 bits of each lane."""

    def emit(builder: Any, *values: Any) -> Any:
        low, high = (
            builder.bitcast(builder.fadd(value, _FLOATS(ROUNDER), flags=["contract"]), _INTS)
            for value in values
        )
        both = builder.or_(builder.and_(low, _INTS(0xFFFF)), builder.shl(high, _INTS(16)))
        return builder.bitcast(both, _FLOATS)

    return _lanes(first, second), _lanewise(emit)


@intrinsic
def _scale_by_power(_: Any, x: Any, rounded: Any) -> Any:
    """x * 2**n, for `rounded` = n + ROUNDER, by adding n to the bits of the exponent."""

    def emit(builder: Any, x: Any, rounded: Any) -> Any:
        exponent = builder.shl(builder.bitcast(rounded, _INTS), _INTS(23))
        return builder.bitcast(builder.add(builder.bitcast(x, _INTS), exponent), _FLOATS)

    return _lanes(x, rounded), _lanewise(emit)


@inline
def exp2(x: Lanes) -> Lanes:
    """2**x, to one part in 10,000, for x between -125 and 125."""
    rounded = x + ROUNDER
    rest = x - (rounded - ROUNDER)
    power = 0.99992807 + rest * (0.69326099 + rest * (0.24261112 + rest * 0.05517167))
    return _scale_by_power(power, rounded)


def _address(
    context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any = _FLOATS
) -> Any:
    assert kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset], inbounds=True), vector.as_pointer())


def _channel(context: Any, builder: Any, kind: Any, batch: Any, channel: Any) -> Any:
    return _address(context, builder, kind, batch, builder.mul(channel, channel.type(LANES)))


@intrinsic
def get(_: Any, batch: Any, channel: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_channel(context, builder, batch, *values), align=4)

    return _lanes(batch, types.intp), generate


@intrinsic
def get_from(_: Any, array: Any, offset: Any) -> Any:
    """The LANES values from any offset into an array's flat data."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def get_bytes(_: Any, array: Any, offset: Any) -> Any:
    """`get_from`, for an array of unsigned bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], _BYTES)
        return builder.uitofp(builder.load(address, align=1), _FLOATS)

    return _lanes(array, types.intp), generate


@intrinsic
def get_spread(_: Any, array: Any, offset: Any) -> Any:
    """The value at an offset into an array's flat data, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return splat(builder, builder.load(element(context, builder, array, *values)), LANES)

    return _lanes(array, types.intp), generate


@intrinsic
def put(_: Any, batch: Any, channel: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _channel(context, builder, batch, *values[:2]), align=4)

    return types.void(batch, types.intp, _lanes), generate


@intrinsic
def put_at(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Store LANES values from any offset into an array's flat data."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def put_bytes(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Round LANES values, and store their lowest bytes from an offset into an array of bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        levels = builder.bitcast(builder.fadd(values[2], _FLOATS(ROUNDER)), _INTS)
        address = _address(context, builder, array, values[0], values[1], _BYTES)
        builder.store(builder.trunc(levels, _BYTES), address, align=1)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def put_in_words(_: Any, array: Any, offset: Any, place: Any, value: Any) -> Any:
    """As `put_bytes`, but each takes only byte number `place` of a word of four."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        levels = builder.bitcast(builder.fadd(values[3], _FLOATS(ROUNDER)), _INTS)
        address = _address(context, builder, array, values[0], values[1], _INTS)
        shift = splat(builder, builder.mul(builder.trunc(values[2], _I32), _I32(8)), LANES)
        others = builder.not_(builder.shl(_INTS(255), shift))
        kept = builder.and_(builder.load(address, align=4), others)
        new = builder.shl(builder.and_(levels, _INTS(255)), shift)
        builder.store(builder.or_(kept, new), address, align=4)

    return types.void(array, types.intp, types.intp, _lanes), generate


def _batch(context: Any, builder: Any, data: Any, channels: Any) -> Any:
    from numba.np.arrayobj import populate_array  # Slow to import, and needed only to compile.

    batch = context.make_array(_BATCH)(context, builder)
    populate_array(
        batch,
        data=builder.bitcast(data, ir.FloatType().as_pointer()),
        shape=[channels, cgutils.intp_t(LANES)],
        strides=[cgutils.intp_t(4 * LANES), cgutils.intp_t(4)],
        itemsize=4,
        meminfo=None,
    )
    return batch._getvalue()


@intrinsic(prefer_literal=True)
def scratch(_: Any, channels: Any) -> Any:
    """An uninitialised batch of a constant size on the stack, where no other thread can see it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = cgutils.alloca_once(builder, _FLOATS, size=channels.literal_value)
        memory.align = _CACHE_LINE
        return _batch(context, builder, memory, cgutils.intp_t(channels.literal_value))

    return (_BATCH(channels), generate) if isinstance(channels, types.IntegerLiteral) else None


@intrinsic
def at(_: Any, ring: Any, number: Any) -> Any:
    """`ring[number % len(ring)]`, for a ring of batches and a number that is not negative."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = context.make_array(ring)(context, builder, values[0]).shape
        length, channels, _ = cgutils.unpack_tuple(builder, shape)
        first = builder.mul(builder.urem(values[1], length), channels)
        return _batch(
            context, builder, _channel(context, builder, ring, values[0], first), channels
        )

    return _BATCH(ring, types.intp), generate
