"""What an ONNX file's metadata says about feeding it, as sherpa-onnx reads it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamdp.acoustic.onnx.features import Features
from streamdp.errors import ModelError

_SUPPORTED = "streamdp runs the streaming zipformer2 and NeMo CTC exports of sherpa-onnx"

Metadata = Mapping[str, str]


@dataclass(frozen=True)
class Layout:
    """Sizes are in feature frames of 10 ms. Inputs and outputs are matched by position."""

    window: int
    shift: int
    history: int
    """Leading frames of a window that are only context, and get no scores."""
    caches: list[np.ndarray]
    """The last inputs at the start of a stream. After that they are the last outputs."""
    nemo: bool
    """Whether features go in as [1, bands, frames], followed by their length."""
    features: Features


def read_layout(metadata: Metadata, first_output: str) -> Layout:
    if first_output == "encoder_out" or "pred_rnn_layers" in metadata:
        raise ModelError(f"it is the encoder of a transducer, with no CTC output; {_SUPPORTED}")
    if "decode_chunk_len" in metadata or metadata.get("model_type") == "zipformer2":
        layout = _zipformer2(metadata)
    elif "chunk_shift" in metadata or "cache_last_channel_dim1" in metadata:
        layout = _nemo(metadata)
    elif kind := metadata.get("model_type"):
        raise ModelError(f"its layout, {kind!r}, is unknown or does not stream; {_SUPPORTED}")
    else:
        raise ModelError(f"its layout is unknown, as its metadata has no model_type; {_SUPPORTED}")
    if not 0 < layout.shift <= layout.window:
        raise ModelError(f"it claims chunks of {layout.window} frames every {layout.shift}")
    return layout


def _zipformer2(metadata: Metadata) -> Layout:
    keys = (
        "num_encoder_layers",
        "encoder_dims",
        "num_heads",
        "query_head_dims",
        "value_head_dims",
        "cnn_module_kernels",
        "left_context_len",
    )
    stacks = len(_numbers(metadata, keys[0]))
    shapes: list[tuple[int, ...]] = []
    for stack in zip(*(_numbers(metadata, key, stacks) for key in keys), strict=True):
        layers, width, heads, query, value, kernel, left = stack
        attention = [(left, 1, heads * query), (1, 1, left, 3 * width // 4)]
        shapes += layers * (
            attention + 2 * [(left, 1, heads * value)] + 2 * [(1, width, kernel // 2)]
        )
    shapes.append((1, 128, 3, 19))  # The front end's convolution.
    window, shift = _number(metadata, "T"), _number(metadata, "decode_chunk_len")
    features: Features = "whisper" if metadata.get("feature") == "whisper" else "kaldi"
    return Layout(window, shift, 0, _empty_caches(shapes), nemo=False, features=features)


def _nemo(metadata: Metadata) -> Layout:
    if (scheme := metadata.get("normalize_type", "")) not in ("", "NA"):
        raise ModelError(f"it normalises whole utterances ({scheme}), which a stream cannot do")
    shapes = [
        (1, *(_number(metadata, f"cache_last_{cache}_dim{axis}") for axis in (1, 2, 3)))
        for cache in ("channel", "time")
    ]
    window, shift = _number(metadata, "window_size"), _number(metadata, "chunk_shift")
    return Layout(window, shift, window - shift, _empty_caches(shapes), nemo=True, features="nemo")


def _empty_caches(shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Both layouts end with a count of the frames seen."""
    return [*(np.zeros(shape, np.float32) for shape in shapes), np.zeros(1, np.int64)]


def _number(metadata: Metadata, key: str) -> int:
    return _numbers(metadata, key, 1)[0]


def _numbers(metadata: Metadata, key: str, count: int | None = None) -> list[int]:
    if key not in metadata:
        raise ModelError(f"its metadata lacks {key!r}; {_SUPPORTED}")
    fields = metadata[key].replace(" ", "").split(",")
    if count not in (None, len(fields)) or not all(f.isdecimal() and len(f) < 6 for f in fields):
        raise ModelError(f"its metadata has a bad {key!r}: {metadata[key][:60]!r}")
    return [int(field) for field in fields]
