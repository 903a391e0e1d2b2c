"""Compiling, storing and mapping model folders."""

from pathlib import Path

BUILT_IN_MODEL = "en-us"
"""The default model's name, which the server needs before it has imported the decoder."""
LARGE_MODEL = "large"
LARGE_LANGUAGES = (
    *("bg", "cs", "da", "de", "el", "en", "es", "et", "fi", "fr", "hr", "hu", "it"),
    *("lt", "lv", "mt", "nl", "pl", "pt", "ro", "ru", "sk", "sl", "sv", "uk"),
)


def names_large(model: str | Path | None) -> bool:
    """Whether a user means the large model by this. A folder of that name wins."""
    return str(model) == LARGE_MODEL and not Path(LARGE_MODEL).is_dir()
