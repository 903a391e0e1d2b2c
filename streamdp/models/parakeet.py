"""Parakeet TDT, as the second pass behind the default model's first.

The model's own words, tree and settings are those of Parakeet's search. A model that was built on
`large` holds no weights, and uses the one copy in the cache.
"""

from pathlib import Path

from streamdp.acoustic.parakeet.checkpoint import Checkpoint
from streamdp.acoustic.parakeet.network import Network
from streamdp.acoustic.parakeet.subsampling import FRAME_SECONDS
from streamdp.acoustic.voice.scorer import VoicedModel
from streamdp.errors import ModelError
from streamdp.language.identification import Identifier, identifier_arrays
from streamdp.language.tokens import Tokens
from streamdp.models import LARGE_LANGUAGES, LARGE_MODEL
from streamdp.models.default import default_model
from streamdp.models.folder import ModelFolder
from streamdp.models.kinds import Acoustics, Backend, Traits
from streamdp.models.large import PUBLISHED, large_model
from streamdp.models.progress import Progress, silent
from streamdp.revision.transducer.listener import TransducerPass

SETTINGS = {
    "lm_weight": 0.5,
    "blank_penalty": 0.25,
    "garbage_penalty": 2.0,
    "beam": 5.5,
    "word_beam": 5.5,
    "max_active": 12,
    "calibration": (-0.132, 0.393, -1.239, 0.054),
}
LM_SETTINGS = {"lm_weight": 0.2, "word_bonus": 1.0, "max_active": 32}
SMALL_VOCABULARY = {
    "lm_weight": 0.6,
    "blank_penalty": 3.0,
    "garbage_penalty": 1.0,
    "word_bonus": 2.0,
    "beam": 16.0,
    "word_beam": 14.0,
    "max_active": 48,
}
TRAITS = Traits("parakeet", SETTINGS, SMALL_VOCABULARY, LM_SETTINGS, languages=LARGE_LANGUAGES)
_IDENTIFIER = "identifier."


def convert(source: str | Path, tokens: Tokens | None, progress: Progress = silent) -> Acoustics:
    if tokens is not None:
        raise ModelError("Parakeet's tokens are in its tokenizer.json: leave out --tokens")
    checkpoint = Checkpoint(Path(source))
    names = checkpoint.tokens
    if "е" in names and "ё" not in names:  # Russian's ё is its only letter without a token.
        names = ["ё" if name == "<unk>" else name for name in names]
    arrays = checkpoint.convert(lambda share: progress("Converting the network", share))
    arrays |= {_IDENTIFIER + k: v for k, v in identifier_arrays(LARGE_LANGUAGES).items()}
    own = Tokens(names, len(names) - 1, None, "pieces").as_text()
    return Acoustics(TRAITS, own, FRAME_SECONDS, arrays)


def on_large(progress: Progress) -> Acoustics:
    config = {"base": LARGE_MODEL, "revision": PUBLISHED.revision}
    return Acoustics(TRAITS, large_model(progress).tokens, FRAME_SECONDS, {}, config)


def attach(folder: ModelFolder, tokens: Tokens, progress: Progress) -> Backend:
    config = folder.manifest["acoustic"]["config"]
    if config.get("revision", PUBLISHED.revision) != PUBLISHED.revision:
        raise ModelError(f"{folder.path} was built on a newer large model: upgrade streamdp")
    first = default_model(progress)
    arrays = (large_model(progress).folder if "base" in config else folder).arrays("acoustic")
    network = Network(arrays)
    identifier = Identifier({name.removeprefix(_IDENTIFIER): a for name, a in arrays.items()})
    second = TransducerPass(network.encoder, network.transducer, tokens, identifier)
    assert isinstance(first.acoustic, VoicedModel)
    return Backend(
        first.acoustic.trusting_voice(), {"audio": first.searches["audio"]}, first, second
    )
