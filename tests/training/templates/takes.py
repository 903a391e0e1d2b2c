"""Folders of takes, made from the committed clips and from synthetic sounds."""

import numpy as np
import soundfile
import soxr

from tests.speech import RATE, clip

LABELS = {"weather": "天気", "forward": "Lights on", "numbers": "счёт"}
"""For each clip. The fourth, `meeting`, is never enrolled."""


def said(name, speed=1.0):
    """A clip as another take: at another speed, and so at another pitch."""
    return soxr.resample(clip(name) / np.float32(32768), RATE * speed, RATE)


def whistle(low, high, seconds=0.5):
    hertz = np.linspace(low, high, round(seconds * RATE))
    tone = 0.2 * np.sin(2 * np.pi * hertz.cumsum() / RATE) * np.hanning(len(hertz)) ** 0.3
    return np.pad(tone, RATE // 4).astype(np.float32)


def write_takes(folder, takes):
    """`takes` has (label, samples) pairs."""
    folder.mkdir()
    for number, (_, samples) in enumerate(takes):
        soundfile.write(folder / f"take{number}.wav", samples, RATE)
    lines = (f"take{number} {label}\n" for number, (label, _) in enumerate(takes))
    (folder / "text").write_text("".join(lines), encoding="utf-8")
    return folder


def spoken_takes(*names):
    return [(LABELS[name], said(name, speed)) for name in names for speed in (0.96, 1.05)]
