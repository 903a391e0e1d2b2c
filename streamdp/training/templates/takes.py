"""Turns recordings into takes, and refuses those that would make bad templates."""

import hashlib
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.acoustic.templates import Features
from streamdp.audio.converter import Converter
from streamdp.audio.files import AudioFile
from streamdp.audio.pcm import Pcm
from streamdp.errors import InputError
from streamdp.kernels.compiling import Flags, Floats
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.models.templates import Take
from streamdp.training.corpus import Utterance
from streamdp.training.templates.cutting import Cutter

MAX_LABEL_CHARACTERS = 200
MAX_TAKE_SECONDS = 5.0
MAX_FILE_SECONDS = 120.0
CLIPPED_SECONDS = 0.005
"""A take is clipped if it stays at its peak for this long in all. A touch or two do no harm."""
EDGE, LOUD = 0.45, 0.001
"""A take spans the sounds that are less like silence than this, or have this share of the loudest
one's energy."""
_LEAST_FRAMES = 4
"""A take's sounds must last this many frames, as a click does not."""
WAIT_SECONDS, PAUSE_SECONDS = 10.0, 0.7
"""How long the microphone waits for a take to begin, and the pause that ends one."""


def checked_label(text: str) -> str:
    label = " ".join(unicodedata.normalize("NFC", text).split())
    if not label:
        raise InputError("it has no label")
    if len(label) > MAX_LABEL_CHARACTERS:
        raise InputError(f"its label is longer than the limit, {MAX_LABEL_CHARACTERS} characters")
    if any(unicodedata.category(sign) in ("Cc", "Cs") for sign in label):
        raise InputError(f"the label {label!r} has a control character, or is not valid text")
    if label.lower() == UNKNOWN:
        raise InputError(f"{UNKNOWN} stands for all speech that is not enrolled")
    return label


def read_recording(utterance: Utterance) -> Floats:
    """Its samples at the features' rate. Clipping is judged first, since resampling hides it."""
    with AudioFile(utterance.path) as file:
        blocks, count = [np.zeros(0, np.float32)], 0
        for block in file:
            blocks.append(block)
            if (count := count + len(block)) > MAX_FILE_SECONDS * file.rate:
                raise InputError(f"it is longer than the limit, {MAX_FILE_SECONDS:g} seconds")
    if cut := [notice for notice in file.notices if notice.code == "truncated"]:
        raise InputError(cut[0].message)
    return prepared(np.concatenate(blocks), file.rate)


def prepared(samples: Floats, rate: int) -> Floats:
    """Checked for clipping, and resampled."""
    size = np.abs(samples)
    peak = size.max(initial=0)
    at_top = size >= min(0.99, peak * (1 - 1e-5))
    flat = np.count_nonzero(at_top[1:] & at_top[:-1] & (samples[1:] * samples[:-1] > 0))
    if peak > 0.05 and flat > CLIPPED_SECONDS * rate:
        raise InputError("it is clipped: lower the gain, or move back from the microphone")
    converter = Converter(Features.rate, None)
    blocks = [*converter.convert_all([Pcm(samples, rate)]), *converter.drain()]
    return np.concatenate([np.zeros(0, np.float32), *blocks])


def whole_take(features: Features, label: str, samples: Floats) -> Take:
    """The recording without the silence around it."""
    frames = features.of(samples)
    runs = np.zeros(0, np.intp)
    if frames.speech.any():
        sound = np.convolve(_is_label(features, frames, samples), np.ones(_LEAST_FRAMES), "valid")
        runs = np.flatnonzero(sound == _LEAST_FRAMES)
    if not len(runs):
        raise InputError("it is silent")
    rows = frames.scores[runs[0] : runs[-1] + _LEAST_FRAMES, :-1]
    if (seconds := len(rows) * features.frame_seconds) > MAX_TAKE_SECONDS:
        raise InputError(
            f"it sounds for {seconds:.1f} seconds, and the limit is {MAX_TAKE_SECONDS:g}: "
            "say the label once, in a quiet room"
        )
    return Take(label, _digest(samples), rows.copy())


def _is_label(features: Features, frames: Frames, samples: Floats) -> Flags:
    """Frames that are unlike silence, and those that are nearly as loud as the loudest."""
    edges = (frames.times * features.rate).round().astype(np.intp).clip(0, len(samples))
    energy = np.diff(np.append(0, np.square(samples, dtype=np.float64).cumsum())[edges])[:, 0]
    unlike = features.projection.silence_likeness(frames.scores) < EDGE
    loud = energy > LOUD * energy.max()
    return (energy > 0) & frames.speech & (unlike | loud)


def phone_takes(features: Features, cutter: Cutter, text: str, samples: Floats) -> Iterator[Take]:
    """The phones of a sentence, each as it sounded there."""
    if not (spans := cutter.phones(samples, text)):
        raise InputError("none of its words was heard")
    frames, digest = features.of(samples), _digest(samples)
    middles = frames.times.mean(axis=1)
    for number, (phone, *span) in enumerate(spans):
        first, end = middles.searchsorted(np.array(span) + 1e-6)
        if end - first > 1:
            yield Take(phone, f"{digest}.{number}", frames.scores[first:end, :-1].copy())


def next_sound(features: Features, blocks: Iterable[Floats], rate: int) -> Floats:
    """Live audio up to the pause after its first sound, from a little before that sound."""
    scorer, converter = features.scorer("low"), Converter(features.rate, None)
    kept, first, last, now = [np.zeros(0, np.float32)], np.inf, np.inf, 0.0
    for samples in blocks:
        kept.append(samples)
        for piece in converter.convert_all([Pcm(samples, rate)]):
            for block in scorer.feed(piece):
                frames: Frames = block.frames[: block.committed]
                sound = frames.times[frames.speech, 1]
                if len(sound) >= 2:
                    first, last = min(first, sound[0]), sound[-1]
                now = frames.times.max(initial=now)
        too_long = now > first + 2 * MAX_TAKE_SECONDS
        if now > last + PAUSE_SECONDS or too_long or (first == np.inf and now > WAIT_SECONDS):
            break
    start = 0 if first == np.inf else max(0, int((first - PAUSE_SECONDS) * rate))
    return np.concatenate(kept)[start:]


def _digest(samples: Floats) -> str:
    return hashlib.sha256(samples.tobytes()).hexdigest()[:16]
