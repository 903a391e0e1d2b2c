"""Fits the *nudge*, the vector that mends Parakeet's encoder where it collapses.

Run `python -m streamdp.training.nudge CORPUS` on English speech that makes it collapse, such as
LibriSpeech's test-other. Each recording is heard with more and more quiet around its words. Where
one version gets its words and another does not, the two differ in the encoder's upper layers, and
the nudge is a multiple of the mean of those differences.
"""

import sys
from collections.abc import Iterator

import numpy as np

from streamdp.acoustic.parakeet.network import NUDGE, Network
from streamdp.audio.files import read_audio
from streamdp.kernels.compiling import Floats
from streamdp.kernels.steps import completed
from streamdp.models.large import large_model
from streamdp.recognizer import Recognizer
from streamdp.revision.interface import RATE
from streamdp.training.corpus import read_corpus

STRENGTH = 4.0
"""At 2, the nudge mended six of nine collapses of other speakers, and from 4 on it mended all."""
_MARGINS = (0.1, 0.25, 0.5)
_LONGEST_SECONDS = 10.0


def main(folder: str) -> None:
    network, timer = Network(large_model().folder.arrays("acoustic")), Recognizer()
    differences = []
    for utterance in read_corpus(folder):
        words = timer.transcribe(utterance.path).words
        if not words or words[-1].end > _LONGEST_SECONDS:
            continue
        heard, collapsed = list[Floats](), list[Floats]()
        for samples in _versions(read_audio(utterance.path, RATE), words[0].start, words[-1].end):
            encoding = completed(network.encoder.encode(samples))
            is_heard = 2 * _token_count(network, encoding.frames) > len(words)
            (heard if is_heard else collapsed).append(encoding.middle.mean(axis=0))
        differences += [good - bad for good in heard for bad in collapsed]
    np.save(NUDGE, STRENGTH * np.mean(differences, axis=0))
    print(f"Wrote {NUDGE}, from {len(differences)} pairs")


def _versions(samples: Floats, start: float, end: float) -> Iterator[Floats]:
    for margin in _MARGINS:
        yield samples[max(round((start - margin) * RATE), 0) : round((end + margin) * RATE)]
    yield samples


def _token_count(network: Network, frames: Floats) -> int:
    """How many tokens a greedy search finds in the frames."""
    transducer, count, frame = network.transducer, 0, 0
    prediction = transducer.start()
    while frame < len(frames) and count < len(frames):
        logits = transducer.join(frames[frame, None], prediction.vector[None])[0]
        scores, durations = np.split(logits, [-transducer.durations])
        token = int(scores.argmax())
        if is_token := token < len(scores) - 1:
            [prediction], count = transducer.predict_each([prediction], [token]), count + 1
        frame += max(int(durations.argmax()), not is_token)
    return count


if __name__ == "__main__":
    main(sys.argv[1])
