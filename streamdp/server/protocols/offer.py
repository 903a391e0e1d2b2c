"""The models and the language that we offer to clients that were written for other servers."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from streamdp.errors import ModelError
from streamdp.server.faults import ParameterError
from streamdp.server.settings import Settings

DEFAULT = "default"
_STANDS_FOR_DEFAULT = re.compile(rf"whisper|^(openai/)?gpt-|^{DEFAULT}$", re.IGNORECASE)


class Offer:
    def __init__(self, settings: Settings, describe: Callable[[], list[dict[str, Any]]]) -> None:
        self._describe = describe
        self._given_names = {name for name, _ in settings.models if name}
        self.language = settings.language
        self.language_name = "english" if self.language == "en" else self.language

    @property
    def models(self) -> list[dict[str, Any]]:
        """Their descriptions, the default first. There are none while they load."""
        return self._describe()

    def model(self, asked: str | None) -> str | None:
        """The `model` of a stream. Before they have loaded, a wrong name fails when that starts."""
        names = [model["name"] for model in self.models]
        if asked in names or asked in self._given_names:
            return asked
        if not asked or _STANDS_FOR_DEFAULT.search(asked):
            return None
        if names:
            raise ModelError(
                f"there is no model `{asked:.100}`; this server has {', '.join(names)}, and takes"
                f" `{DEFAULT}` and OpenAI's names for the first"
            )
        return asked

    def check_language(self, parameter: str, asked: Sequence[str | None]) -> None:
        """One of the languages that the audio may be in must be ours. A region does not matter."""
        codes = [re.split("[-_]", code.strip().lower())[0] for code in asked if code]
        if codes and not {self.language, self.language_name, "auto"}.intersection(codes):
            raise ParameterError(
                parameter,
                f"the language `{', '.join(codes):.100}` is not supported; this server"
                f" transcribes only `{self.language}`",
                "unsupported_language",
            )
