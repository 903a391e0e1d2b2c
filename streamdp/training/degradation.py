"""Makes clean training speech harder, so that what is fitted on it suits real speech too."""

import numpy as np
import soxr

from streamdp.kernels.compiling import Floats

CLEAN, NOISE, ROOM, TELEPHONE = range(4)


def degrade(samples: Floats, rate: int, seed: int) -> Floats:
    """`seed % 4` is the kind of harm. All but CLEAN also change the speed and add some noise."""
    random, kind = np.random.default_rng(seed), seed % 4
    if kind == CLEAN or not len(samples):
        return samples
    sound = soxr.resample(samples, rate * random.uniform(0.88, 1.14), rate)
    return recorded(sound, rate, kind, random)


def recorded(sound: np.ndarray, rate: int, kind: int, random: np.random.Generator) -> Floats:
    """The sound with one kind of harm and some noise, at the same speed."""
    size = 1 << (len(sound) + rate).bit_length()
    spectrum, hertz = np.fft.rfft(sound, size), np.fft.rfftfreq(size, 1 / rate)
    if kind == ROOM:
        seconds = np.arange(rate // 2) / rate
        echoes = random.normal(size=len(seconds)) * 1000 ** (-seconds / random.uniform(0.2, 0.6))
        spectrum *= 1 + random.uniform(0.2, 0.7) * np.fft.rfft(
            echoes / np.linalg.norm(echoes), size
        )
    if kind == TELEPHONE:
        spectrum *= (hertz > 250) & (hertz < 3600)
    sound = np.fft.irfft(spectrum)[: len(sound)]
    colour = (1 + hertz / 200) ** -random.uniform(0, 1)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=size)) * colour)[: len(sound)]
    decibels = random.uniform(8, 20) if kind == NOISE else random.uniform(20, 35)
    noise *= sound.std() / max(noise.std(), 1e-9) * 10 ** (-decibels / 20)
    return (sound + noise).clip(-1, 1).astype(np.float32)


def degrade_hard(samples: Floats, rate: int, seed: int) -> Floats:
    """For the large model, which makes few errors: every kind of harm, and for odd seeds noise once
    more. With fewer errors to learn from, confidence comes out too high on hard speech."""
    for each in (8 * seed + 4 + kind for kind in (ROOM, NOISE, TELEPHONE)):
        samples = degrade(samples, rate, each)
    return degrade(samples, rate, 4 * seed + 1000 + NOISE) if seed % 2 else samples
