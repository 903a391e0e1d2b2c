"""Finds a transducer's files in a folder as it was published, among all else that lies there."""

import re
from dataclasses import dataclass
from pathlib import Path

from streamdp.errors import ModelError

PARTS = ("encoder", "decoder", "joiner")
LFS_POINTER = b"version https://git-lfs"
_PART = re.compile("|".join(PARTS))
_PRECISION = re.compile(r"[._-](int8|fp16)\b")
_PRECISIONS = ("int8", "", "fp16")
"""The precisions, from the fastest on a CPU to the slowest. The empty one is float32."""


@dataclass(frozen=True)
class Export:
    """One network's file, and what its name says."""

    path: Path
    part: str
    family: str
    """The rest of the name, which the three parts of one export share."""
    precision: str


def holds_checkpoint(source: Path) -> bool:
    """Whether it is a network as `transformers` saves it, of whatever type."""
    return (source / "config.json").is_file() and not _networks(source)


def holds_transducer(source: Path) -> bool:
    """Whether this is meant as a transducer's folder or as one of its files, whole or not."""
    if source.is_dir():
        sphinx = (source / "mdef").exists()
        return not sphinx and bool(_networks(source) or (source / "tokens.txt").exists())
    named = _export(source) if source.is_file() else None
    return named is not None and (
        named.part != "encoder" or any(other.part != "encoder" for other in _beside(named))
    )


def find_encoder(source: Path) -> tuple[Export, list[Export]]:
    """The encoder that is named, or the best in a folder. With it come those passed over."""
    if not source.is_dir():
        named = _export(source)
        if named is None or named.part != "encoder":
            raise ModelError(f"{source} is no transducer's encoder: give that file, or its folder")
        return named, []
    networks = _networks(source)
    encoders = [file for file in map(_export, networks) if file and file.part == "encoder"]
    if not encoders:
        others = [path for path in networks if not _export(path)]
        hint = f". For a CTC network, give the file itself, such as {others[0]}" if others else ""
        raise ModelError(f"{source} has no transducer's encoder, such as encoder.onnx{hint}")
    best, *rest = sorted(encoders, key=_rank)
    return best, rest


def find_part(encoder: Export, part: str) -> Path:
    """The decoder or the joiner that belongs to an encoder."""
    if files := _partners(encoder, part):
        return files[0].path
    wanted = encoder.path.name.lower().replace("encoder", part, 1)
    others = ", ".join(file.path.name for file in _beside(encoder) if file.part == part)
    raise ModelError(
        f"{encoder.path} has no {part} beside it, such as {wanted}"
        + (f" (by name, {others} came from another export)" if others else "")
    )


def find_tokens(source: Path, encoder: Path) -> list[Path]:
    """The nearest lists of tokens. icefall keeps networks in `exp`, and tokens in `data/lang_*`."""
    folder = encoder.parent.absolute()
    for place in (folder, folder.parent, *([source] if source.is_dir() else [])):
        for pattern in ("tokens.txt", "*tokens.txt", "lang*/tokens.txt", "data/lang*/tokens.txt"):
            if found := sorted(file for file in place.glob(pattern) if _is_plain(file)):
                return found
    raise ModelError(f"there is no tokens.txt with {encoder}: give it as --tokens")


def _networks(folder: Path) -> list[Path]:
    found = (
        path for depth in range(3) for path in folder.glob("*/" * depth + "*.[oO][nN][nN][xX]")
    )
    return sorted(filter(_is_plain, found))


def _is_plain(path: Path) -> bool:
    """An archive from macOS has a hidden twin for each file."""
    return path.is_file() and not path.name.startswith(".")


def _export(path: Path) -> Export | None:
    name = path.name.lower()
    if not (part := _PART.search(name)) or not name.endswith(".onnx"):
        return None
    precision = _PRECISION.search(name)
    family = _PRECISION.sub("", _PART.sub("", name, count=1))
    return Export(path, part[0], family, precision[1] if precision else "")


def _beside(encoder: Export) -> list[Export]:
    files = sorted(filter(_is_plain, encoder.path.parent.glob("*")))
    return [file for file in map(_export, files) if file]


def _partners(encoder: Export, part: str) -> list[Export]:
    """The best first. A decoder is small, so most of sherpa-onnx's presets keep it in floats."""
    files = [f for f in _beside(encoder) if f.part == part and f.family == encoder.family]
    wanted = "" if part == "decoder" else encoder.precision
    return sorted(
        files,
        key=lambda f: (_is_pointer(f.path), f.precision != wanted, _PRECISIONS.index(f.precision)),
    )


def _rank(encoder: Export) -> tuple[object, ...]:
    """Lower is better: whole, streaming, nearest, latest, of a middling chunk size, and fast."""
    files = [[encoder], _partners(encoder, "decoder"), _partners(encoder, "joiner")]
    numbers = {name: int(n) for name, n in re.findall(r"([a-z]+)[-_](\d{1,9})", encoder.family)}
    return (
        not all(found and not _is_pointer(found[0].path) for found in files),
        "chunk" not in numbers,
        len(encoder.path.parts),
        -numbers.get("epoch", numbers.get("iter", 0)),
        abs(numbers.get("chunk", 0) - 16),
        -numbers.get("left", 0),
        _PRECISIONS.index(encoder.precision),
    )


def _is_pointer(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(LFS_POINTER)) == LFS_POINTER
    except OSError:
        return True
