"""Checks a model's settings, and adjusts them to the size of a vocabulary."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from streamdp.errors import ModelError
from streamdp.search.settings import Settings

SMALL_WORDS, LARGE_WORDS = 150, 5000
SPELT_SETTINGS = {"boundary_penalty": 20.0, "word_bonus": 1.0}
"""For CTC over letters and word pieces, where a missing boundary is nearly always another word."""


def for_vocabulary(large: Settings, small: Mapping[str, float], words: int) -> Settings:
    """`small` holds up to SMALL_WORDS and `large` from LARGE_WORDS, with a logarithmic blend
    between. Few words leave few wrong ones to insert, so the search can be bolder."""
    share = math.log(LARGE_WORDS / max(words, 1)) / math.log(LARGE_WORDS / SMALL_WORDS)
    share = min(max(share, 0.0), 1.0)
    blend = {}
    for name, value in small.items():
        blended = share * value + (1 - share) * getattr(large, name)
        blend[name] = round(blended, None if name == "max_active" else 3)
    return msgspec.structs.replace(large, **blend)


def checked(fields: Mapping[str, Any]) -> Settings:
    if unknown := fields.keys() - Settings.__struct_fields__:
        known = ", ".join(Settings.__struct_fields__)
        raise ModelError(f"there is no setting `{min(unknown)}`; the settings are {known}")
    try:
        return msgspec.convert(fields, Settings, strict=False)
    except msgspec.ValidationError as error:
        raise ModelError(f"a setting is wrong: {error}".replace("$.", "")) from None
