"""The form in which a transcript is compared with a reference."""

import unicodedata

from streamdp.language.text.scripts import word_units

_PUNCTUATION = '.,;:!?"“”„()…¿¡«»。，、；：！？「」『』（）《》・؟،।។။'


def scored_words(text: str) -> list[str]:
    """Letter case, the punctuation around a word and sentence markers are not errors.

    In a script without spaces each character counts as a word, however the text was cut.
    """
    text = unicodedata.normalize("NFC", text).lower().replace("’", "'").replace("i\u0307", "i")
    words = (word.strip(_PUNCTUATION) for word in word_units(text.replace("\u200b", " ")))
    return [word for word in words if word not in ("", "<s>", "</s>")]
