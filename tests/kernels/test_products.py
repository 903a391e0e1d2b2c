"""The integer products against NumPy's, and the instructions that each processor gets."""

import hashlib
import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest
from llvmlite import binding, ir

from streamdp.kernels.compiling import kernel
from streamdp.kernels.lanes import LANES, get_from
from streamdp.kernels.panels import HEIGHT, ZERO, dense, pack_dense
from streamdp.kernels.processor import Processor
from streamdp.kernels.products import (
    COARSE,
    FACTORS,
    FINE,
    PANEL,
    ROWS,
    SHARES,
    TILE,
    TILE_LOOP,
    TWO_BIT,
    Loop,
    define_loop,
    multiply_rows,
    multiply_tile,
    put_levels,
)
from tests.support import ROOT

VECTORS = 3
RANGES = {
    FINE: ((-16383, 16383), (0, 255)),
    COARSE: ((-127, 127), (0, 255)),
    TWO_BIT: ((-127, 127), (0, 3)),
    SHARES: ((0, 255), (-128, 127)),
}


@kernel
def rows_product(kind, x, levels, matrix, out):
    for row in range(ROWS):
        for at in range(0, x.shape[1], LANES):
            if kind == FINE:
                put_levels(FINE, levels[row], at, get_from(x[row], at))
            elif kind == SHARES:
                put_levels(SHARES, levels[row], at, get_from(x[row], at))
            else:
                put_levels(COARSE, levels[row], at, get_from(x[row], at))
    rows, sums = (levels, 0, levels.shape[1]), (out, 0, out.shape[1])
    if kind == FINE:
        multiply_rows(FINE, VECTORS, rows, matrix, 0, len(matrix), sums)
    elif kind == COARSE:
        multiply_rows(COARSE, VECTORS, rows, matrix, 0, len(matrix), sums)
    elif kind == TWO_BIT:
        multiply_rows(TWO_BIT, VECTORS, rows, matrix, 0, len(matrix), sums)
    else:
        multiply_rows(SHARES, VECTORS, rows, matrix, 0, len(matrix), sums)


@kernel
def tile_product(weights, pairs, out):
    multiply_tile(weights, 0, pairs, out, 0)


def numbers(random, bounds, count, size):
    """The first two rows are all at a bound, where a narrow sum would overflow."""
    x = random.integers(*bounds, (count, size), endpoint=True)
    x[0], x[1] = bounds
    return x


