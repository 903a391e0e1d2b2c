"""The instructions with which each processor takes one step of an integer matrix product.

A step multiplies a few numbers of a row with as many of each column in a *strip* of a matrix. A
column has its numbers for that step in one 32-bit word. `products.py` has the loop around it.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from streamdp.kernels.instructions import call, splat
from streamdp.kernels.processor import Processor

_I8, _I16, _I32, _I64 = map(ir.IntType, (8, 16, 32, 64))
_Vector = ir.VectorType


class Factors(NamedTuple):
    row_bits: int
    matrix_bits: int
    is_row_signed: bool = True
    """A matrix of bytes is signed only if the rows are not."""

    @property
    def parts(self) -> int:
        """How many groups of up to four numbers a word of the matrix holds."""
        return 4 if self.matrix_bits == 2 else 1


def multiplier(builder: Any, processor: Processor, factors: Factors) -> "Multiplier":
    """The quickest whose sums are exact."""
    way: type[Multiplier]
    if processor.is_arm and "+dotprod" in processor.features and factors.matrix_bits < 16:
        way = _ArmBytes
    elif processor.is_arm:
        way = _OldArmBytes if factors.row_bits == 8 and factors.is_row_signed else _ArmShorts
    elif factors.matrix_bits == 16:
        way = _Shorts
    else:
        way = _X86Bytes if factors.row_bits == 8 and _has_vnni(processor) else _WidenedBytes
    return way(builder, processor, factors)


def opaque(builder: Any, value: Any, register: str, in_order: bool = False) -> Any:
    """The same value, in a `register` of some class, with its origin hidden from the optimiser.

    With `in_order`, the optimiser moves no other instruction past this point either.
    """
    kind = ir.FunctionType(value.type, [value.type])
    return builder.asm(kind, "", f"={register},0", [value], side_effect=in_order)


def _has_vnni(processor: Processor) -> bool:
    has = processor.features
    return ("+avx512vnni" if "+avx512bw" in has else "+avxvnni") in has


class Multiplier:
    """One way to take a step. Its methods emit instructions, and return their results."""

    sums = 1
    """The registers that hold the sums of one row and one strip."""
    held = 1
    """The registers that hold a strip's numbers while the rows pass."""
    spare = 2
    """The registers for a row's numbers, constants, and products that are yet to be added."""
    level = _I16
    """The room that a number of a row takes."""

    def __init__(self, builder: Any, processor: Processor, factors: Factors) -> None:
        self._builder, self._processor, self._factors = builder, processor, factors
        is_wide = "+avx512bw" in processor.features
        self._lanes = 16 if is_wide else 8 if "+avx2" in processor.features else 4
        self._registers = 32 if is_wide or processor.is_arm else 16
        self._ints = _Vector(_I32, self._lanes)

    @property
    def columns(self) -> int:
        """How many columns a strip has."""
        return self._lanes

    def most_strips(self, rows: int) -> int:
        """How many can be taken together without running out of registers."""
        held = self.held * min(self._factors.parts, 2)  # The words stay beside their current part.
        return max((self._registers - self.spare) // (rows * self.sums + held), 1)

    def stored(self, levels: Any) -> Any:
        """A vector of a row's numbers, from int32 to the form that `row` reads."""
        return self._builder.trunc(levels, _Vector(self.level, levels.type.count))

    def first_sums(self, row: Any, steps: Any) -> list[Any]:
        """What the sums of a row start from."""
        return [self._ints(None)] * self.sums

    def strip(self, words: Any) -> Iterable[Any]:
        """Load a step of a strip, in parts."""
        return self._parts(self._load(words, self._ints))

    def row(self, words: Any, part: Any) -> Any:
        """Load the numbers of a row that meet one part of a strip."""
        return splat(self._builder, self._load(words, _I32, part), self._lanes)

    def add(self, sums: list[Any], row: Any, part: Any) -> list[Any]:
        raise NotImplementedError

    def total(self, sums: list[Any]) -> Any:
        """One int32 for each column."""
        return sums[0]

    def _load(self, words: Any, kind: Any, index: Any = None) -> Any:
        address = self._builder.bitcast(words, kind.as_pointer())
        return self._builder.load(self._builder.gep(address, [index or _I32(0)]), align=4)

    def _parts(self, x: Any) -> Iterable[Any]:
        """Each is worked out when it is asked for, so that it holds a register only briefly."""
        if self._factors.matrix_bits != 2:
            return [x]
        builder, low_bits = self._builder, x.type(0x03030303 if x.type.element == _I32 else 3)
        return (builder.and_(builder.lshr(x, x.type(n)), low_bits) for n in (0, 2, 4, 6))

    def _widened(self, numbers: Any) -> Any:
        widen = self._builder.zext if self._factors.is_row_signed else self._builder.sext
        return widen(numbers, _Vector(_I16, numbers.type.count))

    def _pick(self, lanes: Iterable[int], x: Any, y: Any = None) -> Any:
        order = list(lanes)
        return self._builder.shuffle_vector(x, y or x, _Vector(_I32, len(order))(order))


class _Shorts(Multiplier):
    """16-bit factors, a pair in each lane, on x86 and on processors that we know nothing of."""

    def add(self, sums: list[Any], row: Any, part: Any) -> list[Any]:
        return [self._add_pairs(sums[0], part, row)]

    def _add_pairs(self, total: Any, a: Any, b: Any) -> Any:
        builder, ints, count = self._builder, self._ints, 2 * self._lanes
        if _has_vnni(self._processor):
            name = f"llvm.x86.avx512.vpdpwssd.{32 * self._lanes}"
            return call(builder, name, ints, total, *(builder.bitcast(x, ints) for x in (a, b)))
        a, b = (builder.bitcast(x, _Vector(_I16, count)) for x in (a, b))
        if name := {8: "avx2.pmadd.wd", 16: "avx512.pmaddw.d.512"}.get(self._lanes, ""):
            return builder.add(total, call(builder, f"llvm.x86.{name}", ints, a, b))
        lows, highs = (
            builder.mul(*(builder.sext(self._pick(half, x), ints) for x in (a, b)))
            for half in (range(0, count, 2), range(1, count, 2))
        )
        return builder.add(total, builder.add(lows, highs))


class _WidenedBytes(_Shorts):
    """The matrix's bytes become 16 bits as they are loaded, so a column takes two lanes.

    AVX2 can also multiply bytes, but it clips the sum of each two products to 16 bits.
    """

    sums = held = 2

    def strip(self, words: Any) -> Iterable[Any]:
        half = _Vector(_I8, 2 * self._lanes)
        halves = [self._widened(self._load(words, half, _I32(number))) for number in (0, 1)]
        return zip(*map(self._parts, map(self._pinned, halves)), strict=True)

    def row(self, words: Any, part: Any) -> Any:
        return splat(self._builder, self._load(words, _I64, part), self._lanes // 2)

    def add(self, sums: list[Any], row: Any, part: Any) -> list[Any]:
        pairs = zip(sums, part, strict=True)
        return [self._pinned(self._add_pairs(total, half, row)) for total, half in pairs]

    def total(self, sums: list[Any]) -> Any:
        return self._builder.add(*(self._pick(range(n, 2 * self._lanes, 2), *sums) for n in (0, 1)))

    def _pinned(self, x: Any) -> Any:
        """Left alone, LLVM widens each of four parts, and holds all their products at once."""
        is_needed = self._factors.parts > 1 and self._lanes > 4
        return opaque(self._builder, x, "v", in_order=True) if is_needed else x


class _X86Bytes(Multiplier):
    level = _I8

    def add(self, sums: list[Any], row: Any, part: Any) -> list[Any]:
        unsigned, signed = (part, row) if self._factors.is_row_signed else (row, part)
        name = f"llvm.x86.avx512.vpdpbusd.{32 * self._lanes}"
        return [call(self._builder, name, self._ints, sums[0], unsigned, signed)]


class _Arm(Multiplier):
    spare = 4

    def _neon(self, name: str, result: Any, *operands: Any) -> Any:
        return call(self._builder, f"llvm.aarch64.neon.{name}", result, *operands)

    def _in_first_lanes(self, words: Any, count: int, index: Any) -> Any:
        """Load one word or two, for instructions that take a factor from one lane.

        LLVM would rather spread them as it loads them, which takes a turn of a vector unit.
        """
        builder, kind = self._builder, ir.FloatType() if count == 1 else ir.DoubleType()
        empty = _Vector(kind, 4 // count)(ir.Undefined)
        whole = builder.insert_element(empty, self._load(words, kind, index), _I32(0))
        return opaque(builder, builder.bitcast(whole, self._ints), "w", self._factors.parts > 1)


class _ArmShorts(_Arm):
    """Widening multiply-adds, each of one number of a row and that of four columns."""

    sums, columns = 2, 8

    def __init__(self, builder: Any, processor: Processor, factors: Factors) -> None:
        super().__init__(builder, processor, factors)
        self.held = self._in_word = 32 // factors.matrix_bits

    def strip(self, words: Any) -> Iterable[Any]:
        count = self._in_word * self.columns
        both = self._load(words, _Vector(ir.IntType(self._factors.matrix_bits), count))
        apart = [self._pick(range(n, count, self._in_word), both) for n in range(self._in_word)]
        return [apart if self._in_word == 2 else [*map(self._widened, apart)]]

    def row(self, words: Any, part: Any) -> Any:
        numbers = self._in_first_lanes(words, self._in_word // 2, part)
        return self._builder.bitcast(numbers, _Vector(_I16, 8))

    def add(self, sums: list[Any], row: Any, part: Any) -> list[Any]:
        builder, sums = self._builder, list(sums)
        for number, columns in enumerate(part):
            for half in 0, 1:
                four = self._pick(range(4 * half, 4 * half + 4), columns)
                product = self._neon("smull.v4i32", self._ints, four, self._pick([number] * 4, row))
                sums[half] = builder.add(sums[half], product)
        return sums

    def total(self, sums: list[Any]) -> Any:
        return self._pick(range(self.columns), *sums)


class _ArmBytes(_Arm):
    """Dot products of four bytes. A number of 16 bits is two signed bytes, with a sum for each.

    Without i8mm, both factors must be signed or both unsigned. The top bit of the matrix's bytes is
    then flipped, which moves them by 128, and the sums start from what makes up for that.
    """

    _BYTES = _Vector(_I8, 16)
    _TOP_BITS = _BYTES(-128)

    def __init__(self, builder: Any, processor: Processor, factors: Factors) -> None:
        super().__init__(builder, processor, factors)
        self.sums, self.level = factors.row_bits // 8, ir.IntType(factors.row_bits)
        self._is_mixed = factors.matrix_bits == 8 and "+i8mm" in processor.features
        self._is_flipped = factors.matrix_bits == 8 and not self._is_mixed

    def stored(self, levels: Any) -> Any:
        if self.sums == 1:
            return super().stored(levels)
        builder, kind, count = self._builder, levels.type, levels.type.count
        highs = builder.ashr(builder.add(levels, kind(128)), kind(8))
        order = [
            half + at + n for at in range(0, count, 4) for half in (0, count) for n in range(4)
        ]
        return self._pick(order, *(builder.trunc(x, _Vector(_I8, count)) for x in (levels, highs)))

    def first_sums(self, row: Any, steps: Any) -> list[Any]:
        if not self._is_flipped:
            return super().first_sums(row, steps)
        builder, word = self._builder, steps.type
        count = builder.mul(steps, word(self.sums))
        whole = builder.and_(count, word(-4))
        moved = cgutils.alloca_once_value(builder, self._ints(None))
        with cgutils.for_range_slice(builder, word(0), whole, word(4)) as (at, _):
            numbers = self._load(builder.gep(row, [at]), self._BYTES)
            builder.store(self._dot(builder.load(moved), numbers, self._TOP_BITS), moved)
        with cgutils.for_range_slice(builder, whole, count, word(1)) as (at, _):
            last = self._load(row, _I32, at)
            last = builder.insert_element(self._ints(None), last, builder.and_(at, word(3)))
            numbers = builder.bitcast(last, self._BYTES)
            builder.store(self._dot(builder.load(moved), numbers, self._TOP_BITS), moved)
        lanes, firsts = builder.load(moved), [self._ints(None)] * self.sums
        for n in range(4):
            firsts[n % self.sums] = builder.sub(firsts[n % self.sums], self._pick([n] * 4, lanes))
        return firsts

    def strip(self, words: Any) -> Iterable[Any]:
        numbers = self._load(words, self._BYTES)
        if self._is_flipped:
            numbers = self._builder.xor(numbers, self._TOP_BITS)
        return self._parts(numbers)

    def row(self, words: Any, part: Any) -> Any:
        both = self._in_first_lanes(words, self.sums, part)
        spread = (self._pick([n] * 4, both) for n in range(self.sums))
        return [self._builder.bitcast(x, self._BYTES) for x in spread]

    def add(self, sums: list[Any], row: Any, part: Any) -> list[Any]:
        return [self._dot(total, four, part) for total, four in zip(sums, row, strict=True)]

    def total(self, sums: list[Any]) -> Any:
        if self.sums == 1:
            return sums[0]
        return self._builder.add(sums[0], self._builder.shl(sums[1], self._ints(8)))

    def _dot(self, total: Any, row: Any, columns: Any) -> Any:
        is_signed = self._factors.is_row_signed
        if self._is_mixed:
            pair = (columns, row) if is_signed else (row, columns)
            return self._neon("usdot.v4i32.v16i8", self._ints, total, *pair)
        name = "sdot" if is_signed else "udot"
        return self._neon(f"{name}.v4i32.v16i8", self._ints, total, columns, row)


class _OldArmBytes(_ArmBytes):
    """Signed bytes without dot products, with half the multiplications of `_ArmShorts`."""

    spare = 10

    def row(self, words: Any, part: Any) -> Any:
        spread = self._builder.bitcast(Multiplier.row(self, words, part), self._BYTES)
        return [opaque(self._builder, spread, "w", in_order=True)]

    def _dot(self, total: Any, row: Any, columns: Any) -> Any:
        """No number of a row is -128, so the sum of two products fits 16 bits."""
        shorts = _Vector(_I16, 8)
        low, high = (
            self._neon("smull.v8i16", shorts, self._pick(half, columns), self._pick(half, row))
            for half in (range(8), range(8, 16))
        )
        pairs = self._neon("addp.v8i16", shorts, low, high)
        total = self._builder.add(total, self._neon("saddlp.v4i32.v8i16", self._ints, pairs))
        return opaque(self._builder, total, "w")
