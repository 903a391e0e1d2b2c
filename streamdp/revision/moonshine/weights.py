"""From Moonshine Tiny's published files to the arrays that a model folder stores.

The arrays are in the kernels' own layout, which is the same on every processor, so that workers
share one mapped copy.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamdp.kernels.products import COARSE, FINE, TWO_BIT
from streamdp.kernels.rows import COLUMNS, Quantised, pack_matrices
from streamdp.revision.moonshine.network import LAYERS, WIDTH
from streamdp.revision.moonshine.ortfile import OrtFile, read_ort
from streamdp.revision.moonshine.output import GROUPS
from streamdp.revision.moonshine.pieces import FIRST_TEXT, SPACE, store_pieces

_ENGLISH = re.compile(
    rf"{SPACE}?(?:[A-Za-z]+|[A-Za-z]?[à-ÿ][a-z]*|[!-~£€°—]|\.\.\.|[.,!?]\"|\"[.,]|--|%[.,])|{SPACE}"
)
_FIRST_UNUSED = 32000
_UNSEEN_LIKENESS = 0.5
"""A cosine. Above it are foreign words and program code."""
_BYTE_PIECES = 256
"""So many pieces follow the markers, and spell as bytes what no other piece does."""
_KINDS = {"conv1": FINE, "conv3": FINE, "screen": TWO_BIT}
"""Rounding the inputs of all other layers to bytes changes the network's output little."""
_NEVER = -1e4


def convert(encoder: Path, decoder: Path, tokens: Path) -> dict[str, np.ndarray]:
    hearing, writing = read_ort(encoder), read_ort(decoder)
    pieces = list(_read_pieces(tokens.read_bytes()))
    output = _matrix(writing, "/proj_out")
    kept = _useful(pieces, output)
    layers = {f"conv{n}": _convolution(hearing, f"conv{n}") for n in (1, 2, 3)}
    columns = (output.levels[:, kept] - output.zero[0]) * output.scale[0]
    mean_piece = columns.mean(axis=1)
    # What all pieces have in common adds the same to every score.
    layers["screen"] = _in_two_bits(columns - mean_piece[:, None])
    gains = [hearing.tensors[n].ravel() for n in ("onnx::Mul_2080", "onnx::Add_2081")]
    gains += [_gain(hearing, "/layer_norm"), _gain(writing, "/model/decoder/norm")]
    gains += [mean_piece, output.zero[:WIDTH], output.scale[:WIDTH]]
    norms = "input_layernorm", "post_attention_layernorm", "final_layernorm"
    for file, layer in (
        *((hearing, f"/layers.{number}") for number in range(LAYERS)),
        *((writing, f"/model/decoder/layers.{number}") for number in range(LAYERS)),
    ):
        is_decoder = file is writing
        parts = [
            ("self_attn/q_proj", "self_attn/k_proj", "self_attn/v_proj"),
            *[("self_attn/o_proj",), ("mlp/fc1",), ("mlp/fc2",)],
            *[("encoder_attn/q_proj",), ("encoder_attn/o_proj",)] * is_decoder,
            *[("encoder_attn/k_proj", "encoder_attn/v_proj")] * is_decoder,
        ]
        for names in parts:
            joined = zip(*(_matrix(file, f"{layer}/{name}") for name in names), strict=True)
            layers[f"{layer}/{names[0]}"] = Quantised(*map(np.hstack, joined))
        gains += [_gain(file, f"{layer}/{norm}") for norm in norms[: 2 + is_decoder]]
    matrices = pack_matrices(list(layers.values()), [_KINDS.get(name, COARSE) for name in layers])
    padding = len(layers["screen"].bias) - len(kept)
    return {
        **matrices._asdict(),
        "gains": np.array(gains, np.float32),
        "embeddings": np.pad(np.ascontiguousarray(output.levels.T[kept]), ((0, padding), (0, 0))),
        "pieces": store_pieces([pieces[number] for number in kept]),
    }


def _read_pieces(data: bytes) -> Iterator[str]:
    """Each is a length and its bytes. A length of 128 or more takes two bytes."""
    at = 0
    while at < len(data):
        size, at = data[at], at + 1
        if size >= 128:
            size, at = 128 * data[at] + size - 128, at + 1
        yield data[at : at + size].decode(errors="replace")
        at += size


def _useful(pieces: list[str], output: Quantised) -> list[int]:
    """The pieces that English text needs. Leaving out the others makes every step quicker.

    Training pushed all the pieces that it never saw one way, that of the unused ones at the end.
    """
    columns = output.levels - output.zero
    unused = columns[:, _FIRST_UNUSED:].mean(axis=1)
    likeness = unused @ columns / np.linalg.norm(columns, axis=0) / np.linalg.norm(unused)
    return [*range(FIRST_TEXT)] + [
        number
        for number in range(FIRST_TEXT + _BYTE_PIECES, _FIRST_UNUSED)
        if _ENGLISH.fullmatch(piece := pieces[number])
        and (likeness[number] < _UNSEEN_LIKENESS or len(piece.lstrip(SPACE)) < 3)
    ]


def _matrix(file: OrtFile, name: str) -> Quantised:
    inputs = file.inputs[f"{name}/MatMul_quant"]
    stem = next(each for each in inputs if each.startswith("onnx::")).removesuffix("_quantized")
    levels = file.tensors[f"{stem}_quantized"]
    ones = np.ones(levels.shape[1], np.float32)
    bias = next((file.tensors[each] for each in inputs if ".bias" in each), 0 * ones)
    zero, scale = file.tensors[f"{stem}_zero_point"], file.tensors[f"{stem}_scale"]
    return Quantised(levels, zero * ones, scale * ones, bias)


def _gain(file: OrtFile, name: str) -> np.ndarray:
    name = name[1:].replace("/", ".") + ".weight"
    return file.tensors[name if name in file.tensors else f"{name}_merged_0"]


def _convolution(file: OrtFile, name: str) -> Quantised:
    """Its weights are stored as floats, but lie on a grid of at most 256 levels."""
    weights = file.tensors[f"{name}.weight_add_tensor"].transpose(2, 1, 0)
    weights = weights.reshape(-1, weights.shape[2])
    weights = np.pad(weights, ((0, len(weights) % 2), (0, 0)))
    grid = np.unique(weights).astype(np.float64)
    span = grid[-1] - grid[0]
    step = span / round(span / np.diff(grid).min())
    ones = np.ones(weights.shape[1], np.float32)
    levels = np.rint((weights - grid[0]) / step).astype(np.uint8)
    bias = file.tensors.get(f"{name}.bias", 0 * ones)
    return Quantised(levels, round(-grid[0] / step) * ones, np.float32(step) * ones, bias)


def _in_two_bits(columns: np.ndarray) -> Quantised:
    """Padded with pieces that are never likely.

    Steps of one deviation suit normal numbers best. The scale makes a column's product with
    itself exact, since the pieces that matter are those that the input resembles.
    """
    levels, zero = np.clip(np.floor(columns / columns.std(axis=0)) + 2, 0, 3), np.float32(1.5)
    scale = (columns * columns).sum(axis=0) / ((levels - zero) * columns).sum(axis=0)
    padding = 0, -len(scale) % math.lcm(COLUMNS, GROUPS)
    bias = np.pad(0 * scale, padding, constant_values=_NEVER)
    levels = np.pad(levels.astype(np.uint8), ((0, 0), padding))
    return Quantised(levels, np.full_like(bias, zero), np.pad(scale, padding), bias)
