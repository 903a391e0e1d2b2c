from collections import namedtuple

import numba
import numpy as np
import pytest

from streamdp.kernels.fingerprint import fingerprint

SOURCE = """
import math
from typing import NamedTuple
import numpy as np
from streamdp.kernels.compiling import inline, kernel, vector_kernel
from streamdp.kernels.instructions import intrinsic
LIMIT, TABLE, ROW = 3, np.array([1, 2]), np.dtype([("a", "i4"), ("b", "i4")])
UNUSED = 1
class Pair(NamedTuple):
    left: int
    right: int = 0
def emit(builder, x):
    return builder.neg(x)
@intrinsic
def negated(_, x):
    return x(x), lambda context, builder, signature, values: emit(builder, *values)
def scaled_by(factor):
    return inline(lambda x: factor * x)
scaled = scaled_by(2)
@inline
def step(x: int, offset=4):
    return scaled(negated(x)) + LIMIT + TABLE[0] + Pair(x).left + math.floor(offset / 2.0)
@kernel
def entry(x):
    return step(x) + np.zeros(1, ROW)[0].a
"""


def digest(source, arguments=(numba.int64,), processor="one"):
    module = {"__name__": "example"}
    exec(source, module)
    return fingerprint(module["entry"], arguments, processor)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 3,", "= 3.0,"),
        ("[1, 2]", "[1, 3]"),
        ('"b", "i4"', '"b", "f4"'),
        ("right: int = 0", "right: int = 1"),
        ("right:", "other:"),
        ("builder.neg", "builder.not_"),
        ("scaled_by(2)", "scaled_by(3)"),
        ("offset=4", "offset=5"),
        ("x: int,", "x,"),
        ("math.floor", "math.ceil"),
        ("/ 2.0", "* 2.0"),
        ("@kernel", "@vector_kernel"),
        ("@inline", "@kernel"),
    ],
)
def test_whatever_a_kernel_reaches_changes_its_fingerprint(old, new):
    assert old in SOURCE and digest(SOURCE.replace(old, new)) != digest(SOURCE)


def test_comments_places_and_unused_names_do_not():
    assert digest("# More\n\n" + SOURCE.replace("UNUSED = 1", "UNUSED = 2")) == digest(SOURCE)


def test_the_arguments_the_processor_and_numbas_settings_change_it(monkeypatch):
    pairs = namedtuple("Pair", "a b")(1, 2), namedtuple("Pair", "b a")(1, 2)
    values = 1, 1.0, np.zeros(1), np.zeros(4)[::2], np.zeros(1, "i4,i4"), *pairs
    digests = [digest(SOURCE, (numba.typeof(value),)) for value in values]
    digests.append(digest(SOURCE, processor="another"))
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    digests.append(digest(SOURCE))
    assert len(set(digests)) == len(digests)
