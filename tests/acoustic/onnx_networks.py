"""Small ONNX networks in the layouts that sherpa-onnx publishes. Every cache affects the scores."""

from functools import cache

import numpy as np
import soundfile

from tests.support import CLIPS, DATA, package

# Two stacks of one and two layers. The shapes are written out, as icefall's exporter gives them.
ZIPFORMER = {
    "model_type": "zipformer2",
    "T": 45,
    "decode_chunk_len": 32,
    "num_encoder_layers": "1,2",
    "encoder_dims": "8,12",
    "cnn_module_kernels": "7,5",
    "left_context_len": "16,8",
    "query_head_dims": "3,3",
    "value_head_dims": "2,2",
    "num_heads": "2,4",
}
_FIRST = [(16, "N", 6), (1, "N", 16, 6), (16, "N", 4), (16, "N", 4), ("N", 8, 3), ("N", 8, 3)]
_SECOND = [(8, "N", 12), (1, "N", 8, 9), (8, "N", 8), (8, "N", 8), ("N", 12, 2), ("N", 12, 2)]
FIRST_ZIPFORMER = {
    "model_type": "zipformer",
    "T": 39,
    "attention_dims": "6,10",
    **{key: ZIPFORMER[key] for key in list(ZIPFORMER)[2:7]},
}
_BY_KIND = {
    "len": [(1, "N"), (2, "N")],
    "avg": [(1, "N", 8), (2, "N", 12)],
    "key": [(1, 16, "N", 6), (2, 8, "N", 10)],
    **dict.fromkeys(("val", "val2"), ((1, 16, "N", 3), (2, 8, "N", 5))),
    **dict.fromkeys(("conv1", "conv2"), ((1, "N", 8, 6), (2, "N", 12, 4))),
}
NEMO = {
    "model_type": "EncDecHybridRNNTCTCBPEModel",
    "window_size": 65,
    "chunk_shift": 56,
    "subsampling_factor": 8,
    "normalize_type": "",
    **{f"cache_last_channel_dim{axis}": size for axis, size in enumerate((2, 10, 6), 1)},
    **{f"cache_last_time_dim{axis}": size for axis, size in enumerate((2, 6, 4), 1)},
}
LAYOUTS = ("zipformer2", "nemo", "whisper")


@cache
def clips():
    """Nine seconds of speech, with pauses."""
    sounds = [soundfile.read(DATA / f"{name}.flac", dtype="float32")[0] for name in CLIPS]
    return np.concatenate([np.pad(sound, (0, 3000)) for sound in sounds])


class Graph:
    def __init__(self):
        self.onnx = package("onnx")
        self.nodes, self.constants, self.inputs, self.outputs = [], [], [], []

    def __call__(self, operator, *operands, **attributes):
        names = [value if isinstance(value, str) else self.constant(value) for value in operands]
        name = attributes.pop("named", f"node{len(self.nodes)}")
        self.nodes.append(self.onnx.helper.make_node(operator, names, [name], name, **attributes))
        return name

    def constant(self, value):
        array = np.array(value)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self.constants.append(self.onnx.numpy_helper.from_array(array, f"c{len(self.constants)}"))
        return self.constants[-1].name

    def declare(self, among, name, shape, kind=np.float32):
        element = self.onnx.helper.np_dtype_to_tensor_dtype(np.dtype(kind))
        among.append(self.onnx.helper.make_tensor_value_info(name, element, shape))
        return name

    def save(self, path, metadata):
        helper = self.onnx.helper
        graph = helper.make_graph(self.nodes, "test", self.inputs, self.outputs, self.constants)
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
        helper.set_model_props(model, {k: str(v) for k, v in metadata.items() if v is not None})
        self.onnx.save(model, path)


