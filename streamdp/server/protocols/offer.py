"""The models and languages that we offer to clients that were written for other servers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from streamdp.errors import ModelError
from streamdp.events import Final
from streamdp.language.text.languages import ENGLISH, english_name, is_same, primary
from streamdp.models import BUILT_IN_MODEL, LARGE_LANGUAGES, LARGE_MODEL, names_large
from streamdp.server.faults import ParameterError
from streamdp.server.settings import Settings

DEFAULT = "default"
_AUTO = "auto"
_MAX_CODES = 100
"""Of the languages that a client lists, only so many count."""
_STANDS_FOR_DEFAULT = re.compile(rf"whisper|^(openai/)?gpt-|^{DEFAULT}$", re.IGNORECASE)


class Offer:
    """Clients are served while the models load, so their languages are read beforehand."""

    def __init__(self, settings: Settings, describe: Callable[[], list[dict[str, Any]]]) -> None:
        self._describe = describe
        self._otherwise = settings.language
        self._own: dict[str | None, list[str]] = {}
        """The languages that each model was built with, by its name. The first is the default."""
        for name, folder in settings.models:
            own_name, languages = _identity(folder)
            self._own.setdefault(name or own_name, languages)

    @property
    def models(self) -> list[dict[str, Any]]:
        """Their descriptions, the default first. There are none while they load."""
        models = []
        for model in self._describe():
            own = self._own.get(model["name"], [])
            if self._otherwise and len(own) != 1:
                model = model | {"language": self._otherwise, "languages": own or [self._otherwise]}
            models.append(model)
        return models

    def model(self, asked: str | None) -> str | None:
        """The `model` of a stream. Before they have loaded, a wrong name fails when that starts."""
        names = [model["name"] for model in self.models]
        if asked in names or (asked and asked in self._own):
            return asked
        if not asked or _STANDS_FOR_DEFAULT.search(asked):
            return None
        if names:
            raise ModelError(
                f"there is no model `{asked:.100}`; this server has {', '.join(names)}, and takes"
                f" `{DEFAULT}` and OpenAI's names for the first"
            )
        return asked

    def model_speaking(
        self, asked: str | None, parameter: str, languages: Sequence[str | None]
    ) -> str | None:
        """As `model`, but it must speak one of the languages that the audio may be in. If none is
        named, it is the first that does. A region does not matter."""
        name = self.model(asked)
        if not (codes := _codes(languages)) or _AUTO in codes:
            return name
        for candidate in [name] if name else [None, *self._own]:
            if self._among(candidate, codes):
                return candidate
        spoken = self.languages(name) if name else self.all_languages
        who = f"the model `{name}`" if name and len(self._own) > 1 else "this server"
        names = ", ".join(map(english_name, codes))
        is_in_large = any(is_same(code, each) for code in codes for each in LARGE_LANGUAGES)
        raise ParameterError(
            parameter,
            f"the language `{', '.join(codes):.100}` ({names:.100}) is not supported; {who}"
            f" transcribes only `{', '.join(spoken)}`"
            + f". The model `{LARGE_MODEL}` has it"
            * is_in_large,
            "unsupported_language",
        )

    def holding(self, name: str | None, languages: Sequence[str | None]) -> dict[str, Any]:
        """The options that hold a model of several languages to the one asked for. Where the
        client allows more than one, the model detects it."""
        if not (self.detects(name) and (codes := _codes(languages))):
            return {}
        found = [] if _AUTO in codes else self._among(name, codes)
        options: dict[str, Any] = {"language": found[0] if len(found) == 1 else _AUTO}
        if set(found) - {ENGLISH}:  # Only the second pass hears them, whatever `--no-revise` says.
            options["revise"] = True
        return options

    def detects(self, name: str | None) -> bool:
        return len(self._built_with(name)) > 1

    def languages(self, name: str | None) -> list[str]:
        """The codes of a model's languages, without regions."""
        return [*map(primary, self._built_with(name) or [self._otherwise or ENGLISH])]

    @property
    def all_languages(self) -> list[str]:
        return [*dict.fromkeys(code for name in self._own for code in self.languages(name))]

    def language(self, name: str | None, asked: str | None = None) -> str | None:
        """The language of a stream with these options. None if it has yet to be detected."""
        if not self.detects(name):
            return self.languages(name)[0]
        return None if asked == _AUTO else asked or self._otherwise

    def language_name(self, name: str | None, code: str) -> str:
        """As Whisper gives it. The code of `serve --language` is given back as it is."""
        return english_name(code).lower() if code == ENGLISH or self._built_with(name) else code

    def _among(self, name: str | None, codes: list[str]) -> list[str]:
        return [own for own in self.languages(name) if any(is_same(code, own) for code in codes)]

    def _built_with(self, name: str | None) -> list[str]:
        return self._own.get(name, next(iter(self._own.values())))


class Heard:
    """Counts the words of each language in a stream's finals."""

    def __init__(self, finals: Iterable[Final] = ()) -> None:
        self._words: Counter[str] = Counter()
        for final in finals:
            self.add(final)

    def add(self, final: Final) -> None:
        if final.language and final.words:
            self._words[primary(final.language)] += len(final.words)

    @property
    def codes(self) -> list[str]:
        """The most spoken comes first."""
        return [code for code, _ in self._words.most_common()]


def _codes(languages: Sequence[str | None]) -> list[str]:
    return [code.strip().lower() for code in languages[:_MAX_CODES] if code and code.strip()]


def _identity(folder: str | None) -> tuple[str | None, list[str]]:
    """A model's name and languages. Whatever is wrong with a folder is reported when it loads."""
    if folder is None:
        return BUILT_IN_MODEL, []
    if names_large(folder):
        return LARGE_MODEL, [*LARGE_LANGUAGES]
    from streamdp.models.folder import unchecked_manifest

    manifest = unchecked_manifest(Path(folder))
    name, listed = manifest.get("name"), manifest.get("languages")
    tags = listed if listed and isinstance(listed, list) else [manifest.get("language")]
    return name if isinstance(name, str) else None, [tag for tag in tags if isinstance(tag, str)]
