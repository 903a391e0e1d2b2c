"""Small seeded transducers in the layouts that sherpa-onnx publishes, with the same file, input
and output names. Every cache and the predictor affect the scores."""

import json
import logging

import numpy as np

from streamdp.models import transducer
from tests.acoustic.onnx_networks import Graph, encode, metadata_of, write_tokens
from tests.support import package

LAYOUTS = ("zipformer", "zipformer2", "nemo")
"""`whisper` is a zipformer2 with Whisper's features."""
PIECES = ("▁GO", "▁ST", "OP", "▁LE", "FT", "▁RI", "GHT", "S")
WIDTH, HIDDEN, LAYERS = 16, 12, 2
PROMPTS = {"auto": 3, "de-DE": 1, "en-US": 0}


def write_transducer(
    folder,
    layout,
    pieces=PIECES,
    *,
    int8=False,
    seed=0,
    bands=80,
    context=2,
    blank_bias=0.0,
    batch="N",
    prompted=False,
    suffix="",
    **changes,
):
    """Writes `encoder{suffix}.onnx`, its decoder and joiner, and `tokens.txt`; returns `folder`.

    The blank is added to `pieces`: last for NeMo, and otherwise first. With `int8` the files are
    `*.int8.onnx` instead. `blank_bias` makes blanks likelier, `batch=1` fixes the joiner's and the
    decoder's first axis, and `changes` edit the encoder's metadata.
    """
    folder.mkdir(parents=True, exist_ok=True)
    tokens = len(write_tokens(folder / "tokens.txt", layout, pieces))
    random, nemo = np.random.default_rng(seed), layout == "nemo"
    metadata = metadata_of(layout, tokens)
    if nemo:
        metadata = metadata | {"pred_rnn_layers": LAYERS, "pred_hidden": HIDDEN}
    if prompted:
        metadata = metadata | {"prompt_dictionary": json.dumps(PROMPTS), "auto_prompt_id": 3}
    decoder = _lstm(random, tokens) if nemo else _stateless(random, tokens, context, batch)
    parts = {
        "encoder": (_encoder(random, layout, bands, prompted), metadata | changes),
        "decoder": (decoder, {} if nemo else {"context_size": context, "vocab_size": tokens}),
        "joiner": (_joiner(random, nemo, tokens, blank_bias, batch), {"joiner_dim": WIDTH}),
    }
    for part, (graph, facts) in parts.items():
        path = folder / f"{part}{suffix}{'.int8' * int8}.onnx"
        graph.save(path, facts)
        if int8:
            _quantise(path, nemo)
    return folder


def open_transducer(source, language=None):
    """The acoustic model, whose `transducer` is the predictor and the joiner, and its tokens."""
    stored = transducer.convert(source, None)
    return transducer.open_model(stored.arrays, stored.tokens, language), stored.tokens


