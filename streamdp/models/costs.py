"""Edit costs as a file, and as part of a model.

The file holds counts, from which the probabilities follow. It is JSON, with one context a line.
"""

import json
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from streamdp.errors import InputError, ModelError
from streamdp.language.confusions import (
    MAX_PHONES,
    Confusions,
    Context,
    EditTable,
    unit_table,
)
from streamdp.language.lexicon.phoneset import find_phone
from streamdp.language.tokens import Tokens
from streamdp.models.folder import Arrays, ModelFolder
from streamdp.models.kinds import traits_of
from streamdp.models.packaged import DATA
from streamdp.search.interface import SearchFactory
from streamdp.search.levels import LevelSearch
from streamdp.system.textfile import read_text

FORMAT = 1
DEFAULT_COSTS = DATA / "costs.json"
UNIT_PROBABILITY = 0.001
"""The probability of every edit, in a model that has learned none."""

_Count = Annotated[int, Meta(ge=0, le=10**15)]


class _Header(msgspec.Struct):
    streamdp_costs: int


class _File(_Header):
    context: Context
    confidence: Annotated[float, Meta(gt=0, le=1e6)]
    floor: Annotated[float, Meta(ge=1e-30, le=1)]
    marked: _Count
    unmarked: _Count
    counts: list[tuple[str, str, str, dict[str, _Count]]]
    """Left, expected and right phone, and how often each was heard. No phone is ""."""


def costs_text(confusions: Confusions, confidence: float, floor: float, tokens: Tokens) -> str:
    names = ["" if label == tokens.blank else name for label, name in enumerate(tokens.names)]
    contexts: dict[tuple[str, ...], dict[str, int]] = {}
    for edit, count in zip(confusions.edits.tolist(), confusions.counts.tolist(), strict=True):
        *context, heard = (names[label] for label in edit)
        contexts.setdefault(tuple(context), {})[heard] = count
    marks = confusions.marked, confusions.unmarked
    header = msgspec.json.encode(_File(FORMAT, confusions.context, confidence, floor, *marks, []))
    lines = b",\n".join(msgspec.json.encode((*key, heard)) for key, heard in contexts.items())
    return (header.removesuffix(b"]}") + b"\n" + lines + b"\n]}\n").decode()


def read_costs(path: Path, tokens: Tokens) -> EditTable:
    if not takes_phones(tokens):
        raise ModelError(f"edit costs need a model whose tokens are up to {MAX_PHONES:,} phones")
    stored = _parse(path)

    @cache
    def label(name: str) -> int:
        found = find_phone(name, tokens.names) if name else tokens.blank
        if found is None:
            raise InputError(f"{path} has the phone {name[:40]!r}, which the model lacks")
        return found

    rows = [
        (*map(label, (*context, heard)), count)
        for *context, counts in stored.counts
        for heard, count in counts.items()
        if count
    ]
    table = np.array(rows, np.int64).reshape(-1, 5)
    counted = table[:, :4], table[:, 4], stored.marked, stored.unmarked
    confusions = Confusions(len(tokens.names), tokens.blank, stored.context, *counted)
    return confusions.table(stored.confidence, stored.floor)


def cost_arrays(path: Path, tokens: Tokens) -> Arrays:
    """The group `edits` of a model folder."""
    return {name: np.atleast_1d(part) for name, part in read_costs(path, tokens)._asdict().items()}


def takes_phones(tokens: Tokens) -> bool:
    return tokens.kind == "phones" and len(tokens.names) <= MAX_PHONES


def edit_table(folder: ModelFolder, tokens: Tokens) -> EditTable:
    """The model's own costs, those learned for the conformer, or the same for every edit."""
    if arrays := folder.arrays("edits"):
        unmarked = float(arrays.pop("unmarked_log_prob")[0])
        return EditTable(**arrays, unmarked_log_prob=unmarked)
    if _has_default_costs(folder):
        return read_costs(DEFAULT_COSTS, tokens)
    return unit_table(len(tokens.names), tokens.blank, UNIT_PROBABILITY)


def phone_search(folder: ModelFolder, tokens: Tokens) -> SearchFactory:
    """The conformer's habits ("to" is T OW) must not count against other recognisers' phones."""
    weigh_variants = not _has_default_costs(folder)
    return partial(LevelSearch, tokens, edit_table(folder, tokens), weigh_variants=weigh_variants)


def _has_default_costs(folder: ModelFolder) -> bool:
    return traits_of(folder.manifest).has_learned_habits and not folder.arrays("edits")


def _parse(path: Path) -> _File:
    try:
        fields = json.loads(read_text(path))
        version = msgspec.convert(fields, _Header).streamdp_costs
        if version > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this release reads up to format {FORMAT}: "
                "upgrade streamdp"
            )
        return msgspec.convert(fields, _File)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        problem = str(error).replace("$.", "")[:200]
        raise InputError(f"{path} is not a costs file from `streamdp learn`: {problem}") from None
