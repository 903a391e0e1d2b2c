import numpy as np
import pytest

from streamdp.training.degradation import degrade


@pytest.mark.parametrize("seed", range(4))
def test_degrading_repeats_and_keeps_the_sound(seed):
    tone = (0.1 * np.sin(2 * np.pi * 1000 * np.arange(16_000) / 16_000)).astype(np.float32)
    sound = degrade(tone, 16_000, seed)
    assert np.array_equal(sound, degrade(tone, 16_000, seed))
    assert np.array_equal(sound, tone) == (seed == 0)
    assert np.abs(np.fft.rfft(sound)).argmax() == pytest.approx(1000, abs=2)
