"""Processor instructions for kernels that Numba has no words for. LLVM makes them portable."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

_WIDTH = 8
_I32 = ir.IntType(32)
_INTS, _FLOATS = ir.VectorType(_I32, _WIDTH), ir.VectorType(ir.FloatType(), _WIDTH)

# Callers leave out an intrinsic's first parameter, which Numba's type hints do not know.
intrinsic: Callable[..., Any] = extending.intrinsic


def call(builder: Any, name: str, result: Any, *arguments: Any, fastmath: Any = ()) -> Any:
    """Emit a call of one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments, fastmath=fastmath)


def emit_prefetch(builder: Any, address: Any, cache: int = 1) -> None:
    """Into the first or the second cache."""
    read, keep, data = map(_I32, (0, 4 - cache, 1))
    address = builder.bitcast(address, cgutils.voidptr_t)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep, data)


def splat(builder: Any, value: Any, width: int) -> Any:
    """Emit a vector with `value` in every lane."""
    single = builder.insert_element(ir.VectorType(value.type, 1)(ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_I32, width)(None))


def element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Emit the address of `array.flat[index]`."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch `array.flat[index]` from memory, and go on. The index may be out of range."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit_prefetch(builder, element(context, builder, array, *values))

    return types.void(array, types.intp), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.intp(types.intp), lambda _, b, signature, values: b.cttz(*values, cgutils.true_bit)


@intrinsic
def two_best(_: Any, scores: Any, wanted: Any) -> Any:
    """The place of the greatest wanted score, that score, and the next greatest; or -inf.

    The scores are float32 without NaN. `wanted` comes from `mask_of`.
    """
    if (scores.dtype, scores.layout, wanted.dtype) != (types.float32, "C", types.int32):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spread = partial(splat, builder, width=_WIDTH)

        def at(argument: int, index: Any, kind: Any) -> Any:
            address = element(context, builder, signature.args[argument], values[argument], index)
            return builder.bitcast(address, kind.as_pointer())

        def pick(a: Any, b: Any, relation: str = ">") -> Any:
            return builder.select(builder.fcmp_ordered(relation, a, b), a, b)

        def greatest(vector: Any) -> Any:
            name = f"llvm.vector.reduce.fmax.v{_WIDTH}f32"
            return call(builder, name, ir.FloatType(), vector, fastmath=["nnan"])

        # Each lane keeps the two best that it has seen, and where the best one's row began.
        nothing = _FLOATS([-float("inf")] * _WIDTH)
        kept = [cgutils.alloca_once_value(builder, x) for x in (nothing, nothing, _INTS(None))]
        count = context.make_array(wanted)(context, builder, values[1]).nitems
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(_WIDTH)) as (row, _):
            mask = builder.icmp_signed("<", builder.load(at(1, row, _INTS), align=4), _INTS(None))
            load = f"llvm.masked.load.v{_WIDTH}f32.p0"
            new = call(builder, load, _FLOATS, at(0, row, _FLOATS), _I32(4), mask, nothing)
            best, second, rows = map(builder.load, kept)
            better, here = builder.fcmp_ordered(">", new, best), spread(builder.trunc(row, _I32))
            builder.store(pick(new, best), kept[0])
            builder.store(pick(pick(new, best, "<"), second), kept[1])
            builder.store(builder.select(better, here, rows), kept[2])
        best, second, rows = map(builder.load, kept)
        top = greatest(best)
        ties = builder.bitcast(builder.fcmp_ordered("==", best, spread(top)), ir.IntType(_WIDTH))
        lane = builder.zext(builder.cttz(ties, cgutils.true_bit), _I32)
        winner = builder.icmp_signed("==", spread(lane), _INTS(list(range(_WIDTH))))
        place = builder.add(builder.extract_element(rows, lane), lane)
        scores = top, greatest(builder.select(winner, second, best))
        results = [builder.zext(place, cgutils.intp_t)]
        results += [builder.fpext(score, ir.DoubleType()) for score in scores]
        return context.make_tuple(builder, signature.return_type, results)

    return types.Tuple((types.intp, types.float64, types.float64))(scores, wanted), generate


def mask_of(wanted: Sequence[bool]) -> NDArray[np.int32]:
    return -np.array([*wanted, *[False] * (-len(wanted) % _WIDTH)], np.int32)