def _encoder(random, layout, bands, prompted):
    g, nemo = Graph(), layout == "nemo"
    name = "outputs" if nemo else "encoder_out"
    g.declare(g.outputs, name, ["N", WIDTH, "frames"] if nemo else ["N", "frames", WIDTH])
    weight = random.normal(size=(bands, WIDTH)) * (0.8 if layout == "whisper" else 0.08)
    values = encode(g, layout, weight, 0.0, 0.4 if nemo else 0.2, (bands - 3) // 4)
    if prompted:
        prompt = g.declare(g.inputs, "prompt_index", ["N"], np.int64)
        values = g("Add", values, g("Gather", random.normal(size=(4, WIDTH)), prompt))
    g("Transpose", values, perm=[0, 2, 1] if nemo else [0, 1, 2], named=name)
    return g


def _stateless(random, tokens, context, batch):
    """As in icefall, the -1 before the first token has an embedding of zeros."""
    g = Graph()
    y = g.declare(g.inputs, "y", [batch, context], np.int64)
    present = g("Cast", g("GreaterOrEqual", y, 0), to=g.onnx.TensorProto.FLOAT)
    embedded = g("Gather", random.normal(size=(tokens, HIDDEN)), g("Max", y, 0))
    embedded = g("Reshape", g("Mul", embedded, g("Unsqueeze", present, [2])), [0, -1])
    weight = random.normal(size=(context * HIDDEN, WIDTH)) / np.sqrt(context * HIDDEN)
    g.declare(g.outputs, g("MatMul", embedded, weight, named="decoder_out"), [batch, WIDTH])
    return g


def _lstm(random, tokens):
    """As in NeMo's exports, the second state takes no batch."""
    g = Graph()
    targets = g.declare(g.inputs, "targets", ["N", "U"], np.int32)
    length = g.declare(g.inputs, "target_length", ["N"], np.int32)
    hidden = g.declare(g.inputs, "states.1", [LAYERS, "N", HIDDEN])
    cell = g.declare(g.inputs, "onnx::LSTM_3", [LAYERS, 1, HIDDEN])
    x = g("Gather", random.normal(size=(tokens, HIDDEN)), g("Transpose", targets))
    for layer in range(LAYERS):
        weights = random.normal(size=(2, 1, 4 * HIDDEN, HIDDEN)) * 0.8
        state = [g("Slice", whole, [layer], [layer + 1], [0]) for whole in (hidden, cell)]
        inputs = [x, *map(g.constant, weights), "", "", *state]
        x = f"h{layer}"
        outputs = [f"y{layer}", x, f"cell{layer}"]
        g.nodes.append(g.onnx.helper.make_node("LSTM", inputs, outputs, hidden_size=HIDDEN))
    g("Transpose", g("Sin", g("Mul", x, 4.0)), perm=[1, 2, 0], named="outputs")
    g.declare(g.outputs, "outputs", ["N", HIDDEN, "U"])
    g.declare(g.outputs, g("Identity", length, named="prednet_lengths"), ["N"], np.int32)
    for name, prefix in (("states", "h"), ("74", "cell")):
        g("Concat", *(f"{prefix}{layer}" for layer in range(LAYERS)), axis=0, named=name)
        g.declare(g.outputs, name, [LAYERS, "N", HIDDEN])
    return g


def _joiner(random, nemo, tokens, blank_bias, batch):
    g, blank = Graph(), tokens - 1 if nemo else 0
    weight, bias = random.normal(size=(WIDTH, tokens)), np.zeros(tokens)
    weight *= np.sqrt(WIDTH) / np.linalg.norm(weight, axis=0)
    # The blank gets about what the best of the other tokens usually does.
    weight[:, blank] = 0
    bias[blank] = blank_bias + 2.2 * np.sqrt(2 * np.log(tokens) - 1)
    if nemo:
        frames = g.declare(g.inputs, "encoder_outputs", [batch, WIDTH, "T"])
        vectors = g.declare(g.inputs, "decoder_outputs", [batch, HIDDEN, "U"])
        frames, vectors = (g("Transpose", value, perm=[0, 2, 1]) for value in (frames, vectors))
        vectors = g("MatMul", vectors, 0.7 * random.normal(size=(HIDDEN, WIDTH)))
        frames, vectors = g("Unsqueeze", frames, [2]), g("Unsqueeze", vectors, [1])
    else:
        frames = g.declare(g.inputs, "encoder_out", [batch, WIDTH])
        vectors = g.declare(g.inputs, "decoder_out", [batch, WIDTH])
    name, shape = ("outputs", [batch, "T", "U", tokens]) if nemo else ("logit", [batch, tokens])
    g("Add", g("MatMul", g("Tanh", g("Add", frames, vectors)), weight), bias, named=name)
    g.declare(g.outputs, name, shape)
    return g


def _quantise(path, nemo):
    """As the exporters of NeMo's models and of icefall's do it."""
    tools = package("onnxruntime.quantization")
    kind = tools.QuantType.QUInt8 if nemo else tools.QuantType.QInt8
    logging.disable(logging.WARNING)
    try:
        tools.quantize_dynamic(path, path, None if nemo else ["MatMul"], weight_type=kind)
    finally:
        logging.disable(logging.NOTSET)
