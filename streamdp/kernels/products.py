"""Integer matrix products, which are most of the networks' work.

One loop serves all of them. Each step takes a few numbers from each of a few *rows*, multiplies
them with the 32 bits in each lane of a few *vectors*, and adds up in int32. Those bits are two
16-bit numbers or four bytes. The loop uses the best instructions that the processor has
(`multipliers.py`), and its sums are exact, so every processor gets the same ones.

The conformer has frames in the lanes and its weights as rows. The second passes often have only a
few frames or hypotheses, so they have weights in the lanes, and those as rows.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from streamdp.kernels.instructions import element, emit_prefetch, intrinsic
from streamdp.kernels.lanes import LANES, ROUNDER
from streamdp.kernels.multipliers import Factors, multiplier, opaque
from streamdp.kernels.processor import Processor, compiled_for

TILE = 6
"""Rows that `multiply_tile` takes at once. Their sums fill three quarters of AVX2's registers."""
ROWS = 4
"""Rows that `multiply_rows` takes at once."""
PANEL = 4 * LANES
"""Columns that `multiply_panel` takes at once."""
FINE, COARSE, TWO_BIT, SHARES = range(4)
"""What `multiply_rows` multiplies.

| Kind | A row's numbers | The matrix's |
|---|---|---|
| FINE | -16,383 to 16,383 | Unsigned bytes |
| COARSE | -127 to 127 | Unsigned bytes |
| TWO_BIT | -127 to 127 | 0 to 3. Bits 2n and 2n + 1 of a word's bytes are its nth four numbers |
| SHARES | 0 to 255 | Signed bytes |
"""
FACTORS = {
    FINE: Factors(16, 8),
    COARSE: Factors(8, 8),
    TWO_BIT: Factors(8, 2),
    SHARES: Factors(8, 8, is_row_signed=False),
}

_I8, _I32 = ir.IntType(8), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_I32, LANES)
_PREFETCH_WORDS = 1024
"""Weights are larger than a core's own cache, so they are asked for this far ahead."""
_FAR_PREFETCH_WORDS = 4096
"""The second pass's often come from main memory, which is quicker into the second cache."""
_index = cgutils.intp_t


class Loop(NamedTuple):
    """What is known of a product when it is compiled."""

    factors: Factors
    height: int
    vectors: int
    pitch: int = 1
    """With rows that are stored among one another, how many there are."""
    cache: int = 2
    """The one to fetch into."""


TILE_LOOP = Loop(Factors(16, 16), TILE, 1, pitch=TILE, cache=1)


def define_loop(module: Any, processor: Processor, loop: Loop) -> Any:
    """A function of the rows and their stride, the results and theirs, the matrix and its steps,
    and the address to fetch from and its pace. Strides are in words."""
    kind = ir.FunctionType(ir.VoidType(), [_I32.as_pointer(), _index] * 4)
    function = ir.Function(module, kind, module.get_unique_name("multiply"))
    function.linkage = "internal"
    # ARM's dot products may be allowed in this function alone, so there it must stay apart.
    function.attributes.add("noinline" if processor.is_arm else "alwaysinline")
    if processor.is_arm:  # llvmlite's own `add` takes no attribute that has a value.
        set.add(function.attributes, f'"target-features"="{",".join(processor.features)}"')
    builder = ir.IRBuilder(function.append_basic_block())
    _emit_loop(builder, processor, loop, *function.args)
    builder.ret_void()
    return function


def _emit_loop(builder: Any, processor: Processor, loop: Loop, *arguments: Any) -> None:
    """It passes over the matrix once for each *block* of as many strips as fit the registers."""
    rows, row_stride, out, out_stride, matrix, steps, ahead, pace = arguments
    emit, width = multiplier(builder, processor, loop.factors), loop.vectors * LANES
    most = emit.most_strips(loop.height) * emit.columns
    block = max(n for n in range(emit.columns, most + 1, emit.columns) if width % n == 0)
    strips, floats = range(0, block, emit.columns), ir.VectorType(ir.FloatType(), emit.columns)
    inputs = [builder.gep(rows, [_affine(builder, row_stride, n)]) for n in range(loop.height)]
    if loop.pitch == 1 and block < width:  # LLVM would work each out from the last, at every step.
        inputs = [opaque(builder, row, "r") for row in inputs]
    firsts = [emit.first_sums(row, steps) for row in inputs]
    ahead = builder.bitcast(ahead, _I8.as_pointer())
    with cgutils.for_range_slice(builder, _index(0), _index(width), _index(block)) as (left, _):
        sums = {
            (row, strip): [cgutils.alloca_once_value(builder, x) for x in firsts[row]]
            for row in range(loop.height)
            for strip in strips
        }
        with cgutils.for_range(builder, steps) as step:
            for column in range(0, block, LANES):
                vector = builder.udiv(_affine(builder, left, 1, column), _index(LANES))
                byte = builder.mul(_affine(builder, step.index, loop.vectors, vector), pace)
                emit_prefetch(builder, builder.gep(ahead, [byte]), loop.cache)
            words = builder.gep(matrix, [_affine(builder, step.index, width, left)])
            loaded = [emit.strip(builder.gep(words, [_index(strip)])) for strip in strips]
            for number, parts in enumerate(zip(*loaded, strict=True)):
                place = _affine(builder, step.index, loop.factors.parts * loop.pitch, number)
                for row, start in enumerate(inputs):
                    x = emit.row(start, place)
                    for strip, part in zip(strips, parts, strict=True):
                        own = sums[row, strip]
                        new = emit.add([*map(builder.load, own)], x, part)
                        for value, register in zip(new, own, strict=True):
                            builder.store(value, register)
        for (row, strip), own in sums.items():
            total = builder.sitofp(emit.total([*map(builder.load, own)]), floats)
            address = builder.gep(out, [_affine(builder, out_stride, row, left)])
            address = builder.bitcast(builder.gep(address, [_index(strip)]), floats.as_pointer())
            builder.store(total, address, align=4)


