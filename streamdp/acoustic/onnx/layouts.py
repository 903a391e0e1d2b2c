"""What an ONNX file's metadata says about feeding it, as sherpa-onnx reads it."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass

from streamdp.acoustic.mel import Features
from streamdp.acoustic.onnx.session import Session
from streamdp.errors import ModelError

_SUPPORTED = (
    "streamdp runs sherpa-onnx's streaming exports: zipformer, zipformer2 and cache-aware NeMo "
    "transducers, and zipformer2 and NeMo CTC networks"
)
_OTHER_KINDS = ("lstm", "conformer", "ebranchformer", "paraformer")
_USUAL_BANDS = 80
_USUAL_AUTO_PROMPT = "101"
_MOST_CACHED = 1 << 28
"""Values in one stream's caches. A Nemotron has about 2 million."""

Metadata = Mapping[str, str]
Shape = tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """Sizes are in feature frames of 10 ms. Inputs and outputs are matched by position."""

    name: str
    """`zipformer`, `zipformer2` or `nemo`. NeMo's features go in as [1, bands, frames], followed
    by their length."""
    window: int
    shift: int
    history: int
    """Leading frames of a window that are only context, and get no scores."""
    caches: list[Shape]
    """The inputs after the features: zeros at the start of a stream, and then the last outputs."""
    features: Features
    bands: int


@dataclass(frozen=True)
class Prompt:
    """The last input of a multilingual NeMo encoder."""

    language: str
    """The language, as the encoder names it. With `auto`, the encoder finds it by itself."""
    index: int


def is_transducer(encoder: Session) -> bool:
    return encoder.output_names[0] == "encoder_out" or "pred_rnn_layers" in encoder.metadata


def read_layout(network: Session) -> Layout:
    metadata = network.metadata
    kind = metadata.get("model_type", "")
    if "streaming_model_type" in metadata or kind in _OTHER_KINDS:
        kind = metadata.get("streaming_model_type", kind)
        raise ModelError(f"its layout, {kind!r}, is not supported; {_SUPPORTED}")
    if kind in ("zipformer", "zipformer2") and not {"T", "decode_chunk_len"} & set(metadata):
        raise ModelError(f"it is an offline {kind}, which does not stream; {_SUPPORTED}")
    if kind == "zipformer":
        layout = _zipformer(metadata, _bands(network, 2))
    elif "decode_chunk_len" in metadata or kind == "zipformer2":
        layout = _zipformer2(network, _bands(network, 2))
    elif "chunk_shift" in metadata or "cache_last_channel_dim1" in metadata:
        layout = _nemo(metadata, _bands(network, 1))
    elif kind:
        raise ModelError(f"its layout, {kind!r}, is unknown or does not stream; {_SUPPORTED}")
    else:
        raise ModelError(f"its layout is unknown, as its metadata has no model_type; {_SUPPORTED}")
    if not 0 < layout.shift <= layout.window:
        raise ModelError(f"it claims chunks of {layout.window} frames every {layout.shift}")
    if (size := sum(map(math.prod, layout.caches))) > _MOST_CACHED:
        raise ModelError(f"it claims caches of {size:,} values; the limit is {_MOST_CACHED:,}")
    return layout


def read_prompt(encoder: Session, language: str | None) -> Prompt | None:
    """The prompt for this BCP 47 tag, or else for its language in any region, or else `auto`."""
    if "prompt_index" not in encoder.input_names:
        return None
    metadata = {"auto_prompt_id": _USUAL_AUTO_PROMPT, "prompt_dictionary": "{}", **encoder.metadata}
    try:
        listed = json.loads(metadata["prompt_dictionary"])
        prompts = {name: number({name: str(listed[name])}, name) for name in sorted(listed.keys())}
    except (ValueError, AttributeError, RecursionError):
        raise ModelError("its metadata has a bad 'prompt_dictionary'") from None
    prompts.setdefault("auto", number(metadata, "auto_prompt_id"))
    tag = (language or "auto").lower()
    same = [name for name in prompts if name.lower() == tag]
    related = [name for name in prompts if name.lower().split("-")[0] == tag.split("-")[0]]
    name = [*same, *related, "auto"][0]
    return Prompt(name, prompts[name])


