"""Fits a projection of template features.

Words are cut out of sentences by many speakers, degraded, and scored both alone and in strings.
Linear discriminant analysis then finds the directions in which speech varies much, and the warped
frames of one word vary little. For phones, it compares those of one phone.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
import soxr

from streamdp.acoustic.conformer import Conformer
from streamdp.acoustic.conformer.features import FRAME_SAMPLES
from streamdp.acoustic.conformer.scorer import PADDING
from streamdp.acoustic.frames import Frames, score_whole
from streamdp.acoustic.templates import PROJECTIONS, Projection, unit
from streamdp.audio.files import read_audio
from streamdp.kernels.compiling import Floats
from streamdp.models.default import default_model
from streamdp.training.corpus import Utterance
from streamdp.training.degradation import CLEAN, NOISE, ROOM, TELEPHONE, degrade
from streamdp.training.templates.cutting import Cutter
from streamdp.training.templates.warping import warp

RATE = Conformer.rate
WORD_BLOCK, PHONE_BLOCK = 2, 3
"""The last block tells phones apart best, but has dropped what else makes up a word."""
WIDTH, SILENCES = 64, 8
_RIDGE = 0.03
_SAYINGS, _STRING = 6, 6
"""The most that are used of one word, and the words in a string."""
_PHONE_SAYINGS = 150


def cut_words(cutter: Cutter, corpus: Sequence[Utterance]) -> dict[str, list[Floats]]:
    """The sayings of each word that are about as long as a command."""
    words = defaultdict(list)
    for utterance in corpus:
        samples = read_audio(utterance.path, RATE)
        for word, start, end in cutter.words(samples, utterance.text):
            if 0.24 <= end - start <= 0.9:
                words[word].append(samples[int(start * RATE) : int(end * RATE)].copy())
    return words


def fit_words(conformer: Conformer, words: Sequence[Sequence[Floats]]) -> Projection:
    """`words` has two or more sayings of each."""
    random = np.random.default_rng(0)
    sayings = [saying for word in words for saying in word]
    padded = [_hidden(conformer, _degraded(saying, random), WORD_BLOCK) for saying in sayings]
    alone = [frames[PADDING:-PADDING] for frames in padded]
    joined = dict(_in_strings(conformer, sayings, random))
    pairs, first = [], 0
    for word in words:
        for at in range(len(word)):
            other = first + (at + 1) % len(word)
            pairs += [(alone[first + at], alone[other]), (alone[first + at], joined[other])]
        first += len(word)
    mean, matrix = discriminants(np.concatenate([*alone, *joined.values()]), pairs)
    edges = [*range(PADDING - 2), *range(2 - PADDING, 0)]
    quiet = np.concatenate([frames[random.choice(edges, 2)] for frames in padded])
    return Projection(np.array([WORD_BLOCK]), mean, matrix, _typical(unit((quiet - mean) @ matrix)))


def fit_phones(conformer: Conformer, cutter: Cutter, corpus: Sequence[Utterance]) -> Projection:
    random, phones, edges = np.random.default_rng(0), defaultdict(list), []
    for utterance in corpus:
        samples = read_audio(utterance.path, RATE)
        frames = _hidden(conformer, samples, PHONE_BLOCK)
        edges.append(frames[[2, PADDING // 2, -3, -1 - PADDING // 2]])
        for phone, *span in cutter.phones(samples, utterance.text):
            first, end = (round(time / conformer.frame_seconds) + PADDING for time in span)
            if end > first:
                phones[phone].append(frames[first:end])
    chosen = [_some(sayings, _PHONE_SAYINGS, random) for sayings in phones.values()]
    pairs = [pair for sayings in chosen for pair in pairwise(sayings)]
    mean, matrix = discriminants(np.concatenate(list(chain.from_iterable(chosen))), pairs)
    silences = _typical(unit((np.concatenate(edges) - mean) @ matrix))
    return Projection(np.array([PHONE_BLOCK]), mean, matrix, silences)


def discriminants(frames: Floats, pairs: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The mean of `frames`, and the matrix that best keeps them apart and the pairs together."""
    mean, parts = frames.mean(axis=0), []
    for a, b in pairs:
        _, path = warp(unit(a - mean), unit(b - mean))
        parts.append(a[path[:, 0]] - b[path[:, 1]])
    differences = np.concatenate(parts)
    within = differences.T @ differences / (2 * len(differences))
    spread, axes = np.linalg.eigh(within + _RIDGE * within.diagonal().mean() * np.eye(len(mean)))
    whitening = axes / np.sqrt(spread)
    _, axes = np.linalg.eigh(whitening.T @ np.cov(frames.T) @ whitening)
    return mean, (whitening @ axes[:, ::-1][:, :WIDTH]).astype(np.float32)


def _some(sayings: Sequence[Floats], most: int, random: np.random.Generator) -> list[Floats]:
    return [sayings[at] for at in random.permutation(len(sayings))[:most]]


def _in_strings(
    conformer: Conformer, sayings: Sequence[Floats], random: np.random.Generator
) -> Iterator[tuple[int, Floats]]:
    order = random.permutation(len(sayings)).tolist()
    for first in range(0, len(order), _STRING):
        numbers = order[first : first + _STRING]
        sound = _degraded(np.concatenate([sayings[number] for number in numbers]), random)
        frames = _hidden(conformer, sound, WORD_BLOCK)[PADDING:]
        edges = np.cumsum([0, *(len(sayings[number]) for number in numbers)])
        edges = (edges / edges[-1] * len(sound) / FRAME_SAMPLES).round().astype(int)
        for number, start, end in zip(numbers, edges, edges[1:], strict=False):
            yield number, frames[start : end + 1]


def _degraded(samples: Floats, random: np.random.Generator) -> Floats:
    kind = int(random.choice([CLEAN, CLEAN, NOISE, ROOM, TELEPHONE, TELEPHONE]))
    sound = degrade(samples, RATE, 4 * int(random.integers(1 << 20)) + kind)
    if kind == TELEPHONE or random.random() < 0.3:
        sound = soxr.resample(soxr.resample(sound, RATE, RATE // 2), RATE // 2, RATE)
    return (sound * 10 ** random.uniform(-0.8, 0.3)).astype(np.float32)


def _hidden(conformer: Conformer, samples: Floats, tap: int) -> Floats:
    scorer = conformer.scorer("accurate", block=tap)
    return Frames.join(score_whole(scorer, samples)).scores


def _typical(rows: Floats) -> Floats:
    """A few typical rows, found by spherical k-means."""
    centres = rows[:SILENCES]
    for _ in range(20):
        nearest = (rows @ centres.T).argmax(axis=1)
        centres = unit(np.eye(SILENCES, dtype=np.float32)[nearest].T @ rows)
    return centres


def write_projection(corpus: Sequence[Utterance], phones: bool) -> None:
    """Replace the packaged projection, which new template models get."""
    model, random = default_model(), np.random.default_rng(0)
    network = Conformer(model.folder.arrays("acoustic"))
    if phones:
        projection = fit_phones(network, Cutter(model), corpus)
    else:
        found = cut_words(Cutter(model), corpus).values()
        words = [_some(sayings, _SAYINGS, random) for sayings in found if len(sayings) > 1]
        projection = fit_words(network, words)
    arrays: Any = {name: array.astype(np.float16) for name, array in projection._asdict().items()}
    np.savez(PROJECTIONS / f"{'phones' if phones else 'words'}.npz", **arrays)
