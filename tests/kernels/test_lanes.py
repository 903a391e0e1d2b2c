"""The vector type and the integer layers built on it."""

import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from streamdp.acoustic.conformer.linear import linear, pack_linears
from streamdp.kernels.activations import gate, gelu
from streamdp.kernels.lanes import LANES, exp2, get, put
from tests.support import ROOT


@numba.njit
def activations(x, powers, silus, gelus):
    for row in range(len(x)):
        put(powers, row, exp2(get(x, row)))
        put(silus, row, gate(get(x, row), get(x, row)))
        put(gelus, row, gelu(get(x, row)))


def test_activations_are_as_close_as_they_claim():
    x = np.linspace(-120, 120, 1000 * LANES, dtype=np.float32).reshape(-1, LANES)
    powers, silus, gelus = np.empty((3, *x.shape), np.float32)
    activations(x, powers, silus, gelus)
    x = x.astype(float)
    np.testing.assert_allclose(powers, 2**x, rtol=1e-4)
    np.testing.assert_allclose(silus, x / (1 + np.exp(-x)), rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(gelus, x * np.vectorize(math.erfc)(-x / 2**0.5) / 2, atol=1e-4)


def linear_error(weight, x):
    """The largest error of a quantised layer, as a share of the largest output possible."""
    bias = np.arange(weight.shape[1], dtype=np.float32) * abs(x).max()
    out = np.empty((weight.shape[1], LANES), np.float32)
    other = (np.ones((2, 6), np.float32), np.ones(6, np.float32))
    linear(pack_linears([other, (weight, bias)]), 1, np.ascontiguousarray(x.T), out)
    bound = np.outer(np.linalg.norm(x, axis=1), np.linalg.norm(weight, axis=0))
    return (abs(out.T - (x @ weight + bias)) / bound).max()


@pytest.mark.parametrize("shape", [(2, 6), (144, 576), (576, 144)])
@pytest.mark.parametrize("level", [1e-6, 1, 1e6])
def test_an_integer_layer_matches_floats_at_any_level(shape, level):
    random = np.random.default_rng(0)
    weight = random.standard_normal(shape, np.float32)
    assert (
        linear_error(weight, level * random.standard_normal((LANES, shape[0]), np.float32)) < 1e-4
    )


def test_inputs_that_line_up_with_the_weights_do_not_overflow():
    weight = np.ones((576, 6), np.float32) * np.float32([1, -1, 1, -1, 1, -1])
    weight[1:, 4:] = 0
    assert linear_error(weight, np.resize(weight.T, (LANES, 576))) < 1e-3


def test_processors_without_avx2_get_the_same_products(tmp_path):
    test = "test_an_integer_layer_matches_floats_at_any_level"
    check = f"from tests.kernels.test_lanes import {test}; {test}((144, 576), 1)"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", check], cwd=ROOT, env=os.environ | generic, check=True)