def number(metadata: Metadata, key: str) -> int:
    return _numbers(metadata, key, 1)[0]


def _bands(network: Session, axis: int) -> int:
    shape = network.inputs[0].shape if network.inputs else []
    if len(shape) != 3:
        raise ModelError(f"its first input should have 3 axes, but has the shape {shape}")
    return shape[axis] if isinstance(shape[axis], int) else _USUAL_BANDS


def _zipformer(metadata: Metadata, bands: int) -> Layout:
    by_stack = [
        [(layers, 1), (layers, 1, width), (layers, left, 1, attention)]
        + 2 * [(layers, left, 1, attention // 2)]
        + 2 * [(layers, 1, width, max(kernel - 1, 0))]
        for layers, width, kernel, left, attention in _stacks(metadata, "attention_dims")
    ]
    shapes = [shape for of_a_kind in zip(*by_stack, strict=True) for shape in of_a_kind]
    window, shift = number(metadata, "T"), number(metadata, "decode_chunk_len")
    return Layout("zipformer", window, shift, 0, shapes, "kaldi", bands)


def _zipformer2(network: Session, bands: int) -> Layout:
    metadata = network.metadata
    shapes: list[Shape] = []
    for stack in _stacks(metadata, "num_heads", "query_head_dims", "value_head_dims"):
        layers, width, kernel, left, heads, query, value = stack
        attention = [(left, 1, heads * query), (1, 1, left, 3 * width // 4)]
        shapes += layers * (
            attention + 2 * [(left, 1, heads * value)] + 2 * [(1, width, kernel // 2)]
        )
    # The front end's convolution, whose width no metadata gives, and the count of frames seen.
    declared = network.inputs[-2:][0].shape[-1:]
    columns = declared[0] if declared and isinstance(declared[0], int) else (bands - 3) // 4
    shapes += [(1, 128, 3, columns), (1,)]
    window, shift = number(metadata, "T"), number(metadata, "decode_chunk_len")
    features: Features = "whisper" if metadata.get("feature") == "whisper" else "kaldi"
    return Layout("zipformer2", window, shift, 0, shapes, features, bands)


def _nemo(metadata: Metadata, bands: int) -> Layout:
    if (scheme := metadata.get("normalize_type", "")) not in ("", "NA"):
        raise ModelError(f"it normalises whole utterances ({scheme}), which a stream cannot do")
    shapes = [
        (1, *(number(metadata, f"cache_last_{cache}_dim{axis}") for axis in (1, 2, 3)))
        for cache in ("channel", "time")
    ]
    window, shift = number(metadata, "window_size"), number(metadata, "chunk_shift")
    return Layout("nemo", window, shift, window - shift, [*shapes, (1,)], "nemo", bands)


def _stacks(metadata: Metadata, *more: str) -> list[tuple[int, ...]]:
    """For each stack of a zipformer: its layers, width, kernel and left context, and `more`."""
    keys = ("num_encoder_layers", "encoder_dims", "cnn_module_kernels", "left_context_len", *more)
    count = len(_numbers(metadata, keys[0]))
    return list(zip(*(_numbers(metadata, key, count) for key in keys), strict=True))


def _numbers(metadata: Metadata, key: str, count: int | None = None) -> list[int]:
    if key not in metadata:
        raise ModelError(f"its metadata lacks {key!r}; {_SUPPORTED}")
    fields = metadata[key].replace(" ", "").split(",")
    if count not in (None, len(fields)) or not all(f.isdecimal() and len(f) < 6 for f in fields):
        raise ModelError(f"its metadata has a bad {key!r}: {metadata[key][:60]!r}")
    return [int(field) for field in fields]
