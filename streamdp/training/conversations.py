"""Conversations made from read speech: short turns, some overlap, and one room for all voices."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdp.audio.files import read_audio
from streamdp.kernels.compiling import Floats
from streamdp.revision.interface import RATE
from streamdp.training.corpus import read_corpus
from streamdp.training.degradation import recorded

_HOP = RATE // 50
_TURN_SECONDS = 3.5
"""The median. One turn in ten is shorter than 1.3 s, and one in ten longer than 10 s."""
_GAP_SECONDS = (-0.4, 0.9)


class Turn(NamedTuple):
    start: float
    end: float
    voice: str


def read_voices(*folders: str | Path) -> dict[str, Floats]:
    """All that each reader says, in corpora whose ids start with the reader and a hyphen."""
    clips: dict[str, list[Floats]] = {}
    for folder in folders:
        for utterance in read_corpus(folder):
            clip = _trimmed(read_audio(utterance.path, RATE))
            clips.setdefault(utterance.name.partition("-")[0], []).append(clip)
    return {reader: np.concatenate(each) for reader, each in clips.items()}


def conversation(
    voices: Mapping[str, Floats], seconds: float, harm: int, random: np.random.Generator
) -> tuple[Floats, Sequence[Turn]]:
    """`harm` is a kind from `degradation`. A voice that runs out of speech starts again."""
    sources = {name: _utterances(samples, random) for name, samples in voices.items()}
    sound, turns, at = np.zeros(round(seconds * RATE), np.float32), list[Turn](), 0
    while at < len(sound) - RATE // 2:
        others = [name for name in voices if not turns or name != turns[-1].voice]
        name = str(random.choice(others or list(voices)))
        said = next(sources[name])[: len(sound) - at]
        sound[at : at + len(said)] += said * (0.04 * random.uniform(0.7, 1.4) / voices[name].std())
        turns.append(Turn(at / RATE, (at + len(said)) / RATE, name))
        at += max(len(said) + round(random.uniform(*_GAP_SECONDS) * RATE), _HOP)
    return recorded(sound, RATE, harm, random), turns


def _utterances(samples: Floats, random: np.random.Generator) -> Iterator[Floats]:
    """Each is cut at the quietest moment near its drawn length."""
    levels = np.convolve(_levels(samples), np.ones(5), "same")
    first = int(random.integers(len(levels)))
    while True:
        length = round(np.clip(_TURN_SECONDS * random.lognormal(0, 0.8), 0.8, 20) * RATE / _HOP)
        first = first if first + length < len(levels) else 0
        near = min(first + length, len(levels)) - 15
        last = near + int(levels[near : near + 30].argmin())
        yield _trimmed(samples[first * _HOP : last * _HOP])
        first = last


def _levels(samples: Floats) -> Floats:
    return samples[: len(samples) // _HOP * _HOP].reshape(-1, _HOP).std(axis=1)


def _trimmed(samples: Floats) -> Floats:
    levels = _levels(samples)
    loud = np.flatnonzero(levels >= 0.05 * levels.max())
    return samples[max(loud[0] - 3, 0) * _HOP : (loud[-1] + 6) * _HOP]
