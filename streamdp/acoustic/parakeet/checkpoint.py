"""Reads a Parakeet TDT folder as `transformers` saves it, and rounds its weights to bytes.

One layer is in memory as floats at a time, so converting takes little more than the result.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from streamdp.acoustic.parakeet.attention import pack_positions
from streamdp.acoustic.parakeet.network import Network, store
from streamdp.acoustic.parakeet.subsampling import STAGES
from streamdp.errors import InputError, ModelError
from streamdp.kernels.attention import WIDEST_HEAD
from streamdp.kernels.compiling import Floats
from streamdp.kernels.panels import Dense, pack_dense
from streamdp.kernels.products import PANEL
from streamdp.system.textfile import read_text

CONFIG, TOKENIZER, WEIGHTS = "config.json", "tokenizer.json", "model.safetensors"
_MOST_DURATIONS = 8
_BATCH_NORM_EPSILON = 1e-5

_Width = Annotated[int, Meta(gt=0, le=1024, multiple_of=PANEL)]
_Shape = TypeVar("_Shape")


class _EncoderConfig(Struct):
    """Its types say what our kernels can run."""

    hidden_size: Annotated[int, Meta(gt=0, le=2048, multiple_of=PANEL)]
    intermediate_size: Annotated[int, Meta(gt=0, multiple_of=PANEL)]
    num_hidden_layers: Annotated[int, Meta(gt=0)]
    num_attention_heads: Annotated[int, Meta(gt=0)]
    num_mel_bins: Annotated[int, Meta(gt=0, multiple_of=1 << STAGES)]
    subsampling_conv_channels: _Width
    conv_kernel_size: Annotated[int, Meta(gt=1)]
    scale_input: bool = True
    hidden_act: Literal["silu"] = "silu"
    subsampling_factor: Literal[8] = 8


class _Config(Struct):
    encoder_config: _EncoderConfig
    decoder_hidden_size: _Width
    num_decoder_layers: Annotated[int, Meta(gt=0)]
    vocab_size: int
    blank_token_id: int
    durations: Annotated[list[int], Meta(min_length=2, max_length=_MOST_DURATIONS)]
    max_symbols_per_step: Annotated[int, Meta(gt=0, le=100)] = 10
    hidden_act: Literal["relu"] = "relu"


class _Kind(Struct):
    model_type: str = ""


class _Pieces(Struct):
    vocab: dict[str, int]


class _Tokenizer(Struct):
    model: _Pieces


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if (kind := self._json(CONFIG, _Kind).model_type) != "parakeet_tdt":
            raise ModelError(
                f"{folder} holds a network of the type {kind[:40]!r}. Of those in the layout of "
                "`transformers`, only Parakeet TDT can be run"
            )
        self._config = config = self._json(CONFIG, _Config)
        pieces = self._json(TOKENIZER, _Tokenizer).model.vocab
        if sorted(pieces.values()) != [*range(len(pieces))]:
            raise ModelError(f"in {folder / TOKENIZER}, the pieces' ids must count up from 0")
        self.tokens = [*sorted(pieces, key=pieces.__getitem__)[: config.blank_token_id], "<blank>"]
        encoder = config.encoder_config
        demands = {
            "one token for each of the tokenizer's pieces, and then the blank": (
                len(self.tokens) == config.vocab_size == config.blank_token_id + 1
            ),
            "durations that count up from 0": config.durations == [*range(len(config.durations))],
            f"attention heads of {PANEL} or {WIDEST_HEAD} numbers": (
                encoder.hidden_size / encoder.num_attention_heads in (PANEL, WIDEST_HEAD)
            ),
            "an odd `conv_kernel_size`": encoder.conv_kernel_size % 2 == 1,
        }
        if unmet := [demand for demand, is_met in demands.items() if not is_met]:
            raise ModelError(f"{folder / CONFIG} cannot be run: the network must have {unmet[0]}")
        self._files: dict[str, Path] = {}
        for file in sorted(folder.glob("*.safetensors")):
            self._files |= dict.fromkeys(_read(file, lambda tensors: tensors.keys()), file)
        if not self._files:
            raise ModelError(f"{folder} has no {WEIGHTS}: save the network with `save_pretrained`")

    def convert(self, progress: Callable[[float], None]) -> dict[str, np.ndarray]:
        """The arrays that `Network` takes. `progress` is told the share that is done."""
        arrays: dict[str, np.ndarray] = {}
        store(arrays, self._transducer())
        store(arrays, self._subsampler())
        count = self._config.encoder_config.num_hidden_layers
        for number in range(count):
            progress(number / count)
            store(arrays, self._layer(f"encoder.layers.{number}"), number, count)
        config = self._config
        arrays["facts"] = Network.facts(len(config.durations), config.max_symbols_per_step)
        return arrays

    def _transducer(self) -> dict[str, Any]:
        config, width = self._config, self._config.decoder_hidden_size
        parts: dict[str, Any] = {}
        for number in range(config.num_decoder_layers):
            names = [f"decoder.lstm.{{}}_{way}_l{number}" for way in ("ih", "hh")]
            weights = np.hstack([self._tensor(n.format("weight"), 4 * width, width) for n in names])
            first, second = (self._tensor(name.format("bias"), 4 * width) for name in names)
            parts[f"cell{number}"] = pack_dense(weights, first + second)
        embeddings = self._tensor("decoder.embedding.weight", config.vocab_size, width)
        return parts | {
            "embeddings": embeddings.astype(np.float16),
            "predicted": self._dense("decoder.decoder_projector", width, width),
            "encoded": self._dense("encoder_projector", width, config.encoder_config.hidden_size),
            "joiner": self._dense("joint.head", config.vocab_size + len(config.durations), width),
        }

    def _subsampler(self) -> dict[str, Any]:
        config, name = self._config.encoder_config, "encoder.subsampling"
        channels, width = config.subsampling_conv_channels, config.hidden_size
        filters = [np.vstack(self._filter(f"{name}.layers.{n}", channels, 9)) for n in (0, 2, 5)]
        weights, bias = self._affine(f"{name}.linear", width, channels * config.num_mel_bins >> 3)
        by_band = weights.reshape(width, channels, -1).swapaxes(1, 2).reshape(width, -1)
        gain = np.float32(width**0.5 if config.scale_input else 1)
        return {
            "subsampling": np.ascontiguousarray(filters),
            "mixer0": self._dense(f"{name}.layers.3", channels, channels),
            "mixer1": self._dense(f"{name}.layers.6", channels, channels),
            "subsampled": pack_dense(gain * by_band, gain * bias),
        }

    def _layer(self, name: str) -> dict[str, Any]:
        config = self._config.encoder_config
        width, heads, wide = (
            config.hidden_size,
            config.num_attention_heads,
            config.intermediate_size,
        )
        norms = [f"{name}.norm_{n}" for n in ("feed_forward1", "self_att", "conv", "feed_forward2")]
        gains = [self._tensor(f"{norm}.weight", width) for norm in (*norms, f"{name}.norm_out")]

        def after_norm(number: int, outputs: int, *parts: str) -> Dense:
            found = [self._affine(f"{name}.{part}", outputs, width) for part in parts]
            weights, bias = map(np.concatenate, zip(*found, strict=True))
            return pack_dense(
                weights, bias + weights @ self._tensor(f"{norms[number]}.bias", width)
            )

        def halved(part: str) -> Dense:
            weights, bias = self._affine(f"{name}.{part}", width, wide)
            return pack_dense(weights * np.float32(0.5), bias * np.float32(0.5))

        biases = (self._tensor(f"{name}.self_attn.bias_{x}", heads, width // heads) for x in "uv")
        positions = self._tensor(f"{name}.self_attn.relative_k_proj.weight", width, width)
        return {
            "gains": np.array([*gains, self._tensor(f"{name}.norm_out.bias", width)]),
            "first_up": after_norm(0, wide, "feed_forward1.linear1"),
            "first_down": halved("feed_forward1.linear2"),
            "projections": after_norm(1, width, *(f"self_attn.{x}_proj" for x in "qkv")),
            "positions": pack_positions(positions, *biases),
            "attended": self._dense(f"{name}.self_attn.o_proj", width, width),
            "gated": after_norm(2, 2 * width, "conv.pointwise_conv1"),
            "filters": self._normalised_filters(f"{name}.conv", width, config.conv_kernel_size),
            "convolved": self._dense(f"{name}.conv.pointwise_conv2", width, width),
            "second_up": after_norm(3, wide, "feed_forward2.linear1"),
            "second_down": halved("feed_forward2.linear2"),
        }

    def _normalised_filters(self, name: str, width: int, taps: int) -> Floats:
        filters, bias = self._filter(f"{name}.depthwise_conv", width, taps)
        parts = "weight", "bias", "running_mean", "running_var"
        gain, offset, mean, variance = (self._tensor(f"{name}.norm.{x}", width) for x in parts)
        gain = gain / np.sqrt(variance + np.float32(_BATCH_NORM_EPSILON))
        return np.vstack((filters * gain, (bias - mean) * gain + offset))

    def _filter(self, name: str, channels: int, taps: int) -> tuple[Floats, Floats]:
        weights, bias = self._affine(name, channels, taps)
        return weights.T, bias

    def _dense(self, name: str, outputs: int, inputs: int) -> Dense:
        return pack_dense(*self._affine(name, outputs, inputs))

    def _affine(self, name: str, outputs: int, inputs: int) -> tuple[Floats, Floats]:
        weights = self._tensor(f"{name}.weight", outputs, inputs)
        if f"{name}.bias" not in self._files:
            return weights, np.zeros(outputs, np.float32)
        return weights, self._tensor(f"{name}.bias", outputs)

    def _tensor(self, name: str, *shape: int) -> Floats:
        if name not in self._files:
            raise ModelError(f"the network in {self._folder} lacks the tensor {name}")
        tensor: Floats = _read(self._files[name], lambda tensors: tensors.get_tensor(name))
        if tensor.shape[:1] != shape[:1] or tensor.size != np.prod(shape):
            raise ModelError(
                f"in {self._files[name]}, {name} has the shape {tensor.shape}, "
                f"but {CONFIG} calls for {shape}"
            )
        tensor = tensor.astype(np.float32, copy=False).reshape(shape)
        if not np.isfinite(tensor).all():
            raise ModelError(f"in {self._files[name]}, {name} holds NaN or infinite numbers")
        return tensor

    def _json(self, name: str, shape: type[_Shape]) -> _Shape:
        try:
            # `transformers` writes with Python's own module, which allows NaN and Infinity.
            return msgspec.convert(json.loads(read_text(self._folder / name)), shape)
        except InputError as error:
            raise ModelError(str(error)) from None
        except (ValueError, RecursionError, msgspec.ValidationError) as error:
            raise ModelError(f"{self._folder / name} cannot be used: {error}") from None


def _read(file: Path, part: Callable[[Any], Any]) -> Any:
    """The file is mapped anew each time, so that what has been read does not stay in memory."""
    import ml_dtypes  # noqa: F401  It teaches NumPy bfloat16, in which fine-tunes are often saved.
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(file, "numpy") as tensors:
            return part(tensors)
    except (OSError, SafetensorError) as error:
        raise ModelError(
            f"{file} is damaged or cut short ({error}). In a Git clone, run `git lfs pull`"
        ) from None
