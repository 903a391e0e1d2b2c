"""The model `large`: NVIDIA's Parakeet, downloaded and converted into the cache on first use."""

from pathlib import Path

import msgspec

from streamdp.models import LARGE_MODEL
from streamdp.models.model import Model
from streamdp.models.progress import Progress, silent
from streamdp.models.store import Published, check_room, made_once
from streamdp.models.weights import checked
from streamdp.system import cache

PUBLISHED = Published(
    "NVIDIA's Parakeet TDT 0.6B v3",
    "nvidia/parakeet-tdt-0.6b-v3",
    "541d1f99c6b0c3cd0b11a95167540bb8edefd82b",
    "CC BY 4.0",
    {"config.json": 1153, "tokenizer.json": 1_159_960, "model.safetensors": 2_508_311_120},
)
EDITION = 1
"""Raise it when a change would convert to other arrays. That makes users convert again, and
download again if they have removed the original."""
_CONVERTED_BYTES = 700_000_000


def location() -> Path:
    return cache.model_folder() / f"{LARGE_MODEL}-{PUBLISHED.revision[:8]}-{EDITION}"


def large_model(progress: Progress = silent) -> Model:
    path = location()

    def convert() -> None:
        from streamdp.models.build import Recipe, build_model

        check_room(path.parent, _CONVERTED_BYTES, "the large model", "STREAMDP_CACHE")
        recipe = Recipe(name=LARGE_MODEL, acoustic=PUBLISHED.fetch(progress))
        build_model(path, recipe, lambda warning: None, progress)

    model = made_once(path, "the large model", lambda: Model(path), convert, progress)
    # The weights outlast a release, so the settings are this one's and not those stored with them.
    model.settings = checked(model.traits.settings)
    model.small_vocabulary = model.traits.small_vocabulary
    model.folder.manifest["settings"] = msgspec.to_builtins(model.settings)
    return model
