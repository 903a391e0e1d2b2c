"""Fits the wake phrase's allowance on training speech, and counts found and false wakes on other.

No corpus here has a wake phrase. So runs of words that a reader really said stand in for one, and
usual wake phrases, which nobody said, give the false wakes.
"""

import argparse
import pickle
from contextlib import suppress

import numpy as np

from streamdp import Recognizer, RequestError, Wake
from streamdp.acoustic.frames import Frames, score_whole
from streamdp.audio.files import read_audio
from streamdp.recognition.wake import wake_phrases
from streamdp.search.forced import frame_fits
from streamdp.training.corpus import read_corpus
from tests.benchmarks.harness import RATE, RESULTS, header, row
from tests.support import SHARED

USUAL = (
    *("hey computer", "okay google", "hey jarvis", "alexa", "hey siri", "hello robot", "computer"),
    *("hey mycroft", "okay nabu", "listen up buddy", "wake up kitchen", "hey assistant"),
)


def scored(model, name, step=1, decibels=None):
    """Each recording's words and frames, perhaps with pink noise so far below the speech."""
    cache, random = RESULTS / f"wake-{name}-{step}-{decibels}.pickle", np.random.default_rng(0)
    if not cache.exists():
        found = []
        for one in read_corpus(SHARED / "speech" / name)[::step]:
            samples = in_noise(read_audio(one.path, RATE), decibels, random)
            frames = Frames.join(score_whole(model.acoustic.scorer("balanced"), samples))
            found.append((one.text.lower().split(), frame_fits(frames.scores, model.tokens)))
        RESULTS.mkdir(parents=True, exist_ok=True)
        cache.write_bytes(pickle.dumps(found))
    return pickle.loads(cache.read_bytes())


def in_noise(samples, decibels, random):
    if decibels is None:
        return samples
    spectrum = np.fft.rfft(random.normal(size=len(samples)))
    hertz = np.fft.rfftfreq(len(samples), 1 / RATE)
    noise = np.fft.irfft(spectrum / np.sqrt(np.maximum(hertz, 100)), len(samples))
    return (samples + noise * samples.std() / noise.std() / 10 ** (decibels / 20)).astype("f4")


def said_phrase(model, words, random, labels=(9, 13)):
    """Two or three of the words in a row, about as long as "hey computer"."""
    for first in random.permutation(max(len(words) - 2, 0)):
        for run in words[first : first + 2], words[first : first + 3]:
            count = sum(len(w[0].labels) if (w := model.pronouncer.known(x)) else 99 for x in run)
            if labels[0] <= count <= labels[1]:
                with suppress(RequestError):  # One of its ways may be too short.
                    return wake_phrases(model, " ".join(run), "audio")[0]
    return None


def fit(model):
    clips, random = scored(model, "learn", 2), np.random.default_rng(0)
    header("Labels", "Misfit that gives a false wake in 4 hours", "Allowance")
    texts = [" ".join(words) for words, _ in clips]
    for labels in 6, 7, 8, 10, 12, 15:
        misfits, hours = [], 0.0
        for words, _ in clips[::8]:
            phrase = said_phrase(model, words, random, (labels, labels + 1))
            if phrase and phrase.labels == labels:
                squeezed, allowance = phrase.text.replace(" ", ""), phrase.allowance
                for text, (_, fits) in zip(texts, clips, strict=True):
                    if squeezed not in text.replace(" ", ""):
                        misfits.append(phrase.misfits(fits).min())
                        hours += len(fits) * model.frame_seconds / 3600
        row(labels, f"{sorted(misfits)[round(hours / 4)]:.1f}", allowance)


def measure(recognizer):
    model, random = recognizer._model, np.random.default_rng(0)
    header("Set", "Noise", "Wakes", "Found")
    for name, decibels in ("clean", None), ("other", None), ("calls", None), ("clean", 10):
        found = []
        for one in read_corpus(SHARED / "speech" / name):
            if phrase := said_phrase(model, one.text.lower().split(), random):
                stream = recognizer.stream(
                    rate=RATE, encoding="f32le", wake=phrase.text, revise=False, partials=False
                )
                samples = in_noise(read_audio(one.path, RATE), decibels, random)
                events = stream.feed(samples) + stream.finish()
                found.append(any(isinstance(event, Wake) for event in events))
        row(name, f"{decibels} dB" if decibels else "none", len(found), f"{np.mean(found):.0%}")
    clips = [
        each for name in ("clean", "other", "calls", "punctuated") for each in scored(model, name)
    ]
    hours = sum(len(fits) for _, fits in clips) * model.frame_seconds / 3600
    header("Phrase", f"False wakes in {hours:.2f} hours")
    for phrase in wake_phrases(model, USUAL, "audio"):
        others = (fits for words, fits in clips if phrase.text not in " ".join(words))
        row(phrase.text, sum(phrase.misfits(fits).min() <= phrase.allowance for fits in others))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true")
    recognizer = Recognizer()
    fit(recognizer._model) if parser.parse_args().fit else measure(recognizer)


if __name__ == "__main__":
    main()
