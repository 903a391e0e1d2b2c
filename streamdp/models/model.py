"""A model folder, opened: everything that its streams share."""

import copy
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import msgspec

from streamdp.errors import ModelError, RequestError
from streamdp.language.lexicon.pronouncer import Lexicon, Pronouncer
from streamdp.language.text.languages import (
    english_name,
    is_english,
    is_same,
    language_tag,
    primary,
)
from streamdp.language.tokens import Tokens
from streamdp.models import LARGE_LANGUAGES, revision
from streamdp.models.costs import phone_search, takes_phones
from streamdp.models.folder import MANIFEST, ModelFolder, write_manifest
from streamdp.models.kinds import Traits, kind_module
from streamdp.models.parts import RESCORING_GROUP, read_lm_arrays, read_network
from streamdp.models.progress import Progress, silent
from streamdp.models.weights import checked, for_vocabulary
from streamdp.revision.interface import SecondPass
from streamdp.search.chart import open_search
from streamdp.search.settings import Settings

_ENGLISH = ("the", "and", "you", "which"), ("one", "two", "three", "eight")


class Model:
    def __init__(self, path: str | Path, progress: Progress = silent) -> None:
        """`progress` is told if another model that this one needs must first be prepared."""
        self.folder = folder = ModelFolder(path)
        manifest = folder.manifest
        try:
            self.name = str(manifest["name"])
            self.settings = checked(manifest["settings"])
        except (ModelError, KeyError, AttributeError) as error:
            raise ModelError(f"{folder.path / MANIFEST} is damaged: {error}") from None
        module = kind_module(manifest["acoustic"]["kind"])
        self.traits: Traits = module.TRAITS
        self.small_vocabulary: Mapping[str, float] = manifest["acoustic"]["small_vocabulary"]
        self.frame_seconds: float = manifest["acoustic"]["frame_seconds"]
        self.language: str | None = manifest.get("language")
        """Its BCP 47 tag, if it was built with one."""
        self.by_character: bool = manifest.get("by_character", self.traits.writes_by_character)
        """Whether each character of a script without spaces is one of its words."""
        self.tokens = Tokens(**manifest["tokens"], language=self.language)
        self.lm = read_lm_arrays(folder.arrays("lm"))
        self.network = read_network(folder, self.lm)
        self.pronouncer = Pronouncer(
            Lexicon(**folder.arrays("lexicon")), self.tokens, self.language
        )
        rescoring = folder.arrays(RESCORING_GROUP)
        self.rescoring_lm = read_lm_arrays(rescoring) if rescoring else None
        backend = module.attach(folder, self.tokens, progress)
        self._first_pass = backend.first_pass
        self.reviser: SecondPass | None = backend.second_pass or revision.attach(
            folder, self.pronouncer, self.lm
        )
        self.languages: list[str] = manifest.get("languages") or [*filter(None, [self.language])]
        """All the languages that it hears. It is empty if they are not known."""
        self._in_language: dict[str, Model] = {}
        self.acoustic = backend.acoustic
        self.searches = dict(backend.searches)
        # Where scores are decoded, the tree is spelt in the tokens themselves.
        if self.traits.has_ctc_scores and takes_phones(self.tokens):
            self.searches["phones"] = phone_search(folder, self.tokens)
        self.searches = {kind: partial(open_search, new) for kind, new in self.searches.items()}

    @property
    def first_pass(self) -> "Model":
        """The model whose scorer and search come first: itself, unless it is only a second pass."""
        return self._first_pass or self

    @property
    def spells_any_word(self) -> bool:
        return self.tokens.spell_any_word

    def speaking(self, language: str | None) -> "Model":
        """The model for a stream that asks for a language. It reads phrases' numbers in that."""
        if language is None or language.strip().lower() in ("", "auto"):
            return self
        asked = language_tag(language, "`language`")
        tag = next((own for own in self.languages if is_same(asked, own)), None)
        if tag is None and self.languages:
            has_it = any(is_same(asked, code) for code in LARGE_LANGUAGES)
            raise RequestError(
                f"the model {self.name!r} does not hear {english_name(asked)} ({primary(asked)}): "
                f"it hears {', '.join(self.languages)}" + ". The model `large` does" * has_it
            )
        if tag is None or tag == self.language:
            return self
        if tag not in self._in_language:
            held = copy.copy(self)
            held.language, held.pronouncer = tag, replace(self.pronouncer, language=tag)
            vars(held).pop("is_english", None)
            self._in_language[tag] = held
        return self._in_language[tag]

    @cached_property
    def is_english(self) -> bool:
        """Whether English rules write its numbers and "I". Without a language, its words tell."""
        if self.languages:
            return is_english(self.language)
        words = self.lm.word_ids
        return any(all(word in words for word in some) for some in _ENGLISH)

    def settings_for(self, words: int) -> Settings:
        """The settings for a stream whose grammar has this many words."""
        return for_vocabulary(self.settings, self.small_vocabulary, words)

    def save_settings(self, settings: Settings) -> None:
        """Store them in the folder. Only a model that is opened later has them."""
        manifest = json.loads((self.folder.path / MANIFEST).read_bytes())
        write_manifest(self.folder.path, manifest | {"settings": msgspec.to_builtins(settings)})

    @property
    def tells_speakers(self) -> bool:
        return self.reviser is not None and self.reviser.tells_speakers

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "language": self.language,
            "languages": self.languages,
            "inputs": list(self.searches),
            "acoustic": self.traits.kind,
            "revise": self.reviser is not None,
            "speakers": self.tells_speakers,
            "rate": self.acoustic.rate if self.acoustic else None,
            "frame_seconds": self.frame_seconds,
            "tokens": self.tokens.names,
            "blank": self.tokens.blank,
            "words": len(self.lm.words) - self.spells_any_word,  # One stands for all others.
            "beam": self.settings.beam,
            "max_active": self.settings.max_active,
        }
