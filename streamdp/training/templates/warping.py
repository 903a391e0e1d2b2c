"""Compares and averages whole takes, and groups them into clusters.

The clustering is binary-split k-means with centres that are averaged along the warping paths, as
Agbago and Barrière use it.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from streamdp.acoustic.templates import unit
from streamdp.kernels.compiling import Floats, Longs, allocating_kernel

CLUSTER_SIZE = 10
"""A cluster is split if it has more takes."""
CLUSTER_RADIUS = 0.4
"""A cluster is split if a take is further from its centre: that is another way to say the label."""
CLUSTER_LENGTH_RATIO = 1.7
"""So is one with a take so many times longer or shorter: the centre could not match its like."""
_ROUNDS = 2


def warp(a: Floats, b: Floats) -> tuple[float, Longs]:
    """The mean cosine distance on the best path, and the path as pairs of frames."""
    return _warp(1 - a @ b.T)


@allocating_kernel
def _warp(distance: Floats) -> tuple[float, Longs]:
    """A diagonal step counts twice, so that all paths have the same total weight."""
    rows, columns = distance.shape
    total = np.full((rows + 1, columns + 1), np.inf)
    total[0, 0] = 0.0
    for i in range(rows):
        for j in range(columns):
            here = distance[i, j]
            total[i + 1, j + 1] = here + min(total[i, j] + here, total[i, j + 1], total[i + 1, j])
    path, count = np.empty((rows + columns, 2), np.int64), 0
    i, j = rows - 1, columns - 1
    while i >= 0 and j >= 0:
        path[count, 0], path[count, 1] = i, j
        count += 1
        if total[i, j] + distance[i, j] <= min(total[i, j + 1], total[i + 1, j]):
            i, j = i - 1, j - 1
        elif total[i, j + 1] < total[i + 1, j]:
            i -= 1
        else:
            j -= 1
    return total[rows, columns] / (rows + columns), path[:count]


def average(takes: Sequence[Floats]) -> Floats:
    """It has the frames of a take of median length, each the mean of those warped onto it."""
    centre = sorted(takes, key=len)[len(takes) // 2]
    for _ in range(_ROUNDS if len(takes) > 1 else 0):
        sums = np.zeros_like(centre)
        for take in takes:
            own, other = warp(centre, take)[1].T
            np.add.at(sums, own, take[other] / np.bincount(own)[own, None].astype(np.float32))
        centre = unit(sums)
    return centre


def clusters(takes: Sequence[Floats]) -> list[tuple[Floats, list[int]]]:
    """Each one's centre, and the numbers of its takes."""
    found, waiting = [], [list(range(len(takes)))]
    for numbers in waiting:
        members = [takes[number] for number in numbers]
        centre = average(members)
        distances = _distances(centre, members)
        ratio = max(max(len(take) / len(centre), len(centre) / len(take)) for take in members)
        alike = max(distances) <= CLUSTER_RADIUS and ratio <= CLUSTER_LENGTH_RATIO
        if len(numbers) == 1 or (len(numbers) <= CLUSTER_SIZE and alike):
            found.append((centre, numbers))
        else:
            side = _split(members, members[int(distances.argmax())])
            waiting += [list(compress(numbers, half)) for half in (side, ~side)]
    return found


def _split(takes: Sequence[Floats], outlier: Floats) -> np.ndarray:
    """Two-means, starting from the half of the takes that is nearer to `outlier`, and the rest."""
    side = np.zeros(len(takes), np.bool_)
    side[_distances(outlier, takes).argsort()[: len(takes) // 2]] = True
    for _ in range(_ROUNDS):
        halves = (list(compress(takes, half)) for half in (side, ~side))
        near, far = (_distances(average(half), takes) for half in halves)
        if 0 < (near < far).sum() < len(takes):
            side = near < far
    return side


def _distances(centre: Floats, takes: Sequence[Floats]) -> np.ndarray:
    return np.array([warp(centre, take)[0] for take in takes])
