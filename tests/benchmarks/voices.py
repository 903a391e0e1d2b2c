"""Sentences spoken by three of Piper's voices. Each recording is made once, and then kept."""

import hashlib
import re
from functools import cache

import numpy as np
import onnxruntime
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice

from tests.benchmarks.harness import RATE, RESULTS

VOICES = (
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en/en_US/john/medium/en_US-john-medium",
    "en/en_GB/cori/high/en_GB-cori-high",
)


def spoken(words, turn):
    """16-bit samples. The voices take turns."""
    voice = VOICES[turn % len(VOICES)]
    name = hashlib.sha256(f"{voice} {words}".encode()).hexdigest()[:16]
    path = RESULTS / "voices" / f"{name}.flac"
    if not path.exists():
        # Without its dot, the letter A would be read as the article.
        text = re.sub(
            r"(?<!\S)\w(?: \w)+(?!\S)", lambda run: run[0].upper().replace(" ", "."), words
        )
        chunks = list(_voice(voice).synthesize(f"{text}."))
        samples = np.concatenate([chunk.audio_float_array for chunk in chunks])
        samples = np.pad(0.5 * soxr.resample(samples, chunks[0].sample_rate, RATE), RATE // 4)
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, samples, RATE)
    return soundfile.read(path, dtype="int16")[0]


@cache
def _voice(name):
    onnxruntime.set_seed(0)
    files = (hf_hub_download("rhasspy/piper-voices", name + end) for end in (".onnx", ".onnx.json"))
    return PiperVoice.load(*files)
