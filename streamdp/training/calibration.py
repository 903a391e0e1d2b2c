"""Fits a model's `calibration`: python -m streamdp.training.calibration DIR [--model DIR]

DIR holds recordings and their `text`. Most are degraded first, so that the fit sees hard speech
too. The result is a logistic regression from each word's features to whether it was right.
"""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
import soxr
import typer

from streamdp.audio.files import read_audio
from streamdp.decoder import Decoder
from streamdp.errors import InputError, ModelError, StreamdpError
from streamdp.inputs import open_source
from streamdp.kernel import Doubles, Flags, Floats
from streamdp.lattice.confidence import FEATURES, features, logistic
from streamdp.lattice.graph import Lattice
from streamdp.lattice.paths import best_path, posteriors
from streamdp.models.default import default_model
from streamdp.models.model import Model
from streamdp.models.progress import silent
from streamdp.options import AudioInput, Latency, StreamOptions
from streamdp.search.interface import Effort
from streamdp.training.corpus import Utterance, read_corpus
from streamdp.training.scoring import scored_words
from streamdp.vocabulary.choice import Vocabulary

_LATENCIES: tuple[Latency, ...] = ("accurate", "balanced", "accurate")
_RIDGE = 1.0
"""Keeps the coefficients finite on a set so small or easy that it can be separated."""