def _words(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """The address of the 32-bit word number `offset` in an array of any type."""
    start = element(context, builder, kind, array, _index(0))
    return builder.gep(builder.bitcast(start, _I32.as_pointer()), [offset])


def _affine(builder: Any, x: Any, factor: int, offset: Any = 0) -> Any:
    offset = _index(offset) if isinstance(offset, int) else offset
    return builder.add(builder.mul(x, _index(factor)), offset)


@intrinsic
def multiply_tile(_: Any, weights: Any, offset: Any, pairs: Any, out: Any, row: Any) -> Any:
    """Put the products of TILE rows of weights and a batch of pairs into `out`, from `row` on.

    The rows are stored as int16 [len(pairs), TILE, 2], from `offset` into the flat `weights`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _words(context, builder, weights, values[0], builder.ashr(values[1], _index(1)))
        results = _words(context, builder, out, values[3], _affine(builder, values[4], LANES))
        batch = _words(context, builder, pairs, values[2], _index(0))
        shape = context.make_array(pairs)(context, builder, values[2]).shape
        arguments = [rows, _index(1), results, _index(LANES)]
        arguments += [batch, builder.extract_value(shape, 0)]
        arguments += [builder.gep(rows, [_index(_PREFETCH_WORDS)]), _index(4 * TILE)]
        builder.call(define_loop(builder.module, compiled_for(context), TILE_LOOP), arguments)

    return types.void(weights, types.intp, pairs, out, types.intp), generate


@intrinsic(prefer_literal=True)
def put_levels(_: Any, kind: Any, row: Any, offset: Any, value: Any) -> Any:
    """Round LANES numbers, and store them as `multiply_rows` reads a row's from `offset` on."""
    if not isinstance(kind, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit = multiplier(builder, compiled_for(context), FACTORS[kind.literal_value])
        levels = emit.stored(builder.bitcast(builder.fadd(values[3], _FLOATS(ROUNDER)), _INTS))
        start = _words(context, builder, row, values[1], _index(0))
        address = builder.gep(builder.bitcast(start, emit.level.as_pointer()), [values[2]])
        builder.store(levels, builder.bitcast(address, levels.type.as_pointer()), align=4)

    return types.void(kind, row, types.intp, value), generate


@intrinsic(prefer_literal=True)
def multiply_rows(
    _: Any, kind: Any, vectors: Any, rows: Any, matrix: Any, first: Any, steps: Any, out: Any
) -> Any:
    """Multiply ROWS rows by `vectors` * LANES columns of a matrix.

    `rows` and `out` are each (an array, the first row's word in it, the words from row to row).
    From its word `first`, `matrix` is [steps, vectors, LANES] of words. `kind` and `vectors` are
    constants.
    """
    if not all(isinstance(constant, types.IntegerLiteral) for constant in (kind, vectors)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        far = _affine(builder, values[4], 4, 4 * _FAR_PREFETCH_WORDS), _index(4 * LANES)
        _call_loop(context, builder, signature.args, values, ROWS, vectors.literal_value, far)

    return types.void(kind, vectors, rows, matrix, types.intp, types.intp, out), generate


@intrinsic(prefer_literal=True)
def multiply_panel(
    _: Any,
    kind: Any,
    height: Any,
    rows: Any,
    matrix: Any,
    first: Any,
    steps: Any,
    out: Any,
    ahead: Any,
    pace: Any,
) -> Any:
    """As `multiply_rows`, for `height` rows and PANEL columns.

    It fetches the matrix from its byte `ahead` on, by `pace` bytes for each vector that it reads.
    So the rows that share a panel can share the fetching of the next.
    """
    if not all(isinstance(constant, types.IntegerLiteral) for constant in (kind, height)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        shape = height.literal_value, PANEL // LANES
        _call_loop(context, builder, signature.args, values, *shape, values[7:])

    word = types.intp
    return types.void(kind, height, rows, matrix, word, word, out, word, word), generate


def _call_loop(
    context: Any, builder: Any, kinds: Any, values: Any, height: int, width: int, fetched: Any
) -> None:
    """Emit the call for `multiply_rows` or `multiply_panel`, which share seven arguments."""
    arguments = []
    for argument in 2, 6:
        own, parts = kinds[argument], cgutils.unpack_tuple(builder, values[argument])
        word, stride = (context.cast(builder, parts[i], own[i], types.intp) for i in (1, 2))
        arguments += [_words(context, builder, own[0], parts[0], word), stride]
    matrix, (ahead, pace) = _words(context, builder, kinds[3], values[3], _index(0)), fetched
    ahead = builder.gep(builder.bitcast(matrix, _I8.as_pointer()), [ahead])
    arguments += [builder.gep(matrix, [values[4]]), values[5]]
    arguments += [builder.bitcast(ahead, _I32.as_pointer()), pace]
    loop = Loop(FACTORS[kinds[0].literal_value], height, width)
    builder.call(define_loop(builder.module, compiled_for(context), loop), arguments)
