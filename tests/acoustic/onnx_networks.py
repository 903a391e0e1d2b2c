"""Small ONNX networks in the layouts that sherpa-onnx publishes. Every cache affects the scores."""

import numpy as np

from tests.support import package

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


class Graph:
    def __init__(self):
        self.onnx = package("onnx")
        self.nodes, self.constants, self.inputs, self.outputs = [], [], [], []

    def __call__(self, operator, *operands, **attributes):
        names = [value if isinstance(value, str) else self.constant(value) for value in operands]
        name = attributes.pop("named", f"node{len(self.nodes)}")
        self.nodes.append(self.onnx.helper.make_node(operator, names, [name], **attributes))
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


def write_network(path, layout, weight, bias=0.0, *, memory=1.0, **changes):
    """Scores are `weight` [bands, tokens] on each frame's mean features, less their own mean,
    plus `bias`, plus `memory` times a random function of the caches. `changes` edit the metadata.
    """
    g, random, nemo = Graph(), np.random.default_rng(0), layout == "nemo"
    bands, tokens = weight.shape
    first, frames, pooled = (9, 7, 8) if nemo else (0, 8, 4)
    x = g.declare(g.inputs, "x", ["N", bands, "T"] if nemo else ["N", 45, bands])
    g.declare(g.outputs, "log_probs", ["N", frames, tokens])
    if nemo:
        x = g("Transpose", x, perm=[0, 2, 1])
        length = g("Sub", g.declare(g.inputs, "length", ["N"], np.int64), first)
        step = g.declare(g.outputs, g("Div", length, pooled), ["N"], np.int64)
    else:
        step = 2 * frames
    summary = g("Sin", g("Mul", g("ReduceMean", x, keepdims=0), 0.3))
    x = g("Reshape", g("Slice", x, [first], [first + frames * pooled], [1]), [1, -1, pooled, bands])
    x = g("ReduceMean", x, axes=[2], keepdims=0)
    logits = g("Add", g("MatMul", g("Sub", x, g("ReduceMean", x, axes=[2])), weight), bias)
    shapes = (
        [("N", 2, 10, 6), ("N", 2, 6, 4)] if nemo else [*_FIRST, *2 * _SECOND, ("N", 128, 3, 19)]
    )
    traces = []
    for number, shape in enumerate(shapes):
        cache = g.declare(g.inputs, f"cache{number}", shape)
        update = g("Mul", summary, random.uniform(-3, 3))
        g.declare(g.outputs, g("Add", g("Mul", cache, random.uniform(0.2, 0.9)), update), shape)
        traces.append(g("ReduceMean", cache, keepdims=0))
    count = g.declare(g.inputs, "count", ["N"], np.int64)
    g.declare(g.outputs, g("Add", count, step), ["N"], np.int64)
    for trace in [*traces, g("Cast", count, to=g.onnx.TensorProto.FLOAT)]:
        logits = g("Add", logits, g("Mul", g("Sin", trace), memory * random.normal(size=tokens)))
    g("LogSoftmax", logits, axis=2, named="log_probs")
    metadata = NEMO | {"vocab_size": tokens - 1} if nemo else ZIPFORMER
    g.save(path, metadata | {"feature": "whisper" if layout == "whisper" else None} | changes)
    return path


def write_tokens(path, layout, pieces):
    names = [*pieces, "<blk>"] if layout == "nemo" else ["<blk>", *pieces]
    # icefall's lists end with symbols that have no column of scores.
    listed = names if layout == "nemo" else [*names, "#0", "#1"]
    path.write_text("".join(f"{name} {n}\n" for n, name in enumerate(listed)), encoding="utf-8")
    return names