def of_rows(random):
    for kind, (row_bounds, matrix_bounds) in RANGES.items():
        for steps in 1, 2, 3, 4, 9, 70:
            size = steps * (16 if kind == TWO_BIT else 4)
            x = numbers(random, row_bounds, ROWS, -(-size // LANES) * LANES)
            columns = numbers(random, matrix_bounds, VECTORS * LANES, size)
            parts = columns.reshape(len(columns), steps, -1, 4)
            words = sum(parts[:, :, n] << 2 * n for n in range(parts.shape[2]))
            matrix = np.ascontiguousarray(words.swapaxes(0, 1)).astype(np.uint8)
            out = np.empty((ROWS, len(columns)), np.float32)
            rows_product(kind, x.astype(np.float32), np.empty(x.shape, np.float32), matrix, out)
            yield out, (x[:, :size] @ columns.T).astype(np.float32)


def of_tiles(random):
    for size, most in (2, 32767), (14, 12000), (144, 3800):
        weights, x = (numbers(random, (-most, most), count, size) for count in (TILE, LANES))
        rows, pairs = (
            np.ascontiguousarray(each.reshape(len(each), -1, 2).swapaxes(0, 1), np.int16)
            for each in (weights, x)
        )
        out = np.empty((TILE, LANES), np.float32)
        tile_product(rows.ravel(), pairs.view(np.float32)[..., 0], out)
        yield out, (weights @ x.T).astype(np.float32)


def of_panels(random):
    """Each row reaches its greatest level both ways, so that rounding it changes nothing."""
    for is_fine, most, size in (False, 127, 48), (False, 127, 4096), (True, 4095, 2048):
        weights = numbers(random, (-127, 127), 2 * PANEL, size)
        weights[:, 2] = 127
        layer = pack_dense(weights.astype(np.float32))
        for count in 2, 3, 5, 2 * HEIGHT + 1:
            x = numbers(random, (-most, most), count, size)
            x[:, :2] = -most, most
            sums, excess = x @ (weights + ZERO).T, ZERO * x.sum(axis=1, keepdims=True)
            expected = sums.astype(np.float32) - excess.astype(np.float32)
            yield dense(layer, x.astype(np.float32), is_fine=is_fine), expected


def checked_sums():
    """A digest of products that were all found to equal NumPy's."""
    random, digest = np.random.default_rng(0), hashlib.sha256()
    for found, expected in *of_rows(random), *of_tiles(random), *of_panels(random):
        np.testing.assert_array_equal(found, expected)
        digest.update(found.tobytes())
    return digest.hexdigest()


@pytest.mark.parametrize("products", [of_rows, of_tiles, of_panels])
def test_sums_are_exact(products):
    for found, expected in products(np.random.default_rng(1)):
        np.testing.assert_array_equal(found, expected)


def stand_ins():
    """The features of the processors that this one can stand in for."""
    has = binding.get_host_cpu_features() if platform.machine() == "x86_64" else {}
    wide = "+avx2,+avx512f,+avx512bw,+avx512vl,+avx512dq"
    needs = {"+avx2": "avx2", "+avx2,+avxvnni": "avxvnni", wide: "avx512vnni"}
    return ["", *(features for features, needed in needs.items() if has.get(needed))]


@pytest.mark.parametrize("features", stand_ins())
def test_processors_with_fewer_instructions_get_the_same_sums(features):
    code = (
        "from tests.kernels import test_products, test_rows;"
        "test_rows.test_attention_matches_floats(47, 3); print(test_products.checked_sums())"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    theirs = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    assert theirs.decode().strip() == checked_sums()


def innermost(triple, name, features, loop):
    """The assembly of the loop over steps, which is the one that fetches ahead."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    is_arm, target = not triple.startswith("x86"), binding.Target.from_triple(triple)
    # As on a real ARM processor, LLVM's own list has no dot products.
    machine = target.create_target_machine(name, "" if is_arm else features, opt=3)
    module = ir.Module()
    module.triple, module.data_layout = triple, str(machine.target_data)
    define_loop(module, Processor(is_arm, tuple(features.split(","))), loop).linkage = ""
    parsed = binding.parse_assembly(str(module))
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(3))
    passes.getModulePassManager().run(parsed, passes)
    loops = re.findall(r"^(\S+):.*\n((?:\s.*\n)*?.*\s\1\n)", machine.emit_assembly(parsed), re.M)
    return max((body for _, body in loops if re.search("prfm|prefetch", body)), key=len)


LINUX, MACOS, X86 = "aarch64-linux-gnu", "arm64-apple-macos", "x86_64-linux-gnu"
WITH_DOTPROD = "sdot sdot sdot udot smlal"


@pytest.mark.parametrize(
    ("triple", "name", "features", "instructions"),
    [
        (LINUX, "cortex-a72", "+neon", "smlal sadalp sadalp smlal smlal"),
        (LINUX, "generic", "+dotprod", WITH_DOTPROD),
        (MACOS, "apple-m1", "+dotprod", WITH_DOTPROD),
        (LINUX, "neoverse-v1", "+dotprod,+i8mm", "usdot usdot sdot (us|su)dot smlal"),
        (X86, "haswell", "+avx2", "vpmaddwd " * 5),
        (X86, "haswell", "+avx2,+avxvnni", "vpdpwssd vpdpbusd vpdpbusd vpdpbusd vpdpwssd"),
    ],
)
def test_each_loop_has_its_instruction_and_fits_the_registers(triple, name, features, instructions):
    """`instructions` are for the four kinds and for a tile."""
    *by_kind, for_tile = instructions.split()
    loops = {Loop(FACTORS[kind], ROWS, VECTORS): by_kind[kind] for kind in FACTORS}
    loops |= {Loop(FACTORS[kind], HEIGHT, PANEL // LANES): by_kind[kind] for kind in (FINE, COARSE)}
    for loop, instruction in (loops | {TILE_LOOP: for_tile}).items():
        assembly = innermost(triple, name, features, loop)
        assert re.search(rf"\s{instruction}\b", assembly), loop
        assert not re.search(r"\[sp\b|\(%rsp", assembly), loop
