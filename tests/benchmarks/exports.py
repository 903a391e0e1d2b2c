"""Makes the peers' networks from their makers' weights, once, in build/peers. It needs PyTorch.

`onnx-asr` gets the large model's own weights, in floats and in int8. Its pointwise convolutions are
exported as products, which ONNX Runtime rounds and runs best.
"""

import json

from streamdp.models.large import PUBLISHED
from streamdp.models.progress import silent
from tests.support import ROOT

FOLDER = ROOT / "build" / "peers"


def whisper(size):
    folder = FOLDER / f"whisper-{size}"
    if not (folder / "model.bin").exists():
        from ctranslate2.converters import TransformersConverter

        files = ["tokenizer.json", "preprocessor_config.json"]
        converter = TransformersConverter(f"openai/whisper-{size}", copy_files=files)
        converter.convert(str(folder), quantization="int8", force=True)
    return folder


def parakeet():
    folder = FOLDER / "parakeet"
    if not (folder / "config.json").exists():
        from onnxruntime.quantization import quantize_dynamic

        folder.mkdir(parents=True, exist_ok=True)
        _export(folder)
        for name in "encoder-model", "decoder_joint-model":
            source, target = folder / f"{name}.onnx", folder / f"{name}.int8.onnx"
            quantize_dynamic(source, target, ["MatMul", "LSTM"], per_channel=True)
        (folder / "config.json").write_text(json.dumps({"features_size": 128}))
    return folder


def _export(folder):
    import torch
    import transformers

    source = PUBLISHED.fetch(silent)
    model = transformers.ParakeetForTDT.from_pretrained(source, attn_implementation="eager").eval()

    class Pointwise(torch.nn.Module):
        def __init__(self, convolution):
            super().__init__()
            self.weight = torch.nn.Parameter(convolution.weight[..., 0].T.contiguous())

        def forward(self, x):
            return (x.transpose(1, 2) @ self.weight).transpose(1, 2)

    class Encoder(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.encoder, self.projector = model.encoder, model.encoder_projector

        def forward(self, features, length):
            hidden = self.encoder(features.transpose(1, 2)).last_hidden_state
            return self.projector(hidden).transpose(1, 2), (length + 7) // 8

    class Joint(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.decoder, self.head = model.decoder, model.joint.head

        def forward(self, frame, target, length, hidden, cell):
            output, state = self.decoder.lstm(self.decoder.embedding(target), (hidden, cell))
            both = frame.transpose(1, 2) + self.decoder.decoder_projector(output)
            return self.head(both.relu()), length + 0, *state

    for layer in model.encoder.layers:
        layer.conv.pointwise_conv1 = Pointwise(layer.conv.pointwise_conv1)
        layer.conv.pointwise_conv2 = Pointwise(layer.conv.pointwise_conv2)
    one, state = torch.tensor([1]), torch.zeros(2, 1, 640)
    with torch.no_grad():
        torch.onnx.export(
            Encoder().eval(),
            (torch.zeros(1, 128, 200), 200 * one),
            str(folder / "encoder-model.onnx"),
            input_names=["audio_signal", "length"],
            output_names=["outputs", "encoded_lengths"],
            dynamic_axes={"audio_signal": {2: "features"}, "outputs": {2: "frames"}},
            dynamo=False,
        )
        torch.onnx.export(
            Joint().eval(),
            (torch.zeros(1, 640, 1), one[None], one, state, state.clone()),
            str(folder / "decoder_joint-model.onnx"),
            input_names=["encoder_outputs", "targets", "target_length"]
            + [f"input_states_{n}" for n in (1, 2)],
            output_names=["outputs", "lengths", "output_states_1", "output_states_2"],
            dynamo=False,
        )
    pieces = json.loads((source / "tokenizer.json").read_bytes())["model"]["vocab"]
    lines = (f"{piece} {number}\n" for piece, number in (pieces | {"<blk>": len(pieces)}).items())
    (folder / "vocab.txt").write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    print(parakeet(), whisper("tiny"), whisper("small"))
