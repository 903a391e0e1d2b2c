"""A streaming CTC network in an ONNX file, which is copied into the model folder."""

from functools import partial
from pathlib import Path

import numpy as np

from streamdp.acoustic.onnx.scorer import OnnxModel
from streamdp.errors import ModelError
from streamdp.language.tokens import Tokens
from streamdp.models.folder import ModelFolder
from streamdp.models.kinds import Acoustics, Backend
from streamdp.models.scores import SPELT_SETTINGS
from streamdp.search.ctc import CtcSearch


def convert(source: str | Path, tokens: Tokens | None) -> Acoustics:
    pauses = [] if tokens is None else [n for n in (tokens.blank, tokens.boundary) if n is not None]
    try:
        network = Path(source).read_bytes()
        if network.startswith(b"version https://git-lfs"):
            raise ModelError("it is only a Git LFS pointer: fetch the file with `git lfs pull`")
        model = OnnxModel(network, pauses)
    except OSError as error:
        raise ModelError(f"cannot read {source}: {error.strerror}") from None
    except ModelError as error:
        raise ModelError(f"cannot use {source} as an ONNX model: {error}") from None
    if tokens is None:
        raise ModelError(f"{source} needs --tokens: the tokens.txt that came with it")
    if model.label_count != len(tokens.names):
        raise ModelError(
            f"{source} scores {model.label_count} tokens, but --tokens lists {len(tokens.names)}: "
            "give the tokens.txt that came with it"
        )
    arrays = {"network": np.frombuffer(network, np.uint8)}
    settings = {} if tokens.kind == "phones" else SPELT_SETTINGS
    return Acoustics("onnx", tokens, model.frame_seconds, arrays, {"pauses": pauses}, settings)


def attach(folder: ModelFolder, tokens: Tokens) -> Backend:
    config = folder.manifest["acoustic"]["config"]
    acoustic = OnnxModel(folder.arrays("acoustic")["network"].tobytes(), config["pauses"])
    return Backend(acoustic, dict.fromkeys(("audio", "scores"), partial(CtcSearch, tokens)))
