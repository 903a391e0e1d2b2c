"""The conformer in plain NumPy, straight from the stored arrays: the kernels' slow twin."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdp.acoustic.conformer.features import NOISE, NOISE_PERIOD, span
from streamdp.acoustic.conformer.hum import without_hum
from streamdp.acoustic.conformer.scorer import CONTEXT, PADDING


def sigmoid(x):
    return 0.5 + 0.5 * np.tanh(0.5 * x)


def silu(x):
    return x * sigmoid(x)


def softmax(x):
    odds = np.exp(np.maximum(x - x.max(axis=-1, keepdims=True), -60))
    return odds / odds.sum(axis=-1, keepdims=True)


class Twin:
    """Keeps every layer's inputs for the whole stream, and redoes each from a given frame on."""

    def __init__(self, arrays, frames):
        self.arrays = {name: array.astype(np.float32) for name, array in arrays.items()}
        self.outputs = np.zeros((5, frames, 144), np.float32)  # The stem's, then each block's.
        self.qkv = np.zeros((4, frames, 3, 4, 36), np.float32)
        self.gated = np.zeros((4, frames + 30, 144), np.float32)

    def spectra(self, samples):
        windows = sliding_window_view(samples, 400)[::160] * self.arrays["window"]
        return np.log(np.maximum(abs(np.fft.rfft(windows)) ** 2 @ self.arrays["mel"], 1e-10))

    def embed(self, spectra):
        x = self.linear(np.hstack((spectra[:-2:2], spectra[1:-1:2], spectra[2::2])), "stem", ...)
        self.outputs[0] = 0.5 * x * (1 + np.vectorize(math.erf)(x / math.sqrt(2)))

    def step(self, start, end):
        """Probabilities of the frames from `start` to `end`. Earlier frames stay as they were."""
        rows = slice(start, end)
        for block in range(4):
            x = self.feed_forward(self.outputs[block, rows], "ffn1", block)
            self.qkv[block, rows] = self.enter(x, "attention", block).reshape(-1, 3, 4, 36)
            x = x + self.attention(block, rows)
            x = x + self.convolution(x, block, rows)
            x = self.feed_forward(x, "ffn2", block)
            self.outputs[block + 1, rows] = self.norm(x, "norm", block)
        return softmax(self.linear(self.outputs[4, rows], "output", ...)) @ self.arrays["labels"].T

    def linear(self, x, name, block):
        return x @ self.arrays[f"{name}.weight"][block] + self.arrays[f"{name}.bias"][block]

    def norm(self, x, name, block):
        x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
        return x * self.arrays[f"{name}.weight"][block] + self.arrays[f"{name}.bias"][block]

    def enter(self, x, name, block):
        return self.linear(self.norm(x, f"{name}.norm", block), f"{name}.in", block)

    def feed_forward(self, x, name, block):
        return x + 0.5 * self.linear(silu(self.enter(x, name, block)), f"{name}.out", block)

    def attention(self, block, rows):
        queries = self.qkv[block, rows, 0].transpose(1, 0, 2)
        _, keys, values = self.qkv[block, : rows.stop][-CONTEXT:].transpose(1, 2, 0, 3)
        mixed = softmax(queries @ keys.transpose(0, 2, 1) / 6) @ values
        return self.linear(np.hstack(mixed), "attention.out", block)

    def convolution(self, x, block, rows):
        linear, gate = np.hsplit(self.enter(x, "conv", block), 2)
        self.gated[block, rows.start + 15 : rows.stop + 15] = linear * sigmoid(gate)
        taps = sliding_window_view(self.gated[block, rows.start : rows.stop + 30], len(x), axis=0)
        mixed = np.einsum("kct,kc->tc", taps, self.arrays["conv.depthwise.weight"][block])
        return self.linear(
            silu(mixed + self.arrays["conv.depthwise.bias"][block]), "conv.out", block
        )


def twin_steps(arrays, samples, preset):
    """The twin after each step of a stream, with its first frame and its probabilities."""
    frames = 2 * PADDING + -(-len(samples) // 320)
    padded = np.pad(samples, (span(PADDING), span(PADDING)))[: span(frames)]
    twin = Twin(without_hum(arrays), frames)
    twin.embed(twin.spectra(padded + np.resize(NOISE[:NOISE_PERIOD], len(padded))))
    ends = range(PADDING + preset.step, PADDING + len(samples) // 320 + 1, preset.step)
    start = 0
    for end in [*ends, frames]:
        yield twin, start, twin.step(start, end)
        start = max(0, end // 16 * 16 - preset.lookahead)
