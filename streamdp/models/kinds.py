"""The kinds of acoustic model, and how one plugs in.

Each kind is a module of this package with a function `attach(folder, tokens) -> Backend`, and,
if `model build` makes it, `convert(source, tokens) -> Acoustics`.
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
class Acoustics:
    """An acoustic model as it is stored."""

    kind: str
    tokens: Tokens
    frame_seconds: float
    arrays: Arrays = field(default_factory=dict)
    config: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Those that suit it better than the defaults, with a large vocabulary."""
    small_vocabulary: Mapping[str, float] = field(default_factory=dict)
    """What they become with a small one."""
    with_lm: Mapping[str, float] = field(default_factory=dict)
    """What they become with a language model, if it spells words without one."""
    languages: Sequence[str] = ()
    """If it hears several, and tells them apart."""
    notes: tuple[str, ...] = ()
    """What the user should be told of the conversion."""


@dataclass(frozen=True)
class Backend:
    """An acoustic model as it runs."""

    acoustic: AcousticModel | None
    searches: Mapping[str, SearchFactory]
    """For each kind of input that it takes."""
    first_pass: "Model | None" = None
    second_pass: SecondPass | None = None
    """These two are given if the model's own network is a second pass behind another's first."""


def kind_module(kind: str) -> ModuleType:
    if kind not in KINDS:
        raise ModelError(f"this release knows no acoustic model of kind {kind!r}: upgrade streamdp")
    return importlib.import_module(f"{__package__}.{kind}")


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
