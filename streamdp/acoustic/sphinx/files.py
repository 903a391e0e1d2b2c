"""Reads a Sphinx model's folder, and checks that its files belong together."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.sphinx.binary import read_array, read_counts, read_gaussians, read_sendump
from streamdp.acoustic.sphinx.cepstra import mel_filters
from streamdp.acoustic.sphinx.definition import Definition, read_definition
from streamdp.acoustic.sphinx.dynamics import stream_matrices
from streamdp.acoustic.sphinx.params import Params, read_params
from streamdp.errors import InputError, ModelError
from streamdp.kernels.compiling import Doubles, Longs
from streamdp.system.textfile import read_text

REQUIRED = ("mdef", "means", "variances", "transition_matrices", "feat.params")
SILENCE = "SIL"

# The floors are those of pocketsphinx.
_VARIANCE_FLOOR, _TRANSITION_FLOOR, _WEIGHT_FLOOR = 1e-4, 1e-4, 1e-7
_LARGEST = 1e6
"""A larger mean or entry of a transform could overflow. Real ones are below 1,000."""


class SphinxFiles(NamedTuple):
    params: Params
    definition: Definition
    silence: int
    noises: list[int]
    """The other phones that may come between words."""
    transitions: Doubles
    """[matrices, states, states + 1], as logs. The last column leaves the phone."""
    streams: list[Doubles]
    """See `stream_matrices`."""
    means: list[Doubles]
    variances: list[Doubles]
    weights: Doubles
    """[senones, streams, Gaussians]"""
    codebooks: Longs
    """The codebook that each senone uses."""


def read_folder(folder: Path) -> SphinxFiles:
    try:
        return _read_folder(folder)
    except InputError as error:  # A file cannot be opened, or is not text.
        raise ModelError(str(error)) from None


def _read_folder(folder: Path) -> SphinxFiles:
    _check_complete(folder)
    params, definition = read_params(folder / "feat.params"), read_definition(folder / "mdef")
    mel_filters(params)  # It refuses filters that are too narrow, before a model is written.
    if SILENCE not in definition.phones:
        raise ModelError(f"{folder / 'mdef'} has no silence phone, {SILENCE}")
    silence = definition.phones.index(SILENCE)
    streams = stream_matrices(params, _transform(folder / "feature_transform"))
    means, variances = _gaussians(folder, [len(stream) for stream in streams])
    shape = definition.senone_count, len(streams), means[0].shape[1]
    return SphinxFiles(
        params,
        definition,
        silence,
        sorted(_fillers(folder / "noisedict", definition) - {silence}),
        _transitions(folder / "transition_matrices", definition),
        streams,
        means,
        variances,
        _weights(folder, shape),
        _codebooks(folder, definition, len(means[0])),
    )


def _check_complete(folder: Path) -> None:
    missing = [name for name in REQUIRED if not (folder / name).is_file()]
    if not (folder / "sendump").is_file() and not (folder / "mixture_weights").is_file():
        missing.append("sendump or mixture_weights")
    if missing:
        inner = sorted([*folder.glob("*/mdef"), *folder.glob("*/*/mdef")])
        hint = f". There is one in {inner[0].parent}" if inner else ""
        raise ModelError(f"{folder} is not a Sphinx model: it lacks {', '.join(missing)}{hint}")
    if (folder / "senmgau").exists():
        raise ModelError(f"{folder / 'senmgau'}: a map of senones to codebooks is not supported")


def _mismatch(path: Path, has: object, other: str, wants: object) -> ModelError:
    return ModelError(f"{path} does not belong with {other}: it has {has}, not {wants}")


def _bounded(values: Doubles, path: Path) -> Doubles:
    if abs(values).max() > _LARGEST:
        raise ModelError(f"{path} is damaged: it holds the value {abs(values).max():.3g}")
    return values


def _transform(path: Path) -> Doubles | None:
    return _bounded(read_array(path)[0], path) if path.exists() else None


def _gaussians(folder: Path, widths: list[int]) -> tuple[list[Doubles], list[Doubles]]:
    means, variances = read_gaussians(folder / "means"), read_gaussians(folder / "variances")
    if (found := [part.shape[2] for part in means]) != widths:
        raise _mismatch(folder / "means", f"streams of {found} dimensions", "feat.params", widths)
    shapes = [[part.shape for part in parts] for parts in (variances, means)]
    if shapes[0] != shapes[1]:
        raise _mismatch(folder / "variances", f"the sizes {shapes[0]}", "means", shapes[1])
    means = [_bounded(part, folder / "means") for part in means]
    return means, [np.maximum(part, _VARIANCE_FLOOR) for part in variances]


def _weights(folder: Path, shape: tuple[int, int, int]) -> Doubles:
    if (path := folder / "sendump").is_file():
        weights = read_sendump(path, shape)
    else:
        weights = np.maximum(read_counts(path := folder / "mixture_weights"), _WEIGHT_FLOOR)
        weights /= weights.sum(axis=2, keepdims=True)
    if weights.shape != shape:
        has = f"{weights.shape} senones, streams and Gaussians"
        raise _mismatch(path, has, "mdef and means", shape)
    return weights


def _codebooks(folder: Path, definition: Definition, count: int) -> Longs:
    """Senones have one each (continuous), one to a phone (tied), or one in all."""
    phones, senones = len(definition.phones), definition.senone_count
    if count not in (senones, phones, 1):
        raise _mismatch(folder / "means", f"{count} codebooks", "mdef", f"1, {phones} or {senones}")
    if count == senones:
        return np.arange(senones)
    codebooks = np.zeros(senones, np.int64)
    if count > 1:
        bases = np.concatenate((np.arange(phones), definition.triphones[:, 1]))
        codebooks[definition.senones] = bases[:, None]
    return codebooks


def _transitions(path: Path, definition: Definition) -> Doubles:
    shares, states = read_counts(path), definition.senones.shape[1]
    needed = int(definition.matrices.max()) + 1, states, states + 1
    if len(shares) < needed[0] or shares.shape[1:] != needed[1:]:
        raise _mismatch(path, f"the sizes {shares.shape}", "mdef", needed)
    if np.tril(shares, -1).any():
        raise ModelError(f"{path}: transitions to an earlier state are not supported")
    if not np.triu(shares, 1).any(axis=2).all():
        raise ModelError(f"{path} is damaged: it has a state that cannot be left")
    shares = np.where(shares > 0, np.maximum(shares, _TRANSITION_FLOOR), 0)
    with np.errstate(divide="ignore"):
        return np.log(shares / shares.sum(axis=2, keepdims=True))


def _fillers(path: Path, definition: Definition) -> set[int]:
    if not path.exists():
        return set(definition.fillers)
    lines = read_text(path).split("\n")
    phones = {p for line in lines if not line.startswith(("#", ";;")) for p in line.split()[1:]}
    if unknown := phones.difference(definition.phones):
        raise ModelError(f"{path} does not belong with mdef, which has no phone {min(unknown)!r}")
    return set(map(definition.phones.index, phones))
