import numpy as np
import pytest

from streamdp.kernels.compiling import kernel
from streamdp.kernels.instructions import mask_of, two_best


@kernel
def find(scores, wanted):
    return two_best(scores, wanted)


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 54, 64, 1001])
def test_two_best_agrees_with_sorting(size):
    rng = np.random.default_rng(size)
    for _ in range(200):
        # Few values, so that there are ties. What lies after the row must not be seen.
        memory = np.append(rng.choice([-np.inf, *range(-size, 3)], size), [99] * 8)
        scores, wanted = memory.astype(np.float32)[:size], rng.random(size) < rng.random()
        place, *found = find(scores, mask_of(wanted))
        assert found == sorted([*scores[wanted], -np.inf, -np.inf])[:-3:-1]
        assert found[0] == -np.inf or (wanted[place] and scores[place] == found[0])
