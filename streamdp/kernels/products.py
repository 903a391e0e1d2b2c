"""Integer matrix products, which are most of the networks' work.

One loop serves all of them. Each step takes 32 bits from each of a few *rows*, spreads them over
the lanes, multiplies them with the 32 bits in each lane of a few *vectors*, and adds up in int32.
Those bits are two 16-bit numbers or four bytes. The loop uses the widest instructions that the
processor has, and its sums are exact, so every processor gets the same ones.

The conformer has frames in the lanes and its weights as rows. The second passes often have only a
few frames or hypotheses, so they have weights in the lanes, and those as rows.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from streamdp.kernels.instructions import call, element, emit_prefetch, intrinsic, splat
from streamdp.kernels.lanes import LANES, ROUNDER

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
| FINE | 16 bits, signed | Unsigned bytes |
| COARSE | Signed bytes | Unsigned bytes |
| TWO_BIT | Signed bytes | 0 to 3. Bits 2n and 2n + 1 of a word's bytes are its nth four numbers |
| SHARES | Unsigned bytes | Signed bytes |
"""

_I8, _I16, _I32 = ir.IntType(8), ir.IntType(16), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_I32, LANES)
_SHORTS = ir.VectorType(_I16, 2 * LANES)
_LOW_BITS = _INTS(0x03030303)
_PREFETCH_WORDS = 1024
"""Weights are larger than a core's own cache, so they are asked for this far ahead."""
_FAR_PREFETCH_WORDS = 4096
"""The second pass's often come from main memory, which is quicker into the second cache."""
_index = cgutils.intp_t


