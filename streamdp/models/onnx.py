"""A streaming CTC network in an ONNX file, which is copied into the model folder."""

from dataclasses import replace
from pathlib import Path

from streamdp.acoustic.onnx.ctc import CtcModel
from streamdp.errors import ModelError
from streamdp.language.tokens import Tokens
from streamdp.models import scores
from streamdp.models.folder import ModelFolder
from streamdp.models.kinds import Acoustics, Backend
from streamdp.models.networks import blaming, network_arrays, open_network
from streamdp.models.progress import Progress, silent

TRAITS = replace(scores.TRAITS, kind="onnx")


def convert(source: str | Path, tokens: Tokens | None, progress: Progress = silent) -> Acoustics:
    pauses = [] if tokens is None else [n for n in (tokens.blank, tokens.boundary) if n is not None]
    with blaming(Path(source), "an ONNX model"):
        arrays = network_arrays(Path(source), "network")
        model = CtcModel(open_network(arrays, "network"), pauses)
    if tokens is None:
        raise ModelError(f"{source} needs --tokens: the tokens.txt that came with it")
    if model.encoder.width != len(tokens.names):
        raise ModelError(
            f"{source} scores {model.encoder.width} tokens, but --tokens lists "
            f"{len(tokens.names)}: give the tokens.txt that came with it"
        )
    return Acoustics(TRAITS, tokens, model.frame_seconds, arrays, {"pauses": pauses})


def attach(folder: ModelFolder, tokens: Tokens, progress: Progress) -> Backend:
    config = folder.manifest["acoustic"]["config"]
    acoustic = CtcModel(open_network(folder.arrays("acoustic"), "network"), config["pauses"])
    return scores.ctc_backend(acoustic, tokens)
