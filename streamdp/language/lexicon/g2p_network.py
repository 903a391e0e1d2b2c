"""The letters-to-phones network of the `hama` package, run on many words at once.

Two bidirectional GRUs read the letters. Two more write phones greedily, attending to the letters
near those that they last attended to. The package's own engine gives the same phones, but takes
one word at a time and is over a hundred times slower for each.

NumPy multiplies the matrices and small kernels do the rest, so the interpreter lock is mostly free.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Longs
from streamdp.kernels.rows import normalise
from streamdp.language.lexicon.g2p_kernels import attention_energy, update_gru
from streamdp.system.hamafile import read_tensors

_ALPHABET = 39
"""The first input symbols are padding, "unknown", the apostrophe, the digits and a to z."""
_UNKNOWN_LETTER = 1
_START, _END = 1, 2
_DRIFT_PENALTY = 0.1


class _Gru(NamedTuple):
    input_weight: Floats
    state_weight: Floats
    bias: Floats

    def step(self, projected: Floats, state: Floats) -> Floats:
        """The next state, from inputs that have been multiplied by `input_weight`."""
        after = np.empty_like(state)
        update_gru(projected, state @ self.state_weight, self.bias, state, after)
        return after

    def read(self, inputs: Floats, backwards: bool) -> Floats:
        """The state at each letter, for inputs of shape [letters, words, width]."""
        projected = _times(inputs, self.input_weight)
        states = np.empty((*inputs.shape[:2], len(self.state_weight)), np.float32)
        state = np.zeros_like(states[0])
        for at in range(len(inputs))[:: -1 if backwards else 1]:
            state = states[at] = self.step(projected[at], state)
        return states


class _Unfinished(NamedTuple):
    """One row for each word that needs more phones."""

    word: Longs
    letters: Floats
    keys: Floats
    attention: Floats
    lower: Floats
    upper: Floats


class G2pNetwork:
    def __init__(self, assets: Path) -> None:
        symbols = json.loads((assets / "g2p_vocab.json").read_bytes())
        self._letters = {name: index for index, name in enumerate(symbols["encoder"][:_ALPHABET])}
        self._phones = [
            name if name.strip() and name[0] != "<" else "" for name in symbols["decoder"]
        ]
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
        # What depends only on the last phone is worked out once for each phone.
        self._projected_phones = weights["decoder_embedding.weight"] @ self._writers[0].input_weight
        self._residual_phones = weights["decoder_embedding.weight"] @ weights["MatMul_302"]

    def phones(self, words: Sequence[str]) -> list[tuple[str, ...]]:
        """Each word's phones. The words must be in lower case, and all of the same length."""
        length = len(words[0])
        # On some short words the network repeats itself until it is stopped.
        written = np.full((2 * length + 3, len(words)), _END)
        rows, last = self._encode(words), np.full(len(words), _START)
        location = _as_matrix(self._location, length)
        for phones in written:
            rows, last = self._decode(rows, last, location)
            phones[rows.word] = last
            going = last != _END
            if not going.any():
                break
            if not going.all():
                rows, last = _Unfinished._make(part[going] for part in rows), last[going]
        return [tuple(filter(None, map(self._phones.__getitem__, w))) for w in written.T.tolist()]

    def _encode(self, words: Sequence[str]) -> _Unfinished:
        weights, length = self._weights, len(words[0])
        numbers = np.array([self._letters.get(sign, _UNKNOWN_LETTER) for sign in "".join(words)])
        embedded = weights["encoder_embedding.weight"][numbers.reshape(-1, length).T]
        local = _convolved(embedded, weights["frontend.depthwise.weight"][:, 0].T.copy())
        local = _times(local, weights["frontend.pointwise.weight"][:, :, 0].T)
        inputs = outputs = self._norm("frontend.norm", embedded + local)
        states = []
        for forward, backward in self._readers:
            ahead, behind = forward.read(outputs, False), backward.read(outputs, True)
            outputs = np.concatenate((ahead, behind), axis=2)
            states.append(np.tanh(self._linear("bridge", np.hstack((ahead[-1], behind[0])))))
        outputs += _times(inputs, weights["MatMul_532"])
        letters = self._norm("encoder_out_norm", outputs.swapaxes(0, 1).copy())
        keys = _times(letters, weights["MatMul_539"])
        even = np.full((len(words), length), 1 / length, np.float32)
        return _Unfinished(np.arange(len(words)), letters, keys, even, *states)

    def _decode(
        self, rows: _Unfinished, last: Longs, location: Floats
    ) -> tuple[_Unfinished, Longs]:
        """Write one more phone of each word."""
        weights, (first, second) = self._weights, self._writers
        lower = first.step(self._projected_phones[last], rows.lower)
        upper = second.step(lower @ second.input_weight, rows.upper)
        state = self._norm("decoder_state_norm", upper + self._residual_phones[last])
        attention = self._attend(rows, state @ weights["MatMul_303"], location)
        context = self._norm("context_norm", (attention[:, None] @ rows.letters)[:, 0])
        fused = np.tanh(self._linear("context_proj", np.hstack((state, context))))
        output = self._linear("output_in_proj", self._norm("fusion_norm", fused))
        best = (output @ weights["MatMul_306"]).argmax(axis=1)
        return rows._replace(attention=attention, lower=lower, upper=upper), best

    def _attend(self, rows: _Unfinished, query: Floats, location: Floats) -> Floats:
        before = rows.attention
        nearby, energy = (before @ location).reshape(rows.keys.shape), np.empty_like(before)
        attention_energy(nearby, rows.keys, query, self._weights["MatMul_305"].ravel(), energy)
        places = np.arange(before.shape[1], dtype=np.float32)
        energy -= _DRIFT_PENALTY * abs(places - (before @ places)[:, None])
        shares = np.exp(energy - energy.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)

    def _linear(self, name: str, inputs: Floats) -> Floats:
        return inputs @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _norm(self, name: str, inputs: Floats) -> Floats:
        """A layer norm, which may overwrite `inputs`."""
        rows = np.ascontiguousarray(inputs).reshape(-1, inputs.shape[-1])
        normalise(rows, 0, len(rows), self._weights[f"{name}.weight"], rows)
        return rows.reshape(inputs.shape) + self._weights[f"{name}.bias"]


def _grus(weights: Mapping[str, Floats], *numbers: int) -> list[_Gru]:
    """One for each direction of a layer. The exporter gave its tensors only numbers."""
    return [
        _Gru(inputs.T.copy(), state.T.copy(), bias.reshape(6, -1))
        for inputs, state, bias in zip(*(weights[f"GRU_{n}"] for n in numbers), strict=True)
    ]


def _times(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix` as one product, where NumPy would make one for each letter or word."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(*rows.shape[:-1], -1)


def _convolved(letters: Floats, taps: Floats) -> Floats:
    """Along the first axis, with zeros past the word's ends."""
    margin = np.zeros((len(taps) // 2, *letters.shape[1:]), np.float32)
    padded = np.concatenate((margin, letters, margin))
    return np.sum([padded[at : at + len(letters)] * tap for at, tap in enumerate(taps)], axis=0)


def _as_matrix(taps: Floats, length: int) -> Floats:
    """The matrix that convolves a row of `length` numbers with `taps`, which are vectors."""
    tap = np.arange(length)[:, None] - np.arange(length) + len(taps) // 2
    inside = (tap >= 0) & (tap < len(taps))
    return (taps[tap % len(taps)] * inside[:, :, None]).reshape(length, -1)
