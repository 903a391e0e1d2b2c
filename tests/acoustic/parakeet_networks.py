"""A tiny Parakeet with random weights, saved as `transformers` would, and its twin in NumPy."""

import json

import numpy as np
from safetensors.numpy import save_file

WIDTH, WIDE, HEADS, LAYERS, BANDS, CHANNELS, TAPS, JOINT = 128, 192, 2, 2, 32, 64, 5, 64
PIECES = ["<unk>", "<pad>", "▁go", "▁да", "ward", "▁", ".", *"abcdefghijklmnopqrstuvwxyz", *"даеé"]
DURATIONS = 5


def tensors(seed=0):
    random, found = np.random.default_rng(seed), {}

    def add(name, *shape, bias=False):
        found[f"{name}.weight"] = random.normal(0, np.prod(shape[1:]) ** -0.5, shape)
        if bias:
            found[f"{name}.bias"] = random.normal(0, 0.2, shape[0])

    def add_norm(name):
        found[f"{name}.weight"] = random.uniform(0.7, 1.3, WIDTH)
        found[f"{name}.bias"] = random.normal(0, 0.2, WIDTH)

    for number in 0, 2, 3, 5, 6:
        shape = (CHANNELS, 1, 1) if number in (3, 6) else (1, 3, 3)
        add(f"encoder.subsampling.layers.{number}", CHANNELS, *shape, bias=True)
    add("encoder.subsampling.linear", WIDTH, CHANNELS * BANDS // 8, bias=True)
    for layer in (f"encoder.layers.{number}" for number in range(LAYERS)):
        for part in "feed_forward1", "feed_forward2":
            add(f"{layer}.{part}.linear1", WIDE, WIDTH)
            add(f"{layer}.{part}.linear2", WIDTH, WIDE)
        for part in "q", "k", "v", "o", "relative_k":
            add(f"{layer}.self_attn.{part}_proj", WIDTH, WIDTH)
        for part in "uv":
            found[f"{layer}.self_attn.bias_{part}"] = random.normal(size=(HEADS, WIDTH // HEADS))
        add(f"{layer}.conv.pointwise_conv1", 2 * WIDTH, WIDTH, 1)
        add(f"{layer}.conv.depthwise_conv", WIDTH, 1, TAPS)
        add(f"{layer}.conv.pointwise_conv2", WIDTH, WIDTH, 1)
        for part in "feed_forward1", "self_att", "conv", "feed_forward2", "out":
            add_norm(f"{layer}.norm_{part}")
        add_norm(f"{layer}.conv.norm")
        found[f"{layer}.conv.norm.running_mean"] = random.normal(0, 0.2, WIDTH)
        found[f"{layer}.conv.norm.running_var"] = random.uniform(0.3, 1, WIDTH)
    add("encoder_projector", JOINT, WIDTH, bias=True)
    add("decoder.decoder_projector", JOINT, JOINT, bias=True)
    add("joint.head", len(PIECES) + 1 + DURATIONS, JOINT, bias=True)
    found["joint.head.weight"] *= 6  # So that it is sure enough of its nonsense to give words.
    # Its favourite word is "go", and its next is the Cyrillic one.
    found["joint.head.weight"][3] = found["joint.head.weight"][2]
    found["joint.head.bias"][2:4] = 5, 4
    found["decoder.embedding.weight"] = random.normal(size=(len(PIECES) + 1, JOINT))
    for name in (f"{way}_l{number}" for way in ("ih", "hh") for number in range(2)):
        found[f"decoder.lstm.weight_{name}"] = random.normal(0, 0.2, (4 * JOINT, JOINT))
        found[f"decoder.lstm.bias_{name}"] = random.normal(0, 0.2, 4 * JOINT)
    return {name: tensor.astype(np.float32) for name, tensor in found.items()}


def save(folder, weights=None, **changes):
    encoder = {
        "model_type": "parakeet_encoder",
        "hidden_size": WIDTH,
        "intermediate_size": WIDE,
        "num_hidden_layers": LAYERS,
        "num_attention_heads": HEADS,
        "num_key_value_heads": HEADS,
        "num_mel_bins": BANDS,
        "subsampling_conv_channels": CHANNELS,
        "conv_kernel_size": TAPS,
        **dict.fromkeys(("scale_input", "attention_bias", "convolution_bias"), False),
    }
    config = {
        "model_type": "parakeet_tdt",
        "encoder_config": encoder,
        "decoder_hidden_size": JOINT,
        "num_decoder_layers": 2,
        "vocab_size": len(PIECES) + 1,
        "blank_token_id": len(PIECES),
        "durations": list(range(DURATIONS)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(config | changes))
    vocabulary = {piece: number for number, piece in enumerate(PIECES)}
    (folder / "tokenizer.json").write_text(json.dumps({"model": {"vocab": vocabulary}}))
    save_file(weights or tensors(), folder / "model.safetensors")
    return folder


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


class Twin:
    """The encoder in floats, as the paper describes it."""

    def __init__(self, weights):
        self.weights = weights

    def linear(self, name, x):
        weight = self.weights[f"{name}.weight"]
        return x @ weight.reshape(len(weight), -1).T + self.weights.get(f"{name}.bias", 0)

    def norm(self, name, x):
        x = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-5)
        return x * self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]

    def subsample(self, features):
        x, name = features[..., None], "encoder.subsampling"
        for number in 0, 2, 5:
            padded = np.pad(x, ((1, 1), (1, 1), (0, 0)))
            windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (0, 1))[::2, ::2]
            x = (windows * self.weights[f"{name}.layers.{number}.weight"][:, 0]).sum((-1, -2))
            x += self.weights[f"{name}.layers.{number}.bias"]
            x = np.maximum(self.linear(f"{name}.layers.{number + 1}", x) if number else x, 0)
        return self.linear(f"{name}.linear", x.swapaxes(1, 2).reshape(len(x), -1))

    def attend(self, name, x, sees):
        q, k, v = (self.linear(f"{name}.{p}_proj", x).reshape(len(x), HEADS, -1) for p in "qkv")
        distances = np.subtract.outer(*2 * [np.arange(len(x))])
        angles = distances[..., None] / 10_000 ** (np.arange(0, WIDTH, 2) / WIDTH)
        waves = np.stack((np.sin(angles), np.cos(angles)), -1).reshape(len(x), len(x), WIDTH)
        positions = self.linear(f"{name}.relative_k_proj", waves).reshape(len(x), *q.shape)
        odds = np.einsum("ihd,jhd->hij", q + self.weights[f"{name}.bias_u"], k)
        odds += np.einsum("ihd,ijhd->hij", q + self.weights[f"{name}.bias_v"], positions)
        shares = np.exp(odds / np.sqrt(WIDTH // HEADS)) * sees
        found = np.einsum("hij,jhd->ihd", shares / shares.sum(-1, keepdims=True), v)
        return self.linear(f"{name}.o_proj", found.reshape(len(x), WIDTH))

    def convolve(self, name, x, sees):
        value, gate = np.split(self.linear(f"{name}.pointwise_conv1", x), 2, axis=1)
        taps = self.weights[f"{name}.depthwise_conv.weight"][:, 0].T
        gated, x = value * sigmoid(gate), np.zeros_like(x)
        for row, other in zip(*np.nonzero(sees), strict=True):
            if abs(other - row) <= TAPS // 2:
                x[row] += gated[other] * taps[other - row + TAPS // 2]
        mean, variance = (self.weights[f"{name}.norm.running_{each}"] for each in ("mean", "var"))
        x = (x - mean) / np.sqrt(variance + 1e-5) * self.weights[f"{name}.norm.weight"]
        x += self.weights[f"{name}.norm.bias"]
        return self.linear(f"{name}.pointwise_conv2", x * sigmoid(x))

    def feed_forward(self, layer, part, x):
        wide = self.linear(f"{layer}.{part}.linear1", self.norm(f"{layer}.norm_{part}", x))
        return self.linear(f"{layer}.{part}.linear2", wide * sigmoid(wide)) / 2

    def encode(self, *pieces):
        """Each piece of features sees itself and those before it."""
        parts = list(map(self.subsample, pieces))
        owners = np.repeat(range(len(parts)), list(map(len, parts)))
        x, sees = np.concatenate(parts), np.greater_equal.outer(owners, owners)
        for layer in (f"encoder.layers.{number}" for number in range(LAYERS)):
            x = x + self.feed_forward(layer, "feed_forward1", x)
            x = x + self.attend(f"{layer}.self_attn", self.norm(f"{layer}.norm_self_att", x), sees)
            x = x + self.convolve(f"{layer}.conv", self.norm(f"{layer}.norm_conv", x), sees)
            x = self.norm(f"{layer}.norm_out", x + self.feed_forward(layer, "feed_forward2", x))
        return self.linear("encoder_projector", x)
