"""From the `hama` wheel's weight file to the arrays that a model folder stores.

The stored arrays are portable: every matrix is used as `x @ weight + bias`, and the arrays of the
blocks are stacked along a first axis. Packing for the processor happens when a model is loaded.
"""

from pathlib import Path

import numpy as np

from streamdp.errors import ModelError
from streamdp.system.hamafile import read_tensors

Arrays = dict[str, np.ndarray]

_PREFIX = "acoustic_model.model."
_BLOCKS = 4
# The exporter left these matrices unnamed. Each block has them in this order.
_MATRICES = ("ffn1.in", "ffn1.out", "attention.in", "attention.out", "ffn2.in", "ffn2.out")
_VECTORS = {
    "ffn1.norm.weight": "ffn1.norm.weight",
    "ffn1.norm.bias": "ffn1.norm.bias",
    "ffn1.in.bias": "ffn1.fc1.bias",
    "ffn1.out.bias": "ffn1.fc2.bias",
    "attention.norm.weight": "attn_norm.weight",
    "attention.norm.bias": "attn_norm.bias",
    "attention.in.bias": "attn.in_proj_bias",
    "attention.out.bias": "attn.out_proj.bias",
    "conv.norm.weight": "conv.norm.weight",
    "conv.norm.bias": "conv.norm.bias",
    "conv.in.bias": "conv.pointwise1.bias",
    "conv.out.bias": "conv.pointwise2.bias",
    "ffn2.norm.weight": "ffn2.norm.weight",
    "ffn2.norm.bias": "ffn2.norm.bias",
    "ffn2.in.bias": "ffn2.fc1.bias",
    "ffn2.out.bias": "ffn2.fc2.bias",
    "norm.weight": "norm.weight",
    "norm.bias": "norm.bias",
}


def convert(weights: Path, tokens: list[str], labels: list[list[str]]) -> Arrays:
    """The arrays for a model whose column `i` sums the probabilities of the tokens `labels[i]`.

    Column 0 must be the blank and column 1 the word boundary.
    """
    tensors = read_tensors(weights)
    missing = sorted({token for label in labels for token in label} - set(tokens))
    if missing:
        raise ModelError(f"the acoustic model has no token {', '.join(missing)}")
    blocks = [_block(tensors, number) for number in range(_BLOCKS)]
    stem = tensors["onnx::Conv_801"]
    arrays = {
        "window": tensors["stft_real_kernel"][0, 0],  # The DFT's row for 0 Hz is the bare window.
        "mel": tensors["mel_fb"],
        "stem.weight": stem.transpose(2, 1, 0).reshape(-1, len(stem)),
        "stem.bias": tensors["onnx::Conv_802"],
        **{name: np.stack([block[name] for block in blocks]) for name in blocks[0]},
        "output.weight": tensors[f"{_PREFIX}proj.weight"][:, :, 0].T,
        "output.bias": tensors[f"{_PREFIX}proj.bias"],
        "labels": np.array([[token in label for token in tokens] for label in labels]),
    }
    return {name: np.ascontiguousarray(array) for name, array in arrays.items()}


def _block(tensors: Arrays, number: int) -> Arrays:
    prefix = f"{_PREFIX}blocks.{number}."
    unnamed = [tensor for name, tensor in tensors.items() if name.startswith("onnx::MatMul")]
    matrices = unnamed[number * len(_MATRICES) :]
    return {
        **{ours: tensors[prefix + theirs] for ours, theirs in _VECTORS.items()},
        **{f"{name}.weight": matrices[index] for index, name in enumerate(_MATRICES)},
        "conv.in.weight": tensors[f"{prefix}conv.pointwise1.weight"][:, :, 0].T,
        "conv.out.weight": tensors[f"{prefix}conv.pointwise2.weight"][:, :, 0].T,
        "conv.depthwise.weight": tensors[f"onnx::Conv_{804 + 3 * number}"][:, 0].T,
        "conv.depthwise.bias": tensors[f"onnx::Conv_{805 + 3 * number}"],
    }
