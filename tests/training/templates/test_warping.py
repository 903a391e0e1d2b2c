from functools import cache

import numpy as np
import pytest

from streamdp.acoustic.templates import unit
from streamdp.training.templates.projection import discriminants
from streamdp.training.templates.warping import CLUSTER_SIZE, average, clusters, warp


def rows(rng, count, width=20):
    return unit(rng.normal(size=(count, width)).astype(np.float32))


def noisy(rng, shape):
    places = np.linspace(0, len(shape) - 1, rng.integers(len(shape), len(shape) + 4)).round()
    return unit(shape[places.astype(int)] + 0.4 * rows(rng, len(places)))


@pytest.mark.parametrize("seed", range(10))
def test_warping_finds_the_cheapest_path(seed):
    rng = np.random.default_rng(seed)
    a, b = (rows(rng, rng.integers(1, 8)) for _ in range(2))
    distance = 1 - a @ b.T

    @cache
    def cheapest(i, j):
        if i < 0 or j < 0:
            return 0.0 if i == j else np.inf
        here = distance[i, j]
        return here + min(cheapest(i - 1, j - 1) + here, cheapest(i - 1, j), cheapest(i, j - 1))

    mean, path = warp(a, b)
    weights = -np.diff(path, axis=0, append=[(-1, -1)]).sum(axis=1)
    assert mean * (len(a) + len(b)) == pytest.approx(cheapest(len(a) - 1, len(b) - 1), abs=1e-4)
    assert distance[tuple(path.T)] @ weights / weights.sum() == pytest.approx(mean, abs=1e-4)


def test_an_average_is_nearer_to_the_true_shape_than_any_take():
    rng = np.random.default_rng(0)
    shape = rows(rng, 8)
    takes = [noisy(rng, shape) for _ in range(6)]
    assert warp(average(takes), shape)[0] < min(warp(take, shape)[0] for take in takes) / 2


def test_clusters_keep_different_ways_to_say_a_label_apart():
    rng = np.random.default_rng(0)
    shapes = [rows(rng, 8) for _ in range(3)]
    found = [numbers for _, numbers in clusters([noisy(rng, shapes[n % 3]) for n in range(40)])]
    assert sorted(number for numbers in found for number in numbers) == list(range(40))
    assert all(len({n % 3 for n in numbers}) == 1 for numbers in found)
    assert max(map(len, found)) <= CLUSTER_SIZE and len(found) < 14


def test_identical_takes_are_split_too():
    assert len(clusters([rows(np.random.default_rng(0), 5)] * 25)) == 4


def test_the_projection_prefers_what_two_sayings_share():
    rng = np.random.default_rng(0)
    words = rng.normal(size=(200, 5, 1, 1))
    sayings = (rng.normal(size=(200, 5, 2, 3)) * (0.1, 1, 1) + words * (3, 0, 0)).astype(np.float32)
    _, matrix = discriminants(sayings.reshape(-1, 3), [(w[:, 0], w[:, 1]) for w in sayings])
    assert abs(unit(matrix.T)[0, 0]) > 0.99
