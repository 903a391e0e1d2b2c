"""The models and languages that we offer to clients that were written for other servers."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from streamdp.errors import ModelError
from streamdp.language.text.languages import ENGLISH, english_name, is_same, primary
from streamdp.models import BUILT_IN_MODEL
from streamdp.server.faults import ParameterError
from streamdp.server.settings import Settings

DEFAULT = "default"
_STANDS_FOR_DEFAULT = re.compile(rf"whisper|^(openai/)?gpt-|^{DEFAULT}$", re.IGNORECASE)


class Offer:
    """Clients are served while the models load, so their languages are read beforehand."""

    def __init__(self, settings: Settings, describe: Callable[[], list[dict[str, Any]]]) -> None:
        self._describe = describe
        self._otherwise = settings.language
        self._own: dict[str | None, str | None] = {}
        """The language that each model was built with, by its name. The first is the default."""
        for name, folder in settings.models:
            manifest = _manifest(folder) if folder else {"name": BUILT_IN_MODEL}
            self._own.setdefault(name or manifest.get("name"), manifest.get("language"))

    @property
    def models(self) -> list[dict[str, Any]]:
        """Their descriptions, the default first. There are none while they load."""
        return [
            model
            | {"language": self._own.get(model["name"]) or self._otherwise or model["language"]}
            for model in self._describe()
        ]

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
        codes = [code.strip().lower() for code in languages if code and code.strip()]
        if not codes or "auto" in codes:
            return name
        candidates = [name] if name else [None, *self._own]
        for candidate in candidates:
            if any(is_same(code, self.language(candidate)) for code in codes):
                return candidate
        spoken = ", ".join(dict.fromkeys(map(self.language, candidates)))
        who = f"the model `{name}`" if name and len(self._own) > 1 else "this server"
        raise ParameterError(
            parameter,
            f"the language `{', '.join(codes):.100}` is not supported; {who} transcribes only"
            f" `{spoken}`",
            "unsupported_language",
        )

    def language(self, name: str | None) -> str:
        """The code of a model's language, without a region."""
        return primary(self._built_with(name) or self._otherwise or ENGLISH)

    def language_name(self, name: str | None) -> str:
        """As Whisper gives it. The code of `serve --language` is given back as it is."""
        code = self.language(name)
        return english_name(code).lower() if code == ENGLISH or self._built_with(name) else code

    def _built_with(self, name: str | None) -> str | None:
        return self._own.get(name, next(iter(self._own.values())))


def _manifest(folder: str) -> dict[str, str]:
    """Its name and language. Whatever is wrong with the folder is reported when it loads."""
    from streamdp.models.folder import unchecked_manifest

    return {k: v for k, v in unchecked_manifest(Path(folder)).items() if isinstance(v, str)}
