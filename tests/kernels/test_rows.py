"""The second pass's layers against plain floats."""

import numpy as np
import pytest

from streamdp.kernels.attention import HIDDEN_SLOT, new_memory
from streamdp.kernels.compiling import frozen
from streamdp.kernels.products import COARSE, FINE
from streamdp.kernels.rows import Matrices, Quantised, linear, normalise, pack_matrices
from streamdp.revision.moonshine.network import HEAD, HEADS, _attend, _remember


def layer(random, inputs, outputs):
    levels = random.integers(0, 256, (inputs, outputs), np.uint8)
    zero, scale, bias = random.integers(100, 150, outputs), *random.random((2, outputs))
    return Quantised(levels, *np.float32((zero, scale, bias)))


def applied(quantised, x, kind):
    other = layer(np.random.default_rng(1), 16, 48)
    matrices = Matrices(*map(frozen, pack_matrices([other, quantised], [FINE, kind])))
    out = np.empty((len(x), len(quantised.bias)), np.float32)
    linear(matrices, 1, x, 0, x.shape[1], len(x), out)
    return out


@pytest.mark.parametrize(("kind", "tolerance"), [(FINE, 1e-4), (COARSE, 3e-3)])
@pytest.mark.parametrize("shape", [(1, 16, 48), (7, 288, 96), (16, 2048, 48)])
@pytest.mark.parametrize("level", [1e-3, 1e4])
def test_a_layer_of_bytes_matches_floats(kind, tolerance, shape, level):
    random = np.random.default_rng(0)
    quantised = layer(random, *shape[1:])
    x = (level * random.normal(1, 1, shape[:2])).astype(np.float32)
    weights = (quantised.levels - quantised.zero.astype(float)) * quantised.scale
    bound = np.outer(np.linalg.norm(x, axis=1), np.linalg.norm(weights, axis=0))
    error = abs(applied(quantised, x, kind) - x @ weights - quantised.bias)
    assert (error / bound).max() < tolerance


def test_the_largest_sums_do_not_overflow_and_equal_inputs_are_exact():
    ones = np.ones(48, np.float32)
    quantised = Quantised(np.full((2048, 48), 255, np.uint8), 0 * ones, ones, 0 * ones)
    x = np.ones((3, 2048), np.float32) * np.float32([[1], [1], [0]])
    x[0, 0] = -1
    np.testing.assert_allclose(applied(quantised, x, FINE)[:, 0], 255 * x.sum(axis=1), rtol=1e-5)


def test_a_rows_result_does_not_depend_on_the_rows_beside_it():
    random = np.random.default_rng(0)
    quantised, x = layer(random, 288, 48), random.standard_normal((9, 288), np.float32)
    assert (applied(quantised, x, COARSE)[5] == applied(quantised, x[5:6], COARSE)[0]).all()


def test_the_layout_that_model_folders_store_is_fixed():
    levels = (np.arange(16 * 96) % 251).astype(np.uint8).reshape(16, 96)
    zero, scale, bias = np.float32([[3], [2], [7]]) * np.ones(96, np.float32)
    packed = pack_matrices([Quantised(levels, zero, scale, bias)] * 2, [FINE, COARSE])
    assert packed.layers.tolist() == [[0, 0, 16, 96, 0], [16 * 96, 96, 16, 96, 1]]
    assert packed.levels[16 * 48 + 2 * 4 * 48 + 5 * 4 + 1] == levels[2 * 4 + 1, 48 + 5]
    assert packed.terms[1, :, 2].tolist() == [2, 3, 2 * (levels[:, 18].sum() - 16 * 3), 7]


def test_a_norm_matches_its_definition():
    random = np.random.default_rng(0)
    x, gain = random.normal(3, 2, (5, 32)).astype(np.float32), random.random(32, np.float32)
    out = np.empty((3, 32), np.float32)
    normalise(x, 1, 3, frozen(gain), out)
    expected = (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True) * gain
    np.testing.assert_allclose(out, expected[1:4], atol=1e-4)


def attended(slots, count):
    """What the kernel finds, and what floats do, under a random mask."""
    random, heads = np.random.default_rng(slots), HEADS
    rows = random.standard_normal((slots + 1, 2 * heads * HEAD), np.float32)
    rows *= np.exp(random.normal(size=(slots + 1, 1)) / 2, dtype=np.float32)
    memory = new_memory(1, heads, HEAD, slots)
    memory.keys[:], memory.values[:] = -1, -1
    for slot in range(slots):
        _remember(memory, 0, slot, rows, slot * rows.shape[1], (2 * slot + 1) * heads * HEAD)
    mask = np.full((count, memory.units.shape[-1]), HIDDEN_SLOT, np.float32)
    mask[:, :slots] = np.where(random.random((count, slots)) < 0.7, 0, HIDDEN_SLOT)
    mask[:, 0] = 0
    x = 2 * random.standard_normal((count + 1, heads * HEAD), np.float32)
    x[count] = np.nan
    keys, values = rows[:slots].reshape(slots, 2, heads, HEAD).transpose(1, 0, 2, 3)
    powers = np.einsum("qhd,shd->hqs", x[:count].reshape(count, heads, HEAD), keys) / HEAD**0.5
    odds = np.exp(powers.astype(float) + mask[:, :slots])
    expected = np.einsum("hqs,shd->qhd", odds / odds.sum(-1, keepdims=True), values)
    _attend(memory, 0, slots, mask, x, count)
    return x[:count], expected.reshape(count, -1)


@pytest.mark.parametrize(("slots", "count"), [(1, 1), (47, 3), (48, 4), (301, 9)])
def test_attention_matches_floats(slots, count):
    found, expected = attended(slots, count)
    assert np.linalg.norm(found - expected) < 0.025 * np.linalg.norm(expected)
