"""The letters-to-phones network of the `hama` package, run in NumPy on many words at once.

Two bidirectional GRUs read the letters. Two more write phones greedily, attending to the letters
near those that they last attended to. The package's own engine gives the same phones, but takes
one word at a time and is some fifty times slower for each.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdp.hamafile import read_tensors
from streamdp.kernel import Flags, Floats, Longs

_ALPHABET = 39
"""The first input symbols are padding, "unknown", the apostrophe, the digits and a to z."""
_UNKNOWN_LETTER = 1
_START, _END = 1, 2
_DRIFT_PENALTY = 0.1


class _Gru(NamedTuple):
    """With gates in the order update, reset, new."""

    input_weight: Floats
    input_bias: Floats
    state_weight: Floats
    state_bias: Floats

    def project(self, inputs: Floats) -> Floats:
        return _times(inputs, self.input_weight) + self.input_bias

    def step(self, projected: Floats, state: Floats) -> Floats:
        width = state.shape[1]
        recurrent = state @ self.state_weight + self.state_bias
        gates = 0.5 + 0.5 * np.tanh(0.5 * (projected[:, : 2 * width] + recurrent[:, : 2 * width]))
        new = np.tanh(projected[:, 2 * width :] + gates[:, width:] * recurrent[:, 2 * width :])
        return new + gates[:, :width] * (state - new)

    def read(self, inputs: Floats, present: Flags, order: range) -> tuple[Floats, Floats]:
        """The state after each letter, and after the last one."""
        projected = self.project(inputs)
        states = np.zeros((*present.shape, len(self.state_weight)), np.float32)
        state = states[:, 0].copy()
        for at in order:
            state = np.where(present[:, at, None], self.step(projected[:, at], state), state)
            states[:, at] = state
        return states, state


class _Progress(NamedTuple):
    """One row for each word that is not finished."""

    word: Longs
    letters: Floats
    keys: Floats
    present: Flags
    attention: Floats
    lower: Floats
    upper: Floats


class G2pNetwork:
    def __init__(self, assets: Path) -> None:
        symbols = json.loads((assets / "g2p_vocab.json").read_bytes())
        self._letters = {name: index for index, name in enumerate(symbols["encoder"][:_ALPHABET])}
        self._phones: list[str] = symbols["decoder"]
        stored = read_tensors(assets / "encoder.hama") | read_tensors(assets / "decoder_step.hama")
        embedding = "model.encoder_embedding.weight"
        stored[embedding] = stored[embedding][:_ALPHABET]
        self._weights = weights = {
            name.removeprefix("model.").removeprefix("onnx::"): tensor.astype(np.float32)
            for name, tensor in stored.items()
        }
        self._readers = [_grus(weights, 484, 485, 483), _grus(weights, 527, 528, 526)]
        self._writers = _grus(weights, 279, 280, 281) + _grus(weights, 299, 300, 301)
        self._location = weights["attention.location_conv.weight"][:, 0].T @ weights["MatMul_304"]

    def phones(self, words: Sequence[str]) -> list[tuple[str, ...]]:
        """For words in lower case, which is quickest if they are of about one length."""
        written: list[list[str]] = [[] for _ in words]
        # On some short words the network repeats itself until it is stopped.
        limits = np.array([2 * len(word) + 3 for word in words])
        progress, last = self._encode(words), np.full(len(words), _START)
        for count in range(limits.max()):
            progress, last = self._decode(progress, last)
            going = (last != _END) & (limits[progress.word] > count)
            if not going.any():
                break
            if not going.all():
                progress, last = _Progress._make(rows[going] for rows in progress), last[going]
            for word, phone in zip(progress.word.tolist(), last.tolist(), strict=True):
                written[word].append(self._phones[phone])
        return [tuple(p for p in phones if p.strip() and p[0] != "<") for phones in written]

    def _encode(self, words: Sequence[str]) -> _Progress:
        weights, length = self._weights, max(map(len, words))
        numbers = np.zeros((len(words), length), np.intp)
        for row, word in zip(numbers, words, strict=True):
            row[: len(word)] = [self._letters.get(letter, _UNKNOWN_LETTER) for letter in word]
        present = numbers > 0
        embedded = weights["encoder_embedding.weight"][numbers]
        taps = weights["frontend.depthwise.weight"][:, 0]
        local = np.einsum("wlct,ct->wlc", _windows(embedded, taps.shape[1]), taps)
        local = _times(local, weights["frontend.pointwise.weight"][:, :, 0].T)
        inputs = outputs = self._norm("frontend.norm", embedded + local)
        states = []
        for forward, backward in self._readers:
            ahead, last = forward.read(outputs, present, range(length))
            behind, first = backward.read(outputs, present, range(length)[::-1])
            outputs = np.concatenate((ahead, behind), axis=2)
            states.append(np.tanh(self._linear("bridge", np.hstack((last, first)))))
        letters = self._norm("encoder_out_norm", outputs + _times(inputs, weights["MatMul_532"]))
        keys = _times(letters, weights["MatMul_539"])
        even = (present / present.sum(axis=1, keepdims=True)).astype(np.float32)
        return _Progress(np.arange(len(words)), letters, keys, present, even, *states)

    def _decode(self, progress: _Progress, last: Longs) -> tuple[_Progress, Longs]:
        """Write one more phone of each word."""
        weights, (first, second) = self._weights, self._writers
        embedded = weights["decoder_embedding.weight"][last]
        lower = first.step(first.project(embedded), progress.lower)
        upper = second.step(second.project(lower), progress.upper)
        state = self._norm("decoder_state_norm", upper + embedded @ weights["MatMul_302"])
        attention = self._attend(progress, state @ weights["MatMul_303"])
        context = self._norm("context_norm", (attention[:, None] @ progress.letters)[:, 0])
        fused = np.tanh(self._linear("context_proj", np.hstack((state, context))))
        output = self._linear("output_in_proj", self._norm("fusion_norm", fused))
        best = (output @ weights["MatMul_306"]).argmax(axis=1)
        return progress._replace(attention=attention, lower=lower, upper=upper), best

    def _attend(self, progress: _Progress, query: Floats) -> Floats:
        before = progress.attention
        match = _times(_windows(before, len(self._location)), self._location)
        match += progress.keys
        match += query[:, None]
        energy = _times(np.tanh(match, out=match), self._weights["MatMul_305"])[:, :, 0]
        places = np.arange(before.shape[1], dtype=np.float32)
        energy -= _DRIFT_PENALTY * abs(places - (before @ places)[:, None])
        energy[~progress.present] = -np.inf
        shares = np.exp(energy - energy.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)

    def _linear(self, name: str, inputs: Floats) -> Floats:
        return inputs @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _norm(self, name: str, inputs: Floats) -> Floats:
        centred = inputs - inputs.mean(axis=-1, keepdims=True)
        centred /= np.sqrt((centred * centred).mean(axis=-1, keepdims=True) + 1e-5)
        return centred * self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]


def _grus(weights: Mapping[str, Floats], *numbers: int) -> list[_Gru]:
    """One for each direction of a layer. The exporter gave its tensors only numbers."""
    return [
        _Gru(inputs.T.copy(), bias[: len(inputs)], state.T.copy(), bias[len(inputs) :])
        for inputs, state, bias in zip(*(weights[f"GRU_{n}"] for n in numbers), strict=True)
    ]


def _times(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix` as one product, where NumPy would make one for each word."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(*rows.shape[:-1], -1)


def _windows(rows: Floats, size: int) -> Floats:
    """The neighbours of each letter along a new last axis, with zeros past the word's ends."""
    margin = np.zeros((len(rows), size // 2, *rows.shape[2:]), np.float32)
    return sliding_window_view(np.concatenate((margin, rows, margin), axis=1), size, axis=1)
