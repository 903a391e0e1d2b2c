"""Sounds that are not speech, made from a seed: what a telephone or a microphone also hears."""

import numpy as np

RATE = 16000


def at_level(samples, decibels):
    """Scaled to a root mean square of so many dBFS."""
    return (samples * 10 ** (decibels / 20) / max(samples.std(), 1e-12)).astype(np.float32)


def pcm(samples):
    return np.rint(samples * 32768).clip(-32768, 32767).astype(np.int16)


def _clock(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def _sines(hertz, seconds):
    return np.sin(2 * np.pi * np.outer(_clock(seconds), hertz)).sum(axis=1)


def _repeated(seconds, part):
    """As many results of `part()` as fill the time."""
    parts, size = [], round(seconds * RATE)
    while sum(map(len, parts)) < size:
        parts.append(part())
    return np.concatenate(parts)[:size]


def _then_quiet(sound, seconds):
    return np.pad(sound, (0, round(seconds * RATE)))


def hiss(seconds, random):
    """Anything from white to brown."""
    size = round(seconds * RATE)
    colour = (1 + np.fft.rfftfreq(size, 1 / RATE) / 100) ** -random.uniform(0, 1)
    return np.fft.irfft(np.fft.rfft(random.normal(size=size)) * colour, size)


def hum(seconds, random):
    mains, fall = random.choice([50, 60]), random.uniform(0.7, 2)
    return sum(_sines([mains * number], seconds) / number**fall for number in range(1, 16))


def keys(seconds, random):
    """A telephone's keypad."""

    def key():
        pair = random.choice([697, 770, 852, 941]), random.choice([1209, 1336, 1477])
        return _then_quiet(_sines(pair, random.uniform(0.06, 0.4)), random.uniform(0.05, 0.9))

    return _repeated(seconds, key)


def ringing(seconds, random):
    """The ringing and busy tones of several countries, or a trill."""
    hertz, on, off = [
        ((440, 480), 2, 4),
        ((400, 450), 0.4, 0.2),
        ((425,), 1, 4),
        ((480, 620), 0.5, 0.5),
        ((1000, 1300), 1, 2),
    ][random.integers(5)]
    ring = _sines(hertz, on)
    if hertz[0] == 1000:
        ring *= _sines([20], on) > 0
    return _repeated(seconds, lambda: _then_quiet(ring, off))


def _note(pitch, seconds, fall, decay, vibrato):
    clock, hertz = _clock(seconds), 440 * 2 ** ((pitch - 69) / 12)
    phase = 2 * np.pi * hertz * clock + vibrato * hertz / 5.5 * np.sin(2 * np.pi * 5.5 * clock)
    partials = np.arange(1, min(9, int(RATE / 2.2 / hertz) + 1))
    envelope = np.exp(-decay * clock) * (np.minimum(clock, seconds - clock) / 0.015).clip(0, 1)
    return envelope * (np.sin(np.outer(phase, partials)) @ partials**-fall)


def _voicing(random):
    return random.uniform(0.8, 2), random.choice([0.3, 3, 7]), random.choice([0, 0.008])


def melody(seconds, random):
    """One instrument, like a mobile's ring tone."""
    scale = random.integers(55, 76) + np.array([0, 2, 4, 5, 7, 9, 12])
    beat, voicing = random.uniform(0.12, 0.35), _voicing(random)
    return _repeated(
        seconds, lambda: _note(random.choice(scale), beat * random.choice([1, 1, 2]), *voicing)
    )


def music(seconds, random):
    """A melody, chords and a drum."""
    key, beat, voicing = random.integers(43, 55), random.uniform(0.35, 0.6), _voicing(random)

    def chord():
        root = key + random.choice([0, 5, 7])
        return sum(_note(root + step, 2 * beat, *voicing) for step in (0, 4, 7))

    def drum():
        return hiss(beat, random) * np.exp(-30 * _clock(beat))

    parts = melody(seconds, random), _repeated(seconds, chord), _repeated(seconds, drum)
    return sum(at_level(part, -random.uniform(0, 10)) for part in parts)


def clicks(seconds, random):
    """Typing and knocks."""

    def click():
        ring = _sines(random.uniform(150, 3000, 3), 0.08) + random.normal(size=len(_clock(0.08)))
        sound = random.uniform(0.2, 1) * ring * np.exp(-random.uniform(50, 300) * _clock(0.08))
        return _then_quiet(sound, random.exponential(0.25))

    return _repeated(seconds, click)


def siren(seconds, random):
    hertz = random.uniform(700, 1000) + 300 * _sines([random.uniform(0.2, 3)], seconds)
    return np.tanh(2 * np.sin(2 * np.pi * hertz.cumsum() / RATE))


KINDS = {kind.__name__: kind for kind in (hiss, hum, keys, ringing, melody, music, clicks, siren)}
