"""A streaming transducer as sherpa-onnx publishes them. Its files are copied into the model."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from streamdp.acoustic.onnx.encoder import Encoder
from streamdp.acoustic.onnx.layouts import is_transducer
from streamdp.acoustic.onnx.predictors import LstmPredictor, StatelessPredictor
from streamdp.acoustic.onnx.session import Session
from streamdp.acoustic.onnx.transducer import OnnxTransducer, TransducerModel
from streamdp.errors import ModelError
from streamdp.language.tokens import Tokens, read_tokens
from streamdp.models.exports import find_encoder, find_part, find_tokens
from streamdp.models.folder import Arrays, ModelFolder
from streamdp.models.kinds import Acoustics, Backend, Traits
from streamdp.models.networks import blaming, network_arrays, open_network
from streamdp.models.progress import Progress, silent
from streamdp.search.transducer.search import TransducerSearch

SETTINGS = {
    "lm_weight": 0.4,
    "blank_penalty": 0.0,
    "garbage_penalty": 2.0,
    "beam": 6.0,
    "word_beam": 6.0,
    "max_active": 4,
}
"""Chosen with the benchmark's small transducer, on training speakers that it had not heard.
Without a language model, `lm_weight` scales only the gain of phrases."""
LM_SETTINGS = {"lm_weight": 0.3, "word_bonus": 1.0, "max_active": 24}
"""The predictor is a language model already, so an n-gram beside it counts for little."""
SMALL_VOCABULARY = {
    "lm_weight": 0.5,
    "word_bonus": 2.0,
    "beam": 14.0,
    "word_beam": 12.0,
    "max_active": 48,
}
TRAITS = Traits(
    "transducer",
    SETTINGS,
    SMALL_VOCABULARY,
    LM_SETTINGS,
    penalties=("blank_penalty",),
    writes_by_character=True,
)

_Opener = Callable[[str], AbstractContextManager[Session]]


def convert(source: str | Path, tokens: Tokens | None, progress: Progress = silent) -> Acoustics:
    chosen, passed_over = find_encoder(Path(source))
    arrays: dict[str, np.ndarray] = {}
    files: dict[str, Path] = {}

    @contextmanager
    def opened(part: str) -> Iterator[Session]:
        # Each part is looked for only now, so an encoder of another kind is named as that.
        files[part] = chosen.path if part == "encoder" else find_part(chosen, part)
        with blaming(files[part], f"a transducer's {part}"):
            arrays.update(network_arrays(files[part], part))
            yield open_network(arrays, part)

    encoder, transducer = _assemble(opened)
    if tokens is None:
        files["tokens"], tokens = _own_tokens(Path(source), chosen.path, transducer)
    _check_tokens(tokens, files.get("tokens", "--tokens"), transducer, files["joiner"])
    config = {"layout": encoder.layout.name, "files": [file.name for file in files.values()]}
    note = (
        f"chose {', '.join(map(str, files.values()))}. For another of the "
        f"{len(passed_over) + 1} encoders, give its file as --acoustic"
    )
    notes = (note,) if passed_over else ()
    return Acoustics(TRAITS, tokens.as_text(), encoder.frame_seconds, arrays, config, notes)


def attach(folder: ModelFolder, tokens: Tokens, progress: Progress) -> Backend:
    acoustic = open_model(folder.arrays("acoustic"), tokens, folder.manifest.get("language"))
    return Backend(acoustic, {"audio": partial(TransducerSearch, acoustic.transducer, tokens)})


def open_model(arrays: Arrays, tokens: Tokens, language: str | None = None) -> TransducerModel:
    encoder, transducer = _assemble(lambda part: nullcontext(open_network(arrays, part)), language)
    return TransducerModel(encoder, transducer, tokens)


def _assemble(opened: _Opener, language: str | None = None) -> tuple[Encoder, OnnxTransducer]:
    with opened("encoder") as session:
        encoder, metadata = Encoder(session, language), session.metadata
        if not is_transducer(session):
            raise ModelError("it is a CTC network: move it to a folder of its own")
    with opened("decoder") as session:
        nemo = encoder.layout.name == "nemo"
        predictor = LstmPredictor(session, metadata) if nemo else StatelessPredictor(session)
    with opened("joiner") as session:
        return encoder, OnnxTransducer(encoder, predictor, session)


def _own_tokens(source: Path, encoder: Path, transducer: OnnxTransducer) -> tuple[Path, Tokens]:
    """The export's list of tokens. If there are several, it is the one of the right size."""
    lists = {file: read_tokens(file) for file in find_tokens(source, encoder)}
    fitting = [file for file, names in lists.items() if len(names) == transducer.token_count]
    if any(lists[file] != lists[fitting[0]] for file in fitting):
        raise ModelError(f"{' and '.join(map(str, fitting))} could be meant: give one as --tokens")
    file = (fitting or list(lists))[0]
    return file, Tokens.of(lists[file])


def _check_tokens(
    tokens: Tokens, origin: Path | str, transducer: OnnxTransducer, joiner: Path
) -> None:
    advice = "give the tokens.txt that came with it as --tokens"
    if len(tokens.names) != transducer.token_count:
        raise ModelError(
            f"{joiner} scores {transducer.token_count} tokens, but {origin} lists "
            f"{len(tokens.names)}: {advice}"
        )
    if tokens.blank != transducer.blank:
        raise ModelError(
            f"the blank of {joiner} is token {transducer.blank}, but in {origin} it is token "
            f"{tokens.blank}: {advice}"
        )