def caches_of(layout, columns=19):
    """The name and shape of each cache, in order. Those that count frames are named `len`."""
    if layout == "nemo":
        shapes = {"channel": ("N", 2, 10, 6), "time": ("N", 2, 6, 4), "channel_len": ("N",)}
        return {f"cache_last_{name}": shape for name, shape in shapes.items()}
    if layout == "zipformer":
        return {
            f"cached_{name}_{stack}": shape
            for name, shapes in _BY_KIND.items()
            for stack, shape in enumerate(shapes)
        }
    kinds = ("key", "nonlin_attn", "val1", "val2", "conv1", "conv2")
    return {
        f"cached_{name}_{layer}": shape
        for layer, shapes in enumerate([_FIRST, _SECOND, _SECOND])
        for name, shape in zip(kinds, shapes, strict=True)
    } | {"embed_states": ("N", 128, 3, columns), "processed_lens": ("N",)}


def encode(g, layout, weight, bias, memory, columns=19):
    """Adds an encoder, all but its first output, and returns its values [1, frames, width].

    They are `weight` [bands, width] on each frame's mean features, less their own mean, plus
    `bias`, plus `memory` times a random function of the caches.
    """
    random, nemo = np.random.default_rng(0), layout == "nemo"
    bands, width = weight.shape
    first, frames, pooled = (9, 7, 8) if nemo else (0, 8, 4)
    if nemo:
        x = g("Transpose", g.declare(g.inputs, "audio_signal", ["N", bands, "T"]), perm=[0, 2, 1])
        length = g("Sub", g.declare(g.inputs, "length", ["N"], np.int64), first)
        step = g("Div", length, pooled, named="encoded_lengths")
        g.declare(g.outputs, step, ["N"], np.int64)
    else:
        x = g.declare(g.inputs, "x", ["N", 39 if layout == "zipformer" else 45, bands])
        step = 2 * frames
    summary = g("Sin", g("Mul", g("ReduceMean", x, keepdims=0), 0.3))
    x = g("Reshape", g("Slice", x, [first], [first + frames * pooled], [1]), [1, -1, pooled, bands])
    x = g("ReduceMean", x, axes=[2], keepdims=0)
    values = g("Add", g("MatMul", g("Sub", x, g("ReduceMean", x, axes=[2])), weight), bias)
    for name, shape in caches_of(layout, columns).items():
        kind = np.int64 if "_len" in name else np.float32
        held = g.declare(g.inputs, name, shape, kind)
        named = f"{name}_next".replace("len_next", "next_len") if nemo else f"new_{name}"
        if kind is np.int64:
            g("Add", held, step, named=named)
            held = g("Cast", held, to=g.onnx.TensorProto.FLOAT)
        else:
            update = g("Mul", summary, random.uniform(1, 3) * random.choice([-1, 1]))
            g("Add", g("Mul", held, random.uniform(0.2, 0.9)), update, named=named)
        g.declare(g.outputs, named, shape, kind)
        trace = g("Sin", g("ReduceMean", held, keepdims=0))
        values = g("Add", values, g("Mul", trace, memory * random.normal(size=width)))
    return values


def metadata_of(layout, tokens):
    if layout == "nemo":
        return NEMO | {"vocab_size": tokens - 1}
    if layout == "zipformer":
        return FIRST_ZIPFORMER
    return ZIPFORMER | {"feature": "whisper" if layout == "whisper" else None}


def write_network(path, layout, weight, bias=0.0, *, memory=1.0, **changes):
    """A CTC network, whose scores are those of `encode`. `changes` edit the metadata."""
    g, tokens = Graph(), weight.shape[1]
    g.declare(g.outputs, "log_probs", ["N", "frames", tokens])
    g("LogSoftmax", encode(g, layout, weight, bias, memory), axis=2, named="log_probs")
    g.save(path, metadata_of(layout, tokens) | changes)
    return path


def write_tokens(path, layout, pieces):
    names = [*pieces, "<blk>"] if layout == "nemo" else ["<blk>", *pieces]
    # icefall's lists end with symbols that have no column of scores.
    listed = names if layout == "nemo" else [*names, "#0", "#1"]
    path.write_text("".join(f"{name} {n}\n" for n, name in enumerate(listed)), encoding="utf-8")
    return names
