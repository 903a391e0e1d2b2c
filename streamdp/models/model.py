"""A model folder, opened: everything that its streams share."""

import json
import os
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import msgspec

from streamdp.errors import ModelError
from streamdp.language.lexicon.pronouncer import Lexicon, Pronouncer
from streamdp.language.text.languages import is_english
from streamdp.language.tokens import Tokens
from streamdp.models import revision
from streamdp.models.costs import phone_search, takes_phones
from streamdp.models.folder import MANIFEST, ModelFolder
from streamdp.models.kinds import kind_module
from streamdp.models.parts import RESCORING_GROUP, read_lm_arrays, read_network
from streamdp.models.weights import checked, for_vocabulary
from streamdp.search.chart import open_search
from streamdp.search.settings import Settings

_ENGLISH = ("the", "and", "you", "which"), ("one", "two", "three", "eight")


class Model:
    def __init__(self, path: str | Path) -> None:
        self.folder = folder = ModelFolder(path)
        manifest = folder.manifest
        try:
            self.name = str(manifest["name"])
            self.settings = checked(manifest["settings"])
        except (ModelError, KeyError, AttributeError) as error:
            raise ModelError(f"{folder.path / MANIFEST} is damaged: {error}") from None
        self.kind: str = manifest["acoustic"]["kind"]
        self.frame_seconds: float = manifest["acoustic"]["frame_seconds"]
        self.language: str | None = manifest.get("language")
        """Its BCP 47 tag, if it was built with one."""
        self.by_character: bool = manifest.get("by_character", self.kind == "transducer")
        """Whether each character of a script without spaces is one of its words."""
        self.tokens = Tokens(**manifest["tokens"], language=self.language)
        self.lm = read_lm_arrays(folder.arrays("lm"))
        self.network = read_network(folder, self.lm)
        self.pronouncer = Pronouncer(
            Lexicon(**folder.arrays("lexicon")), self.tokens, self.language
        )
        rescoring = folder.arrays(RESCORING_GROUP)
        self.rescoring_lm = read_lm_arrays(rescoring) if rescoring else None
        self.reviser = revision.attach(folder, self.pronouncer, self.lm)
        backend = kind_module(self.kind).attach(folder, self.tokens)
        self.acoustic = backend.acoustic
        self.searches = dict(backend.searches)
        # Where scores are decoded, the tree is spelt in the tokens themselves.
        if "scores" in self.searches and takes_phones(self.tokens):
            self.searches["phones"] = phone_search(folder, self.tokens)
        self.searches = {kind: partial(open_search, new) for kind, new in self.searches.items()}

    @cached_property
    def is_english(self) -> bool:
        """By its language, or else its words. Numbers and "I" are written by English rules."""
        if self.language:
            return is_english(self.language)
        words = self.lm.word_ids
        return any(all(word in words for word in some) for some in _ENGLISH)

    def settings_for(self, words: int) -> Settings:
        """For a stream whose grammar has this many words."""
        small = self.folder.manifest["acoustic"]["small_vocabulary"]
        return for_vocabulary(self.settings, small, words)

    def save_settings(self, settings: Settings) -> None:
        """For whoever opens the folder next. The manifest is replaced whole or not at all."""
        path = self.folder.path / MANIFEST
        manifest = json.loads(path.read_bytes()) | {"settings": msgspec.to_builtins(settings)}
        draft = path.with_name(f".{MANIFEST}.{os.getpid()}")
        draft.write_text(json.dumps(manifest, indent=1, ensure_ascii=False), encoding="utf-8")
        draft.replace(path)

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "language": self.language,
            "inputs": list(self.searches),
            "acoustic": self.kind,
            "revise": self.reviser is not None,
            "rate": self.acoustic.rate if self.acoustic else None,
            "frame_seconds": self.frame_seconds,
            "tokens": self.tokens.names,
            "blank": self.tokens.blank,
            "words": len(self.lm.words) - (self.kind == "transducer"),  # One stands for all others.
            "beam": self.settings.beam,
            "max_active": self.settings.max_active,
        }
