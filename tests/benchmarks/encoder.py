"""The default acoustic model: its CPU time, and what the integer kernels cost in word errors.

The peers are the same streaming computation in float32 NumPy, the engine that the weights came
with, and, for the matrix products alone, OpenBLAS and ONNX Runtime. All run on one thread.
"""

import argparse
import itertools
import tempfile
import time
from pathlib import Path
from unittest import mock

import hama
import numpy as np
import onnxruntime
from onnxruntime.quantization import quantize_dynamic
from threadpoolctl import threadpool_limits

from streamdp.acoustic import conformer
from streamdp.acoustic.conformer.linear import Linears, linear, pack_linears
from streamdp.acoustic.conformer.scorer import PADDING, PRESETS
from streamdp.acoustic.conformer.speech import SpeechModel
from streamdp.acoustic.frames import Block, Frames, regular_times
from streamdp.audio.files import read_audio
from streamdp.kernels.compiling import Floats, kernel
from streamdp.kernels.lanes import LANES, aligned_zeros
from streamdp.models.conformer import convert
from streamdp.models.default import default_model
from streamdp.models.progress import silent
from streamdp.recognition.warmup import load_all_kernels
from streamdp.training.corpus import read_corpus
from streamdp.training.evaluation import judge, report
from tests.acoustic.conformer.twin import twin_steps
from tests.acoustic.onnx_networks import Graph
from tests.support import SHARED

RATE = 16000


class TwinScorer:
    """The NumPy twin behind the scorer's interface. Its blocks all come at the end."""

    wanted = 0

    def __init__(self, arrays, latency):
        self.arrays, self.preset, self.pieces = arrays, PRESETS[latency], []

    def feed(self, samples):
        self.pieces.append(samples)
        return iter(())

    def finish(self):
        steps = list(twin_steps(self.arrays, np.concatenate(self.pieces), self.preset))
        for (_, first, found), following in itertools.zip_longest(steps, steps[1:]):
            times = regular_times(first - PADDING, len(found), 0.02)
            frames = Frames(np.log(found), times, found.argmax(axis=1) > 1)
            yield Block(frames, following[1] - first if following else len(found))


def cpu_seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def errors_and_time(model, corpus, latency):
    outcomes = [judge(model, one, {"latency": latency, "revise": False}) for one in corpus]
    totals = report(outcomes)
    acoustic = sum(outcome.stats.cpu["acoustic"] for outcome in outcomes)
    return f"{totals['word_error_rate']:.1%} | {acoustic / totals['input_seconds']:.4f}"


def compare_with_floats(arrays, corpus, latencies):
    model = default_model()
    load_all_kernels(model, silent)
    print("| Preset | Word errors | CPU s per s | In float32 NumPy: word errors | CPU s per s |")
    print("|---|---|---|---|---|")
    for latency in latencies:
        with mock.patch.object(SpeechModel, "scorer", lambda it, name: it.conformer.scorer(name)):
            ours = errors_and_time(model, corpus, latency)
        with mock.patch.object(SpeechModel, "scorer", lambda _, name: TwinScorer(arrays, name)):
            floats = errors_and_time(model, corpus, latency)
        print(f"| `{latency}` | {ours} | {floats} |", flush=True)


def other_costs(arrays, corpus):
    model, engine = conformer.Conformer(arrays), hama.ASRModel().session
    clips = [read_audio(utterance.path, RATE) for utterance in corpus[:10]]
    speech = np.concatenate(clips)
    hiss = np.random.default_rng(0).normal(0, 1e-3, 120 * RATE).astype(np.float32)

    def per_second(samples):
        return cpu_seconds(list, model.scorer("balanced").feed(samples)) * RATE / len(samples)

    def original(clip):
        inputs = {"waveform": clip[None], "waveform_lengths": np.array([len(clip)])}
        return cpu_seconds(engine.run, ["log_probs"], inputs)

    def closing(clip):
        scorer = model.scorer("balanced")
        list(scorer.feed(clip))
        return cpu_seconds(list, scorer.finish())

    print("\n| | CPU time |\n|---|---|")
    print(f"| `balanced`, one long stream | {per_second(speech):.4f} s per s |")
    print(f"| `balanced`, steady hiss | {per_second(hiss):.4f} s per s |")
    print(f"| `hama`, whole clips | {sum(map(original, clips)) * RATE / len(speech):.4f} s per s |")
    print(f"| Packing the weights | {1e3 * cpu_seconds(conformer.Conformer, arrays):.0f} ms |")
    print(f"| Opening a stream | {1e3 * cpu_seconds(model.scorer, 'balanced'):.1f} ms |")
    print(f"| Ending a stream | {1e3 * np.median(list(map(closing, clips))):.1f} ms |")


@kernel
def our_products(linears: Linears, batches: Floats, hidden: Floats) -> None:
    for layer in range(0, len(linears.starts), 2):
        for batch in range(len(batches)):
            linear(linears, layer, batches[batch], hidden)
            linear(linears, layer + 1, hidden, batches[batch])


def runtime_sessions(weights, folder):
    graph = Graph()
    x = graph.declare(graph.inputs, "x", ["N", 144])
    for weight in weights:
        x = graph("MatMul", x, weight)
    graph.declare(graph.outputs, x, ["N", 144])
    graph.save(folder / "float32", {})
    quantize_dynamic(folder / "float32", folder / "int8")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return [onnxruntime.InferenceSession(folder / name, options) for name in ("float32", "int8")]


def matrix_products(arrays):
    """The eight feed-forward modules, which are most of the network, without their activations."""
    names = itertools.product(range(4), ("ffn1", "ffn2"), ("in", "out"))
    weights = [
        arrays[f"{name}.{end}.weight"][block].astype(np.float32) for block, name, end in names
    ]
    weights = [weight / np.linalg.norm(weight, 2) * 2 for weight in weights]
    linears = pack_linears([(weight, weight[0]) for weight in weights])
    with tempfile.TemporaryDirectory() as folder:
        floats, bytes_ = runtime_sessions(weights, Path(folder))

    def blas(x):
        for weight in weights:
            x = x @ weight

    print("\n| Frames at once | Ours, int16 | OpenBLAS | ONNX Runtime | ONNX Runtime, int8 |")
    print("|---|---|---|---|---|")
    for frames in (16, 48, 768):
        x = np.random.default_rng(0).standard_normal((frames, 144), np.float32)
        batches, hidden = aligned_zeros((frames // LANES, 144, LANES)), aligned_zeros((576, LANES))
        batches.flat = x
        rivals = [(our_products, linears, batches, hidden), (blas, x)]
        rivals += [(session.run, None, {"x": x}) for session in (floats, bytes_)]
        best = np.min([[cpu_seconds(*rival) for rival in rivals] for _ in range(40)], axis=0)
        rates = frames * sum(weight.size for weight in weights) / best / 1e9
        print(f"| {frames} | " + " | ".join(f"{rate:.0f}" for rate in rates) + " |")
    print("\nBillions of multiply-adds a second, best of 40.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, default=SHARED / "speech" / "clean")
    parser.add_argument("--latency", nargs="*", choices=PRESETS, default=list(PRESETS))
    arguments = parser.parse_args()
    arrays, corpus = convert(None, None).arrays, read_corpus(arguments.corpus)
    with threadpool_limits(1):
        compare_with_floats(arrays, corpus, arguments.latency)
        other_costs(arrays, corpus)
        matrix_products(arrays)


if __name__ == "__main__":
    main()
