"""Fits the *whitening*, the matrix with which one layer of Parakeet's encoder tells voices apart.

Run `python -m streamdp.training.voices CORPUS` on LibriSpeech. It shrinks the directions in which
one voice varies: with its words, its room, the other voices, and what the encoder remembers. The
conversations are heard both as files and as live streams are, since a live stream's memory makes
the layer drift by more than two voices differ.
"""

import sys
from collections.abc import Iterator

import numpy as np
import soxr

from streamdp.acoustic.parakeet.encoder import VOICE_LAYER, Encoder
from streamdp.acoustic.parakeet.network import WHITENING, Network
from streamdp.acoustic.parakeet.subsampling import FRAME_SAMPLES, FRAME_SECONDS
from streamdp.kernels.compiling import Floats
from streamdp.kernels.steps import completed
from streamdp.models.large import large_model
from streamdp.revision.interface import RATE
from streamdp.training.conversations import conversation, read_voices
from streamdp.training.degradation import CLEAN, NOISE, ROOM, TELEPHONE

_SPEEDS = (0.9, 1.0, 1.1)
"""A reader at another speed counts as another person."""
_HARMS = (CLEAN, NOISE, ROOM, ROOM, ROOM, TELEPHONE)
_CONVERSATIONS, _FRAMES = 216, 500
_WINDOW_FRAMES = 12
_SHRINKAGE = 0.1
"""This share of the mean variance is added in every direction."""
_DIMENSIONS = 384


def main(folder: str) -> None:
    encoder = Network(large_model().folder.arrays("acoustic")).encoder
    encoder = encoder._replace(layers=encoder.layers[: VOICE_LAYER + 1])
    voices = {
        f"{reader} at {speed}": soxr.resample(samples, RATE * speed, RATE)
        for reader, samples in read_voices(folder).items()
        for speed in _SPEEDS
    }
    random, windows = np.random.default_rng(0), dict[str, list[Floats]]()
    for number in range(_CONVERSATIONS):
        names = random.choice(list(voices), random.integers(1, 5), replace=False).tolist()
        present, harm = {name: voices[name] for name in names}, _HARMS[number // 3 % len(_HARMS)]
        sound, turns = conversation(present, _FRAMES * FRAME_SECONDS, harm, random)
        frames = np.concatenate([*_heard(encoder, sound, number % 3 > 0, random)])
        for start, end, name in turns:
            first, last = int(start / FRAME_SECONDS) + 2, int(end / FRAME_SECONDS) - 1
            for at in range(first, last - _WINDOW_FRAMES, _WINDOW_FRAMES):
                windows.setdefault(name, []).append(frames[at : at + _WINDOW_FRAMES].mean(axis=0))
    np.save(WHITENING, whitening([*map(np.array, windows.values())]).astype(np.float16))
    print(f"Wrote {WHITENING}, from {sum(map(len, windows.values()))} windows")


def whitening(speakers: list[Floats]) -> Floats:
    """From each speaker's vectors: their mean, and below it the rows of the matrix."""
    mean = np.concatenate(speakers).mean(axis=0)
    within = np.concatenate([each - each.mean(axis=0) for each in speakers])
    variances, axes = np.linalg.eigh(within.T @ within / len(within))
    evening = axes / np.sqrt(variances + _SHRINKAGE * variances.mean())
    evened = (np.concatenate(speakers) - mean) @ evening
    strongest = np.linalg.eigh(evened.T @ evened)[1][:, -_DIMENSIONS:]
    return np.vstack((mean, (evening @ strongest).T))


def _heard(
    encoder: Encoder, sound: Floats, is_live: bool, random: np.random.Generator
) -> Iterator[Floats]:
    at, memory = 0, None
    while at < _FRAMES:
        count = min(int(random.integers(20, 90 if is_live else 250)), _FRAMES - at)
        samples = sound[at * FRAME_SAMPLES : (at + count + 6) * FRAME_SAMPLES]
        encoding = completed(encoder.encode(samples, memory, count * is_live))
        at, memory = at + count, encoding.memory
        yield encoding.voices[:count]


if __name__ == "__main__":
    main(sys.argv[1])
