"""The conformer as a scorer of streams."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamdp.frames import Block, Frames, regular_times
from streamdp.kernel import Floats

PRESETS = {"low": (8, 16), "balanced": (16, 32), "accurate": (200, 50)}
LEFT = 250
PADDING = 16
HOP = 320
_DITHER = (np.random.RandomState(0).standard_normal(65537) * 3e-4).astype(np.float32)


class Conformer:
    rate = 16000
    frame_seconds = 0.02

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.weights = {name: np.asarray(array, np.float32) for name, array in arrays.items()}

    def scorer(self, latency: str, *, block: int | None = None) -> "ConformerScorer":
        """A scorer for a new stream. With `block` (0 to 3), its scores are that block's output."""
        return ConformerScorer(self.weights, *PRESETS[latency], block)


def load(arrays: Mapping[str, np.ndarray], config: Mapping[str, Any], folder: Path) -> Conformer:
    return Conformer(arrays)


class ConformerScorer:
    def __init__(self, weights: dict[str, Floats], chunk: int, ahead: int, tap: int | None) -> None:
        self.w, self.chunk, self.ahead, self.tap = weights, chunk, ahead, tap
        self.samples = np.zeros(0, np.float32)
        self.position = 0
        self.first = -PADDING
        self.pending = np.zeros((0, 144), np.float32)
        self.memory = [np.zeros((0, 288), np.float32) for _ in range(4)]
        self.history = [np.zeros((15, 144), np.float32) for _ in range(4)]
        self._append(np.zeros(360 + PADDING * HOP, np.float32))
        self._embed(PADDING - 1)

    def feed(self, samples: Floats) -> Iterator[Block]:
        self._append(samples)
        while len(self.samples) >= self.chunk * HOP + 400:
            self._embed(self.chunk)
            yield self._score(max(0, len(self.pending) - self.ahead))

    def finish(self) -> Iterator[Block]:
        yield from self.feed(np.zeros(0, np.float32))
        self._append(np.zeros(PADDING * HOP + 360, np.float32))
        self._embed((len(self.samples) - 400) // HOP)
        yield self._score(len(self.pending))

    def _append(self, samples: Floats) -> None:
        noise = _DITHER.take(np.arange(self.position, self.position + len(samples)), mode="wrap")
        self.position = (self.position + len(samples)) % len(_DITHER)
        self.samples = np.concatenate((self.samples, samples + noise), dtype=np.float32)

    def _embed(self, count: int) -> None:
        w = self.w
        windows = np.lib.stride_tricks.sliding_window_view(self.samples[: count * HOP + 400], 400)
        power = np.abs(np.fft.rfft(windows[::160] * w["window"])) ** 2
        mel = np.log(np.maximum(power @ w["mel"], 1e-10))
        x = np.hstack((mel[:-2:2], mel[1:-1:2], mel[2::2])) @ w["stem.weight"] + w["stem.bias"]
        x = 0.5 * x * (1 + np.tanh(0.7978846 * (x + 0.044715 * x * x * x)))
        self.pending = np.concatenate((self.pending, x))
        self.samples = self.samples[count * HOP :]

    def _score(self, commit: int) -> Block:
        x, outputs = self.pending, []
        for number in range(4):
            x = self._block(x, number, commit)
            outputs.append(x)
        logits = x @ self.w["output.weight"] + self.w["output.bias"]
        odds = np.exp(logits - logits.max(1, keepdims=True))
        scores = np.log(odds @ self.w["labels"].T / odds.sum(1, keepdims=True) + 1e-30)
        times = regular_times(self.first, len(x), Conformer.frame_seconds)
        self.first += commit
        self.pending = self.pending[commit:]
        rows = scores if self.tap is None else outputs[self.tap]
        return Block(Frames(rows, times, scores.argmax(1) > 1), commit)

    def _block(self, x: Floats, number: int, commit: int) -> Floats:
        def linear(x: Any, name: str) -> Any:
            return x @ self.w[f"{name}.weight"][number] + self.w[f"{name}.bias"][number]

        def norm(x: Any, name: str) -> Any:
            x = x - x.mean(1, keepdims=True)
            x = x / np.sqrt((x * x).mean(1, keepdims=True) + 1e-5)
            return x * self.w[f"{name}.weight"][number] + self.w[f"{name}.bias"][number]

        def silu(x: Any) -> Any:
            return x * (0.5 + 0.5 * np.tanh(0.5 * x))

        x = x + 0.5 * linear(silu(linear(norm(x, "ffn1.norm"), "ffn1.in")), "ffn1.out")
        qkv = linear(norm(x, "attention.norm"), "attention.in")
        kv = np.concatenate((self.memory[number], qkv[:, 144:]))
        self.memory[number] = kv[: len(kv) - len(x) + commit][-LEFT:]
        q = qkv[:, :144].reshape(-1, 4, 36).transpose(1, 0, 2) / 6
        s = q @ kv[:, :144].reshape(-1, 4, 36).transpose(1, 2, 0)
        s = np.exp(np.maximum(s - s.max(2, keepdims=True), -60))
        mixed = s @ kv[:, 144:].reshape(-1, 4, 36).transpose(1, 0, 2) / s.sum(2, keepdims=True)
        x = x + linear(mixed.transpose(1, 0, 2).reshape(-1, 144), "attention.out")
        g = linear(norm(x, "conv.norm"), "conv.in")
        g = g[:, :144] * (0.5 + 0.5 * np.tanh(0.5 * g[:, 144:]))
        g = np.concatenate((self.history[number], g, np.zeros((15, 144), np.float32)))
        self.history[number] = g[commit : commit + 15]
        taps = np.lib.stride_tricks.sliding_window_view(g, len(x), axis=0)
        c = np.einsum("kct,kc->tc", taps, self.w["conv.depthwise.weight"][number])
        x = x + linear(silu(c + self.w["conv.depthwise.bias"][number]), "conv.out")
        x = x + 0.5 * linear(silu(linear(norm(x, "ffn2.norm"), "ffn2.in")), "ffn2.out")
        return norm(x, "norm")
