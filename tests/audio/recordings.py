"""Test audio in every container, made by FFmpeg's and libsndfile's encoders."""

import io
import struct
from functools import cache

import av
import numpy as np
import soundfile
import soxr

from streamdp.audio.reader import AudioReader
from streamdp.options import AudioInput
from tests.support import DATA

RATE = 16_000
STREAMED = ("wav", "flac", "ogg-opus", "ogg-vorbis", "ogg-flac", "webm", "webm-vorbis", "mp3")
_BY_FFMPEG = {  # Container, codec, rate.
    "ogg-opus": ("ogg", "libopus", 48_000),
    "ogg-flac": ("ogg", "flac", 16_000),
    "webm": ("webm", "libopus", 48_000),
    "webm-vorbis": ("webm", "vorbis", 44_100),
    "mp3": ("mp3", "libmp3lame", 22_050),
    "webm-live": ("webm", "libopus", 48_000),
    "mp3-bare": ("mp3", "libmp3lame", 44_100),
    "mkv": ("matroska", "aac", 48_000),
    "m4a": ("ipod", "aac", 44_100),
    "aac": ("adts", "aac", 16_000),
}
_OPTIONS = {"webm-live": {"live": "1"}, "mp3-bare": {"write_xing": "0", "id3v2_version": "0"}}
_BY_LIBSNDFILE = {
    "wav": ("WAV", "PCM_16"),
    "flac": ("FLAC", "PCM_16"),
    "ogg-vorbis": ("OGG", "VORBIS"),
    "aiff": ("AIFF", "PCM_16"),
    "sphere": ("NIST", "PCM_16"),
    "adpcm": ("WAV", "IMA_ADPCM"),
    "gsm": ("WAV", "GSM610"),
}
FILES = (*_BY_FFMPEG, *_BY_LIBSNDFILE)


@cache
def speech(rate=RATE):
    samples, _ = soundfile.read(DATA / "meeting.flac", dtype="float32")
    samples = samples if rate == RATE else soxr.resample(samples, RATE, rate)
    samples.flags.writeable = False
    return samples


def s16(samples):
    return (samples * 32768).round().clip(-32768, 32767).astype("<i2")


def written(samples, rate=RATE, container="WAV", subtype="PCM_16"):
    file = io.BytesIO()
    samples = s16(samples) if subtype == "PCM_16" else samples
    soundfile.write(file, samples, rate, subtype, format=container)
    return file.getvalue()


def wav(data, *, length=None, before=b"", after=b"", rate=RATE, channels=1):
    """A 16-bit file with a header of our choosing."""
    layout = struct.pack("<IHHIIHH", 16, 1, channels, rate, rate * 2, 2 * channels, 16)
    size = struct.pack("<I", len(data) if length is None else length)
    return b"RIFF" + size + b"WAVEfmt " + layout + before + b"data" + size + data + after


@cache
def encoded(kind):
    if kind in _BY_LIBSNDFILE:
        return written(speech(), RATE, *_BY_LIBSNDFILE[kind])
    container, codec, rate = _BY_FFMPEG[kind]
    layout, planes = ("stereo", 2) if codec == "vorbis" else ("mono", 1)
    file = io.BytesIO()
    with av.open(file, "w", container, _OPTIONS.get(kind)) as output:
        track = output.add_stream(codec, rate, {"strict": "experimental"}, layout=layout)
        frame = av.AudioFrame.from_ndarray(np.tile(speech(rate), (planes, 1)), "fltp", layout)
        frame.sample_rate, frame.pts = rate, 0
        output.mux(track.encode(frame) + track.encode(None))
    return file.getvalue()


def pieces(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def joined(blocks):
    return np.concatenate([np.empty(0, np.float32), *blocks])


def read(messages, **spec):
    """The samples of a whole stream, and its notices by code."""
    reader = AudioReader(AudioInput(**spec), RATE)
    blocks = [block for message in messages for block in reader.feed(message)]
    samples = joined([*blocks, *reader.finish()])
    return samples, {notice.code: notice.message for notice in reader.take_notices()}


def likeness(samples, reference=None):
    """The correlation over their common length, which a shift of a few samples would ruin."""
    reference = speech() if reference is None else reference
    count = min(len(samples), len(reference))
    return np.corrcoef(samples[:count], reference[:count])[0, 1]
