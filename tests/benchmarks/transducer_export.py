"""Writes the small transducer in the layout of sherpa-onnx's streaming zipformer2."""

import copy
import tempfile
import warnings
from pathlib import Path

import onnx
import torch
from onnxruntime.quantization import QuantType, quantize_dynamic
from torch import nn
from torch.nn import functional

from tests.benchmarks.transducer_data import BINS, FIELD, FLOOR, PIECES, PRIOR_FRAMES, STRIDE
from tests.benchmarks.transducer_network import BLOCKS, CONTEXT, JOINT, PAST, WIDTH

WINDOW, SHIFT = 45, 32
LAYERS, LEFT, HEAD = BLOCKS // 2, 4, 4
CACHES = {
    "key": ((LEFT, 1, HEAD), 1),
    "nonlin_attn": ((1, 1, LEFT, 3 * WIDTH // 4), 1),
    "val1": ((LEFT, 1, HEAD), 1),
    "val2": ((LEFT, 1, HEAD), 1),
    "conv1": ((1, WIDTH, PAST), 0),
    "conv2": ((1, WIDTH, PAST), 0),
}
"""Each layer's, in order: the shape for one stream, and the axis along which streams are joined."""
ENCODER_METADATA = {
    "model_type": "zipformer2",
    "version": 1,
    "decode_chunk_len": SHIFT,
    "T": WINDOW,
    "num_encoder_layers": LAYERS,
    "encoder_dims": WIDTH,
    "cnn_module_kernels": 2 * PAST + 1,
    "left_context_len": LEFT,
    "query_head_dims": HEAD,
    "value_head_dims": HEAD,
    "num_heads": 1,
}


class Encoder(nn.Module):
    """Two blocks make a layer, and keep their past in its two convolution caches.

    The sum behind the running mean lies in `embed_states`. There is no attention, so its caches
    pass through.
    """

    def __init__(self, model, mean):
        super().__init__()
        self.model, self.mean = model, torch.from_numpy(mean)

    def forward(self, features, *states):
        *caches, embed, processed = states
        features = features[:, WINDOW - SHIFT - FIELD + STRIDE :].clamp(min=FLOOR) - self.mean
        kept = embed.flatten(1)
        sums = kept[:, None, :BINS] + features.cumsum(1)
        heard = 2 * processed[:, None] + torch.arange(1, SHIFT + FIELD - STRIDE + 1)
        frames = self.model.subsample(features - sums / (heard[..., None] + PRIOR_FRAMES).float())
        embed = torch.cat([sums[:, SHIFT - 1], kept[:, BINS:]], 1).view(-1, 128, 3, 19)
        caches = [cache.clone() for cache in caches]
        for at, block in enumerate(self.model.blocks):
            place = at // 2 * len(CACHES) + list(CACHES).index("conv1") + at % 2
            past = torch.cat([caches[place], frames.transpose(1, 2)], 2)
            caches[place] = past[..., -PAST:]
            filtered = functional.conv1d(past, block.taps.T[:, None], groups=WIDTH)
            frames = block(frames, filtered.transpose(1, 2))
        return self.model.encoded(frames), *caches, embed, processed + SHIFT // 2


class Method(nn.Module):
    def __init__(self, model, name):
        super().__init__()
        self.model, self.forward = model, getattr(model, name)


def export(model, mean, pieces, folder):
    """In float and in 8 bits. Each file replaces the one before it in a single step."""
    model = copy.deepcopy(model).eval()
    states = {
        f"cached_{name}_{layer}": (torch.zeros(shape), axis)
        for layer in range(LAYERS)
        for name, (shape, axis) in CACHES.items()
    }
    states["embed_states"] = torch.zeros(1, 128, 3, 19), 0
    states["processed_lens"] = torch.zeros(1, dtype=torch.int64), 0
    with tempfile.TemporaryDirectory(dir=folder) as name:
        draft = Path(name)
        _write(
            draft / "encoder.onnx",
            Encoder(model, mean),
            {"x": (torch.zeros(1, WINDOW, BINS), 0), **states},
            {"encoder_out": 0, **{f"new_{name}": axis for name, (_, axis) in states.items()}},
            ENCODER_METADATA,
        )
        _write(
            draft / "decoder.onnx",
            Method(model, "predict"),
            {"y": (torch.zeros(1, CONTEXT, dtype=torch.int64), 0)},
            {"decoder_out": 0},
            {"context_size": CONTEXT, "vocab_size": PIECES},
        )
        _write(
            draft / "joiner.onnx",
            Method(model, "join"),
            {name: (torch.zeros(1, JOINT), 0) for name in ("encoder_out", "decoder_out")},
            {"logit": 0},
            {"joiner_dim": JOINT},
        )
        lines = [f"{pieces.id_to_piece(at)} {at}\n" for at in range(PIECES)]
        (draft / "tokens.txt").write_text("".join(lines), encoding="utf-8")
        for file in list(draft.iterdir()):
            file.replace(folder / file.name)


def _write(path, module, inputs, outputs, metadata):
    """`inputs` have an example each, and they and `outputs` have the axis of their streams."""
    axes = {**{name: axis for name, (_, axis) in inputs.items()}, **outputs}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module.eval(),
            tuple(example for example, _ in inputs.values()),
            path,
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes={name: {axis: "N"} for name, axis in axes.items()},
            opset_version=13,
            dynamo=False,
        )
    network = onnx.load(path)
    onnx.helper.set_model_props(network, {key: str(value) for key, value in metadata.items()})
    onnx.save(network, path)
    quantize_dynamic(
        path,
        path.with_suffix(".int8.onnx"),
        op_types_to_quantize=["MatMul"],
        weight_type=QuantType.QInt8,
    )
