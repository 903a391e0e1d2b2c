"""What a build keeps of the model that it replaces: whatever its sources could not make again."""

import zlib
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import msgspec

from streamdp.errors import ModelError
from streamdp.models.folder import DICTIONARIES, current_path, unchecked_manifest
from streamdp.models.kinds import Acoustics, traits_of
from streamdp.models.weights import SPELT_SETTINGS, checked, for_vocabulary

_WAY_OUT = "Choose another folder, or add --force to discard"


def check_not_enrolled(path: Path) -> None:
    if any(current_path(path).glob("takes.*.npy")):
        raise ModelError(
            f"{path} holds enrolled takes, which may exist nowhere else. {_WAY_OUT} them"
        )


def tuning_of(path: Path, acoustics: Acoustics, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that were changed after the model at `path` was built, less those `given`."""
    manifest = unchecked_manifest(path)
    try:
        kind, tokens = manifest["acoustic"]["kind"], manifest["tokens"]["names"]
        stored, builds = manifest["settings"], _possible_builds(manifest)
    except (KeyError, TypeError, ModelError):
        return {}  # There is no model, or too little is left of it.
    try:
        settings = msgspec.to_builtins(checked(stored))
    except (ModelError, AttributeError) as error:
        raise ModelError(f"in {path}, {error}. Mend that, or add --force to start anew") from None
    changes = ({k: v for k, v in settings.items() if v != built[k]} for built in builds)
    tuning = {name: value for name, value in min(changes, key=len).items() if name not in given}
    if tuning and (kind, tokens) != (acoustics.traits.kind, list(acoustics.tokens.names)):
        raise ModelError(
            f"{path} was tuned for another acoustic model ({as_flags(tuning)}). {_WAY_OUT} that"
        )
    return tuning


def as_flags(settings: Mapping[str, Any]) -> str:
    """The flags of `model build` that would give these settings."""

    def shown(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(shown, value))
        return f"{value:g}" if isinstance(value, float) else str(value)

    return " ".join(f"--set {name}={shown(value)}" for name, value in settings.items())


def users_dictionaries(path: Path, source: Path | None) -> list[Path]:
    """The folder's dictionaries, except for guesses that are unchanged and are not the `source`."""
    guesses = unchecked_manifest(path).get("guessed")
    return [
        file
        for file in sorted(current_path(path).glob(DICTIONARIES))
        if guesses != guesses_record(file.name, file.read_bytes())
        or (source is not None and source.exists() and file.samefile(source))
    ]


def guesses_record(name: str, content: bytes) -> dict[str, Any]:
    return {"file": name, "checksum": zlib.crc32(content)}


def name_for_guesses(kept: list[Path]) -> str:
    names = (f"guessed{f'-{number}' * (number > 1)}.dict" for number in count(1))
    return next(name for name in names if all(file.name != name for file in kept))


def _possible_builds(manifest: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The settings that the build chose. The first release did not record them, so for its folders
    these are the defaults, and what was set by a flag counts as tuning."""
    if "built_settings" in manifest:
        return [msgspec.to_builtins(checked(manifest["built_settings"]))]
    traits = traits_of(manifest)
    usual, other = {**traits.settings}, {**(traits.with_text or SPELT_SETTINGS)}
    size = manifest["acoustic"]["small_vocabulary"], manifest["ngrams"][0]
    return [msgspec.to_builtins(for_vocabulary(checked(s), *size)) for s in (usual, usual | other)]