class _Emitter:
    """Writes the products in the instructions of the processor that is compiled for."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder
        features = set(context.codegen().magic_tuple()[2].split(","))
        self._has_avx2, self._is_wide = "+avx2" in features, "+avx512bw" in features
        self.has_dot_products = ("+avx512vnni" if self._is_wide else "+avxvnni") in features

    def words(self, kind: Any, array: Any, offset: Any) -> Any:
        """The address of the 32-bit word number `offset` in an array of any type."""
        start = element(self._context, self._builder, kind, array, _index(0))
        return self._builder.gep(self._builder.bitcast(start, _I32.as_pointer()), [offset])

    def load(self, words: Any, offset: Any) -> Any:
        builder = self._builder
        address = builder.bitcast(builder.gep(words, [offset]), _INTS.as_pointer())
        return builder.load(address, align=4)

    def spread(self, words: Any, offset: Any) -> Any:
        return splat(self._builder, self._builder.load(self._builder.gep(words, [offset])), LANES)

    def store(self, total: Any, words: Any, offset: Any) -> None:
        builder = self._builder
        address = builder.bitcast(builder.gep(words, [offset]), _FLOATS.as_pointer())
        builder.store(builder.sitofp(builder.load(total), _FLOATS), address, align=4)

    def new_total(self) -> Any:
        return cgutils.alloca_once_value(self._builder, _INTS(None))

    def groups(self, vectors: int) -> list[range]:
        """Which vectors to take together: with narrow registers, the sums of only one fit."""
        return [range(vectors)] if self._is_wide else [range(v, v + 1) for v in range(vectors)]

    def add_pairs(self, total: Any, a: Any, b: Any) -> None:
        """In each lane, total += a.low * b.low + a.high * b.high, with int16 factors."""
        builder, before = self._builder, self._builder.load(total)
        if self.has_dot_products:
            builder.store(self._dot("vpdpwssd", before, a, b), total)
            return
        a, b = builder.bitcast(a, _SHORTS), builder.bitcast(b, _SHORTS)
        if self._has_avx2:
            name = "avx512.pmaddw.d.512" if self._is_wide else "avx2.pmadd.wd"
            products = self._by_register(name, a, b)
        else:
            lows, highs = (
                builder.mul(*(builder.sext(self._pick(x, part), _INTS) for x in (a, b)))
                for part in (range(0, 2 * LANES, 2), range(1, 2 * LANES, 2))
            )
            products = builder.add(lows, highs)
        builder.store(builder.add(before, products), total)

    def split_bytes(self, words: Any, is_signed: bool) -> tuple[Any, Any]:
        """Each lane's bytes 0 and 2 as a pair, and its bytes 1 and 3."""
        builder, eight = self._builder, _SHORTS(8)
        shorts, down = builder.bitcast(words, _SHORTS), builder.ashr if is_signed else builder.lshr
        even, odd = down(builder.shl(shorts, eight), eight), down(shorts, eight)
        return builder.bitcast(even, _INTS), builder.bitcast(odd, _INTS)

    def factors(self, kind: int, words: Any) -> list[Any]:
        """What is in a vector of a matrix, in parts that each meet one word of a row."""
        builder, fours = self._builder, [words]
        if kind == TWO_BIT:
            fours = [builder.and_(builder.lshr(words, _INTS(n)), _LOW_BITS) for n in (0, 2, 4, 6)]
        if self.has_byte_rows(kind):
            return fours
        return [pair for four in fours for pair in self.split_bytes(four, kind == SHARES)]

    def has_byte_rows(self, kind: int) -> bool:
        return kind != FINE and self.has_dot_products

    def add_products(self, kind: int, total: Any, row: Any, factor: Any) -> None:
        if not self.has_byte_rows(kind):
            return self.add_pairs(total, factor, row)
        unsigned, signed = (row, factor) if kind == SHARES else (factor, row)
        before = self._builder.load(total)
        self._builder.store(self._dot("vpdpbusd", before, unsigned, signed), total)

    def _dot(self, name: str, *operands: Any) -> Any:
        return self._by_register(f"avx512.{name}.{512 if self._is_wide else 256}", *operands)

    def _by_register(self, name: str, *operands: Any) -> Any:
        name, builder = f"llvm.x86.{name}", self._builder
        if self._is_wide:
            return call(builder, name, _INTS, *operands)
        count, half = operands[0].type.count, ir.VectorType(_I32, LANES // 2)
        low, high = (
            call(builder, name, half, *(self._pick(x, part) for x in operands))
            for part in (range(count // 2), range(count // 2, count))
        )
        return builder.shuffle_vector(low, high, _order(range(LANES)))

    def _pick(self, x: Any, lanes: Sequence[int]) -> Any:
        return self._builder.shuffle_vector(x, x, _order(lanes))


def _order(lanes: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes))


def _affine(builder: Any, x: Any, factor: int, offset: Any = 0) -> Any:
    offset = _index(offset) if isinstance(offset, int) else offset
    return builder.add(builder.mul(x, _index(factor)), offset)


@intrinsic
def multiply_tile(_: Any, weights: Any, offset: Any, pairs: Any, out: Any, row: Any) -> Any:
    """Put the products of TILE rows of weights and a batch of pairs into `out`, from `row` on.

    The rows are stored as int16 [len(pairs), TILE, 2], from `offset` into the flat `weights`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit = _Emitter(context, builder)
        rows = emit.words(weights, values[0], builder.ashr(values[1], _index(1)))
        batch = emit.words(pairs, values[2], _index(0))
        shape = context.make_array(pairs)(context, builder, values[2]).shape
        totals = [emit.new_total() for _ in range(TILE)]
        with cgutils.for_range(builder, builder.extract_value(shape, 0)) as loop:
            ahead = _affine(builder, loop.index, TILE, _PREFETCH_WORDS)
            emit_prefetch(builder, builder.gep(rows, [ahead]))
            x = emit.load(batch, _affine(builder, loop.index, LANES))
            for number, total in enumerate(totals):
                weight = emit.spread(rows, _affine(builder, loop.index, TILE, number))
                emit.add_pairs(total, x, weight)
        results = emit.words(out, values[3], _affine(builder, values[4], LANES))
        for number, total in enumerate(totals):
            emit.store(total, results, _index(number * LANES))

    return types.void(weights, types.intp, pairs, out, types.intp), generate


@intrinsic(prefer_literal=True)
def put_levels(_: Any, kind: Any, row: Any, offset: Any, value: Any) -> Any:
    """Round LANES numbers, and store them as `multiply_rows` reads a row's from `offset` on."""
    if not isinstance(kind, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit = _Emitter(context, builder)
        levels = builder.bitcast(builder.fadd(values[3], _FLOATS(ROUNDER)), _INTS)
        size = _I8 if emit.has_byte_rows(kind.literal_value) else _I16
        if size == _I16:
            like_split = [four + at for four in range(0, LANES, 4) for at in (0, 2, 1, 3)]
            levels = builder.shuffle_vector(levels, levels, _order(like_split))
        levels = builder.trunc(levels, ir.VectorType(size, LANES))
        start = builder.bitcast(emit.words(row, values[1], _index(0)), size.as_pointer())
        address = builder.bitcast(builder.gep(start, [values[2]]), levels.type.as_pointer())
        builder.store(levels, address, align=4)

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
        _emit_rows(context, builder, signature.args, values, ROWS, vectors.literal_value, far)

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
    """As `multiply_rows`, for `height` rows and PANEL columns, which fill 32 registers.

    It fetches the matrix from its byte `ahead` on, by `pace` bytes for each vector that it reads.
    So the rows that share a panel can share the fetching of the next.
    """
    if not all(isinstance(constant, types.IntegerLiteral) for constant in (kind, height)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        shape = height.literal_value, PANEL // LANES
        _emit_rows(context, builder, signature.args, values, *shape, values[7:])

    word = types.intp
    return types.void(kind, height, rows, matrix, word, word, out, word, word), generate


def _emit_rows(
    context: Any, builder: Any, kinds: Any, values: Any, height: int, width: int, fetched: Any
) -> None:
    """The loop of both, which have the same first seven arguments."""
    emit, kind, (ahead, pace) = _Emitter(context, builder), kinds[0].literal_value, fetched

    def starts(argument: int) -> list[Any]:
        own, parts = kinds[argument], cgutils.unpack_tuple(builder, values[argument])
        word, stride = (context.cast(builder, parts[i], own[i], types.intp) for i in (1, 2))
        offsets = (_affine(builder, stride, number, word) for number in range(height))
        return [emit.words(own[0], parts[0], offset) for offset in offsets]

    inputs, results = starts(2), starts(6)
    columns = emit.words(kinds[3], values[3], values[4])
    matrix_bytes = builder.bitcast(emit.words(kinds[3], values[3], _index(0)), _I8.as_pointer())
    for group in emit.groups(width):
        totals = {(row, vector): emit.new_total() for row in range(height) for vector in group}
        with cgutils.for_range(builder, values[5]) as loop:
            parts = {}
            for vector in group:
                number = _affine(builder, loop.index, width, vector)
                byte = builder.add(ahead, builder.mul(number, pace))
                emit_prefetch(builder, builder.gep(matrix_bytes, [byte]), cache=2)
                words = emit.load(columns, _affine(builder, number, LANES))
                parts[vector] = emit.factors(kind, words)
            for part in range(count := len(parts[group[0]])):
                word = _affine(builder, loop.index, count, part)
                for row in range(height):
                    x = emit.spread(inputs[row], word)
                    for vector in group:
                        emit.add_products(kind, totals[row, vector], x, parts[vector][part])
        for (row, vector), total in totals.items():
            emit.store(total, results[row], _index(vector * LANES))
