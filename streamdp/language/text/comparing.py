"""The form in which a transcript is compared with a reference."""

import re
import unicodedata

from streamdp.language.text.scripts import word_units

_PUNCTUATION = '.,;:!?"“”„()…¿¡«»。，、；：！？「」『』（）《》・؟،।។။'
_GAPS = re.compile("[-‐‑‒–—―\u200b]")


def scored_units(text: str) -> list[str]:
    """A dash or a hyphen parts two words, as a space does."""
    return word_units(_GAPS.sub(" ", text))


def scored_words(text: str) -> list[str]:
    """Letter case, the punctuation around a word and sentence markers are not errors.

    In a script without spaces each character counts as a word, however the text was cut.
    """
    text = unicodedata.normalize("NFC", text).lower().replace("’", "'").replace("i\u0307", "i")
    words = (word.strip(_PUNCTUATION) for word in scored_units(text))
    return [word for word in words if word not in ("", "<s>", "</s>")]
