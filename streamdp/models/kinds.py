"""The kinds of acoustic model, and how one plugs in.

Each kind is a module of this package, and its name serves only to find that module. There,
`TRAITS` says what it can do, `attach(folder, tokens, progress)` gives its `Backend`, and, if
`model build` makes it, `convert(source, tokens, progress)` gives its `Acoustics`.
"""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from streamdp.acoustic.frames import AcousticModel
from streamdp.errors import ModelError
from streamdp.language.tokens import Tokens
from streamdp.models import names_large
from streamdp.models.exports import holds_checkpoint, holds_transducer
from streamdp.models.folder import Arrays
from streamdp.revision.interface import SecondPass
from streamdp.search.interface import SearchFactory

if TYPE_CHECKING:
    from streamdp.models.model import Model

KINDS = ("conformer", "scores", "onnx", "transducer", "parakeet", "sphinx", "templates")


@dataclass(frozen=True)
class Traits:
    """What a kind of acoustic model can do, and the settings that suit it."""

    kind: str
    """Its name in a manifest."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The settings that suit it better than the defaults, with a large vocabulary."""
    small_vocabulary: Mapping[str, float] = field(default_factory=dict)
    """What those settings become with a small vocabulary."""
    with_lm: Mapping[str, float] = field(default_factory=dict)
    """What they become with a language model, if it can also spell words without one."""
    with_text: Mapping[str, float] = field(default_factory=dict)
    """What they become when its language model has learned from the user's text."""
    penalties: Sequence[str] = ()
    """The settings with which `tune` may weigh its scores."""
    languages: Sequence[str] = ()
    """The languages that it tells apart, if it hears several."""
    has_ctc_scores: bool = False
    """Whether its frames hold a score for each token, one of which is a blank."""
    needs_finite_grammars: bool = False
    """Whether its search must have a grammar's whole automaton, and cannot expand it as it goes."""
    writes_by_character: bool = False
    """Whether each character of a script without spaces is a word, whatever its vocabulary."""
    says_variants: bool = False
    """Whether it was trained on G2P's pronunciations, and so hears some words in those odd ways."""
    has_learned_habits: bool = False
    """Whether the packaged edit costs and probabilities of pronunciations were learned for it."""
    has_spikes: bool = False
    """Whether it marks a sound with a short spike, which `recognition/extents.py` widens."""
    doubts_foreign_speech: bool = False
    """Whether its confidences are known to fall when the speech is not English."""
    takes_second_pass: bool = False
    """Whether the built-in second pass can align its words with this model's scores."""


@dataclass(frozen=True)
class Acoustics:
    """An acoustic model as it is stored."""

    traits: Traits
    tokens: Tokens
    frame_seconds: float
    arrays: Arrays = field(default_factory=dict)
    config: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """What the user should be told of the conversion."""


@dataclass(frozen=True)
class Backend:
    """An acoustic model as it runs."""

    acoustic: AcousticModel | None
    searches: Mapping[str, SearchFactory]
    """The search for each kind of input that it takes."""
    first_pass: "Model | None" = None
    second_pass: SecondPass | None = None
    """The model's own network, if that is a second pass behind another model's `first_pass`."""


def kind_module(kind: str) -> ModuleType:
    if kind not in KINDS:
        raise ModelError(f"this release knows no acoustic model of kind {kind!r}: upgrade streamdp")
    return importlib.import_module(f"{__package__}.{kind}")


def traits_of(manifest: Mapping[str, Any]) -> Traits:
    return kind_module(manifest["acoustic"]["kind"]).TRAITS


def kind_of(source: str | Path | None, tokens: Path | None) -> str:
    """Which kind `--acoustic` and `--tokens` name."""
    if source is None:
        return "conformer" if tokens is None else "scores"
    if holds_checkpoint(Path(source)):
        return "parakeet"
    if holds_transducer(Path(source)):
        return "transducer"
    if Path(source).is_file():
        return "onnx"
    if Path(source).is_dir() or str(source) == "sphinx":
        return "sphinx"
    if names_large(source):
        raise ModelError("to build on the large model, give --base large in place of --acoustic")
    raise ModelError(
        f"there is no acoustic model {source}: give a transducer's folder, an ONNX file, "
        "a Sphinx folder, or `sphinx`"
    )
