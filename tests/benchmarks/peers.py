"""Other recognisers, each as a function from 16-bit samples to text, on one thread."""

import os
from pathlib import Path

from tests.benchmarks import exports
from tests.benchmarks.harness import RATE

PIECE = RATE // 10


def pocketsphinx_live():
    """With its better settings: one decoder for all clips, and no partial results."""
    import pocketsphinx

    decoder = pocketsphinx.Decoder(samprate=RATE, loglevel="FATAL")

    def hear(samples):
        decoder.start_utt()
        for at in range(0, len(samples), PIECE):
            decoder.process_raw(samples[at : at + PIECE].tobytes())
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return hear


def moonshine_live():
    """It updates its text every half second, as it does by default. It times only whole lines."""
    # Its other threads would spin while they wait, and count against it.
    os.environ["MOONSHINE_ORT_SINGLE_THREAD"] = "1"
    import moonshine_voice

    folder = Path(moonshine_voice.__file__).parent / "assets" / "tiny-en"
    transcriber = moonshine_voice.Transcriber(folder, moonshine_voice.ModelArch.TINY)

    def hear(samples, since=0.0):
        with transcriber.create_stream() as stream:
            stream.start()
            for at in range(0, len(samples), PIECE):
                stream.add_audio((samples[at : at + PIECE] / 32768).tolist(), RATE)
            lines = stream.stop().lines
        return " ".join(line.text for line in lines if line.start_time + line.duration > since)

    return hear


def whisper_files(size="tiny"):
    """In 8 bits, with its default beam of 5. It is told the language."""
    import faster_whisper

    folder = str(exports.whisper(size))
    model = faster_whisper.WhisperModel(folder, compute_type="int8", cpu_threads=1)

    def hear(samples, language="en"):
        segments, _ = model.transcribe(samples.astype("float32") / 32768, language=language)
        return " ".join(segment.text for segment in segments)

    return hear


def onnx_asr_files(quantization):
    """Parakeet on the whole clip, with greedy search."""
    import onnx_asr
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    model = onnx_asr.load_model(
        "nemo-conformer-tdt", exports.parakeet(), quantization=quantization, sess_options=options
    )
    return lambda samples, language=None: model.recognize(samples.astype("float32") / 32768)


LARGE = {
    "`onnx-asr`, int8": lambda: onnx_asr_files("int8"),
    "`onnx-asr`, floats": lambda: onnx_asr_files(None),
    "`faster-whisper` small": lambda: whisper_files("small"),
    "`faster-whisper` tiny": whisper_files,
}
"""The large model's peers. Each also takes the language."""
