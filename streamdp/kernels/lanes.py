"""A Numba type for sixteen frames at once, so that a kernel reads as if it handled one.

`Lanes` is an LLVM vector of float32 with the arithmetic operators; a number beside it stands for
itself in every lane. LLVM spreads it over whatever vector registers the processor has. A *panel*
is an array [channels, LANES]: `get` and `put` move one channel of it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from streamdp.kernels.compiling import inline
from streamdp.kernels.instructions import call, element, emit_prefetch, intrinsic, splat

LANES = 16
TILE = 6
"""Rows that `multiply_tile` takes at once. Their sums fill three quarters of the registers."""
ROUNDER = 1.5 * 2**23
"""Adding this to a float32 rounds it to an integer, which is left in the lowest bits."""

Lanes = Any

_I16, _I32 = ir.IntType(16), ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_I32, LANES)
_SHORTS = ir.VectorType(_I16, 2 * LANES)
_PANEL = types.float32[:, ::1]
_CACHE_LINE = 64
_PREFETCH_BYTES = 4096


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that no channel of a panel straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_I32, len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)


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


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    assert kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset], inbounds=True), _FLOATS.as_pointer())


def _channel(context: Any, builder: Any, kind: Any, panel: Any, channel: Any) -> Any:
    return _address(context, builder, kind, panel, builder.mul(channel, channel.type(LANES)))


@intrinsic
def get(_: Any, panel: Any, channel: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_channel(context, builder, panel, *values), align=4)

    return _lanes(panel, types.intp), generate


@intrinsic
def get_from(_: Any, array: Any, offset: Any) -> Any:
    """The LANES values from any offset into an array's flat data."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def get_spread(_: Any, array: Any, offset: Any) -> Any:
    """The value at an offset into an array's flat data, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return splat(builder, builder.load(element(context, builder, array, *values)), LANES)

    return _lanes(array, types.intp), generate


@intrinsic
def put(_: Any, panel: Any, channel: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _channel(context, builder, panel, *values[:2]), align=4)

    return types.void(panel, types.intp, _lanes), generate


def _panel(context: Any, builder: Any, data: Any, channels: Any) -> Any:
    panel = context.make_array(_PANEL)(context, builder)
    populate_array(
        panel,
        data=builder.bitcast(data, ir.FloatType().as_pointer()),
        shape=[channels, cgutils.intp_t(LANES)],
        strides=[cgutils.intp_t(4 * LANES), cgutils.intp_t(4)],
        itemsize=4,
        meminfo=None,
    )
    return panel._getvalue()


@intrinsic(prefer_literal=True)
def scratch(_: Any, channels: Any) -> Any:
    """An uninitialised panel of a constant size on the stack, where no other thread can see it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = cgutils.alloca_once(builder, _FLOATS, size=channels.literal_value)
        memory.align = _CACHE_LINE
        return _panel(context, builder, memory, cgutils.intp_t(channels.literal_value))

    return (_PANEL(channels), generate) if isinstance(channels, types.IntegerLiteral) else None


@intrinsic
def at(_: Any, ring: Any, number: Any) -> Any:
    """`ring[number % len(ring)]`, for a ring of panels and a number that is not negative."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = context.make_array(ring)(context, builder, values[0]).shape
        length, channels, _ = cgutils.unpack_tuple(builder, shape)
        first = builder.mul(builder.urem(values[1], length), channels)
        return _panel(
            context, builder, _channel(context, builder, ring, values[0], first), channels
        )

    return _PANEL(ring, types.intp), generate


def _multiply_pairs(context: Any, builder: Any, a: Any, b: Any) -> Any:
    """In each lane, a.low * b.low + a.high * b.high: int16 factors and an int32 sum."""
    a, b = builder.bitcast(a, _SHORTS), builder.bitcast(b, _SHORTS)
    if "+avx2" in context.codegen().magic_tuple()[2]:
        half = ir.VectorType(_I32, LANES // 2)
        low, high = (
            call(
                builder,
                "llvm.x86.avx2.pmadd.wd",
                half,
                *(_shuffle(builder, x, x, part) for x in (a, b)),
            )
            for part in (range(LANES), range(LANES, 2 * LANES))
        )
        return _shuffle(builder, low, high, range(LANES))
    lows, highs = (
        builder.mul(*(builder.sext(_shuffle(builder, x, x, part), _INTS) for x in (a, b)))
        for part in (range(0, 2 * LANES, 2), range(1, 2 * LANES, 2))
    )
    return builder.add(lows, highs)


@intrinsic
def multiply_tile(_: Any, weights: Any, offset: Any, pairs: Any, out: Any, row: Any) -> Any:
    """Put the products of TILE rows of weights and a panel of pairs into `out`, from `row` on.

    The rows are stored as int16 [len(pairs), TILE, 2], from `offset` into the flat `weights`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index = cgutils.intp_t
        words = builder.bitcast(_address(context, builder, weights, *values[:2]), _I32.as_pointer())
        count = builder.extract_value(
            context.make_array(pairs)(context, builder, values[2]).shape, 0
        )
        sums = [cgutils.alloca_once_value(builder, _INTS(None)) for _ in range(TILE)]
        with cgutils.for_range(builder, count) as loop:
            word = builder.gep(words, [builder.mul(loop.index, index(TILE))])
            # The weights are larger than a core's own cache, so ask for them well ahead.
            emit_prefetch(builder, builder.gep(word, [index(_PREFETCH_BYTES // 4)]))
            x = builder.load(_channel(context, builder, pairs, values[2], loop.index), align=4)
            for number, total in enumerate(sums):
                weight = splat(builder, builder.load(builder.gep(word, [index(number)])), LANES)
                product = _multiply_pairs(context, builder, x, weight)
                builder.store(builder.add(builder.load(total), product), total)
        results = _channel(context, builder, out, *values[3:])
        for number, total in enumerate(sums):
            result = builder.sitofp(builder.load(total), _FLOATS)
            builder.store(result, builder.gep(results, [index(number)]), align=4)

    return types.void(weights, types.intp, pairs, out, types.intp), generate