def degrade(samples: Floats, rate: int, seed: int) -> Floats:
    """One in four is left alone. The rest get another speed, then noise, a room or a telephone."""
    random, kind = np.random.default_rng(seed), seed % 4
    if kind == 0 or not len(samples):
        return samples
    sound = soxr.resample(samples, rate * random.uniform(0.88, 1.14), rate)
    size = 1 << (len(sound) + rate).bit_length()
    spectrum, hertz = np.fft.rfft(sound, size), np.fft.rfftfreq(size, 1 / rate)
    if kind == 2:
        seconds = np.arange(rate // 2) / rate
        echoes = random.normal(size=len(seconds)) * 1000 ** (-seconds / random.uniform(0.2, 0.6))
        spectrum *= 1 + random.uniform(0.2, 0.7) * np.fft.rfft(
            echoes / np.linalg.norm(echoes), size
        )
    if kind == 3:
        spectrum *= (hertz > 250) & (hertz < 3600)
    sound = np.fft.irfft(spectrum)[: len(sound)]
    colour = (1 + hertz / 200) ** -random.uniform(0, 1)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=size)) * colour)[: len(sound)]
    decibels = random.uniform(8, 20) if kind == 1 else random.uniform(20, 35)
    noise *= sound.std() / max(noise.std(), 1e-9) * 10 ** (-decibels / 20)
    return (sound + noise).clip(-1, 1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Recorder(Vocabulary):
    seen: list[Lattice] = field(default_factory=list)

    def review(self, lattice: Lattice, whole: bool = True) -> Lattice:
        self.seen.append(lattice)
        return lattice


def search_graphs(model: Model, samples: Floats, rate: int, latency: Latency) -> list[Lattice]:
    """Each segment's graph, before it is pruned and rounded for a final."""
    options = StreamOptions(input=AudioInput(rate=rate), latency=latency, lattice=False)
    recorder, effort = _Recorder(model.network, model.settings, model.second_pass), Effort()
    source = open_source(model, options, effort)
    decoder = Decoder(model.searches["audio"], recorder, options, source, effort)
    for block in source.feed(samples):
        decoder.advance(block, False)
    for block in source.finish():
        decoder.advance(block, False)
    decoder.end_segment("end")
    source.close()
    return recorder.seen


def degraded_graphs(model: Model, corpus: Sequence[Utterance]) -> Iterator[list[Lattice]]:
    if model.acoustic is None:
        raise ModelError(f"the model {model.name!r} does not take audio")
    rate = model.acoustic.rate
    for number, (utterance, latency) in enumerate(zip(corpus, itertools.cycle(_LATENCIES))):
        samples = degrade(read_audio(utterance.path, rate), rate, number)
        yield search_graphs(model, samples, rate, latency)


def examples(graphs: Sequence[Lattice], reference: str, scale: float) -> tuple[Doubles, Flags]:
    """For each best word of a recording, its features and whether it is right."""
    rows, heard = [np.zeros((0, len(FEATURES)))], []
    for graph in graphs:
        path = best_path(graph)
        rows.append(features(graph, posteriors(graph, scale), path))
        heard += graph.spell(graph.arcs[path])
    return np.concatenate(rows), correct(reference, heard)


def correct(reference: str, heard: Sequence[str]) -> Flags:
    """Which words match in the alignment with the fewest errors, and of those the most matches."""
    expected = scored_words(reference)
    # Each cell is (errors, minus the matches, the matches as a set of bits).
    row = [(count, 0, 0) for count in range(len(expected) + 1)]
    for at, word in enumerate(" ".join(scored_words(word)) for word in heard):
        above, row = row, [(at + 1, 0, 0)]
        for column, wanted in enumerate(expected):
            steps = [(e + 1, m, bits) for e, m, bits in (*above[column : column + 2], row[column])]
            if word == wanted:
                errors, matches, bits = above[column]
                steps.append((errors, matches - 1, bits | 1 << at))
            row.append(min(steps))
    return np.array([row[-1][2] >> at & 1 for at in range(len(heard))], np.bool_)


def fit(rows: Doubles, right: Flags) -> Doubles:
    """Logistic regression, by Newton's method."""
    if right.all() or not right.any():
        raise InputError("calibration needs both right and wrong words: give more recordings")
    weights, ridge = np.zeros(rows.shape[1]), _RIDGE * np.eye(rows.shape[1])
    for _ in range(30):
        chance = logistic(rows @ weights)
        slope = rows.T @ (right - chance) - ridge @ weights
        weights += np.linalg.solve((rows.T * chance * (1 - chance)) @ rows + ridge, slope)
    return weights


def area_under_curve(confidence: Doubles, right: Flags) -> float:
    """The chance that a right word has more confidence than a wrong one; a tie counts half."""
    wrong = np.sort(confidence[~right])
    beaten = [np.searchsorted(wrong, confidence[right], side) for side in ("left", "right")]
    return float(np.mean(beaten) / len(wrong))


def calibration_error(confidence: Doubles, right: Flags, bins: int = 10) -> float:
    """The gap between confidence and accuracy in bins of equal width, averaged over words."""
    gaps = np.bincount((confidence * bins).astype(int).clip(max=bins - 1), confidence - right)
    return float(np.abs(gaps).sum() / len(right))


def main(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Recordings and their `text`.")],
    model: Annotated[Path | None, typer.Option(help="A model folder.")] = None,
    every: Annotated[int, typer.Option(min=1, help="Use one recording in this many.")] = 1,
) -> None:
    """Print the `calibration` setting that fits a model's word confidences to these recordings."""
    corpus = read_corpus(folder)[::every]
    loaded = Model(model) if model else default_model(silent)
    pairs = zip(degraded_graphs(loaded, corpus), corpus, strict=True)
    scale = loaded.settings.posterior_scale
    found = [examples(graphs, utterance.text, scale) for graphs, utterance in pairs]
    rows, right = (np.concatenate(part) for part in zip(*found, strict=True))
    weights = fit(rows, right)
    confidence = logistic(rows @ weights)
    result = {
        "calibration": weights.round(3).tolist(),
        "words": len(right),
        "right": int(right.sum()),
        "area_under_curve": round(area_under_curve(confidence, right), 3),
        "calibration_error": round(calibration_error(confidence, right), 3),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    try:
        typer.run(main)
    except StreamdpError as error:
        raise SystemExit(f"error: {error}") from None
