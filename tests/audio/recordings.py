"""Test audio in every container, made by FFmpeg's and libsndfile's encoders."""

import io
import struct
import tempfile
from functools import cache
from pathlib import Path

import av
import numpy as np
import soundfile
import soxr

from streamdp.audio.files import AudioFile
from streamdp.audio.reader import AudioReader
from streamdp.options import AudioInput
from tests.support import DATA

RATE = 16_000
STREAMED = (
    *("wav", "flac", "ogg-opus", "ogg-vorbis", "ogg-flac", "webm", "webm-vorbis", "mp3"),
    *("mkv", "mp4-fragments", "m4a-index-first", "aac", "aiff", "adpcm"),
)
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
    "mp4-fragments": ("mp4", "aac", 48_000),
    "m4a-index-first": ("ipod", "aac", 44_100),
    "mp3-in-wav": ("wav", "libmp3lame", 16_000),
    "ima-by-ffmpeg": ("wav", "adpcm_ima_wav", 16_000),
    "wavpack": ("wv", "wavpack", 16_000),
    "mp4-placed-fragments": ("mp4", "aac", 16_000),
    "ts": ("mpegts", "aac", 16_000),
    "m2ts": ("mpegts", "ac3", 48_000),
    "avi": ("avi", "pcm_s16le", 16_000),
    "flv": ("flv", "aac", 16_000),
    "mp2": ("mp2", "mp2", 16_000),
    "ac3": ("ac3", "ac3", 32_000),
}
FRAGMENTED = {"movflags": "empty_moov+delay_moov+default_base_moof", "frag_duration": "200000"}
_OPTIONS = {
    "ogg-opus": {"page_duration": "100000"},
    "ogg-flac": {"page_duration": "100000"},
    "m2ts": {"mpegts_m2ts_mode": "1"},
    "webm-live": {"live": "1"},
    "mp3-bare": {"write_xing": "0", "id3v2_version": "0"},
    "mp4-fragments": FRAGMENTED,
    "mp4-placed-fragments": {**FRAGMENTED, "movflags": "empty_moov+delay_moov"},
    "m4a-index-first": {"movflags": "faststart"},
}
_BY_LIBSNDFILE = {
    "wav": ("WAV", "PCM_16"),
    "flac": ("FLAC", "PCM_16"),
    "ogg-vorbis": ("OGG", "VORBIS"),
    "aiff": ("AIFF", "PCM_16"),
    "sphere": ("NIST", "PCM_16"),
    "adpcm": ("WAV", "IMA_ADPCM"),
    "gsm": ("WAV", "GSM610"),
    "au": ("AU", "ULAW"),
    "caf": ("CAF", "PCM_16"),
    "caf-alac": ("CAF", "ALAC_16"),
    "wave64": ("W64", "PCM_16"),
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
def encoded(kind, repeats=1):
    if kind in _BY_LIBSNDFILE:
        return written(np.tile(speech(), repeats), RATE, *_BY_LIBSNDFILE[kind])
    container, codec, rate = _BY_FFMPEG[kind]
    sound = np.tile(speech(rate), repeats)
    return muxed(container, codec, [[(0, sound)]], rate, _OPTIONS.get(kind))


def muxed(container, codec, tracks, rate=RATE, options=None, *, picture_seconds=0, default=None):
    """Each of the `tracks` lists spans of sound, as (seconds at its start, samples)."""
    layout, planes = ("stereo", 2) if codec == "vorbis" else ("mono", 1)
    with tempfile.TemporaryDirectory() as folder:
        with av.open(f"{folder}/file", "w", container, options) as output:
            camera = picture_seconds and output.add_stream(
                "flv" if container == "flv" else "mpeg4", 5
            )
            settings = {"strict": "experimental"}
            sounds = [output.add_stream(codec, rate, settings, layout=layout) for _ in tracks]
            if default is not None:
                sounds[default].disposition = av.stream.Disposition.default.value
            packets = _pictures(camera, picture_seconds) if camera else []
            for sound, spans in zip(sounds, tracks, strict=True):
                samples = np.concatenate([samples for _, samples in spans])
                frame = av.AudioFrame.from_ndarray(np.tile(samples, (planes, 1)), "fltp", layout)
                frame.sample_rate, frame.pts = rate, 0
                packets += _moved(sound.encode(frame) + sound.encode(None), spans, rate)
            output.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
        return Path(folder, "file").read_bytes()


def _pictures(camera, seconds):
    camera.codec_context.width = camera.codec_context.height = 16
    frame = av.VideoFrame.from_ndarray(np.zeros((24, 16), np.uint8), "yuv420p")
    packets = []
    for frame.pts in range(5 * seconds):
        packets += camera.encode(frame)
    return packets + camera.encode(None)


def _moved(packets, spans, rate):
    firsts = np.cumsum([0, *(len(samples) for _, samples in spans[:-1])]) / rate
    for packet in packets:
        at = max(0, np.searchsorted(firsts, float(packet.pts * packet.time_base), "right") - 1)
        packet.pts = packet.dts = packet.pts + round((spans[at][0] - firsts[at]) / packet.time_base)
    return packets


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


class Pipe(io.BytesIO):
    """It gives a few bytes at a time."""

    def seekable(self):
        return False

    def seek(self, *_):
        raise io.UnsupportedOperation

    def read1(self, size):
        return super().read1(min(size, 1013))


def read_file(source, *args, **fields):
    """The samples of a whole file, their rate, and the codes of its notices."""
    with AudioFile(source, *args, **fields) as file:
        return joined(file), file.rate, [notice.code for notice in file.notices]


def start_of(part, samples):
    """The seconds into `samples` at which `part` fits best."""
    size = 1 << (len(samples) + len(part)).bit_length()
    fits = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(part, size).conj())
    return fits.argmax() / RATE


def likeness(samples, reference=None):
    """The correlation over their common length, which a shift of a few samples would ruin."""
    reference = speech() if reference is None else reference
    count = min(len(samples), len(reference))
    return np.corrcoef(samples[:count], reference[:count])[0, 1]
