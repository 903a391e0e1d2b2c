"""The committed clips as samples, and running them through a stream."""

import numpy as np
import soundfile

from streamdp import Final
from tests.support import DATA

RATE = 16000


def clip(name):
    return soundfile.read(DATA / f"{name}.flac", dtype="int16")[0]


def silence(seconds):
    return np.zeros(round(seconds * RATE), np.int16)


def joined(*parts):
    """Clips by name, and pauses by their length."""
    return np.concatenate([clip(p) if isinstance(p, str) else silence(p) for p in parts])


def run(stream, data, size=None, **feed):
    """All the events for `data`, fed in pieces of `size`."""
    size = size or max(len(data), 1)
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    return [event for piece in pieces for event in stream.feed(piece, **feed)] + stream.finish()


def finals(events):
    return [event for event in events if isinstance(event, Final)]


def text(events):
    return " ".join(final.text for final in finals(events) if final.text)
