"""The form in which a transcript is compared with a reference."""

import unicodedata

_PUNCTUATION = '.,;:!?"“”„()…¿¡'


def scored_words(text: str) -> list[str]:
    """Letter case, the punctuation around a word and sentence markers are not errors."""
    text = unicodedata.normalize("NFC", text).lower().replace("’", "'")
    words = (word.strip(_PUNCTUATION) for word in text.split())
    return [word for word in words if word not in ("", "<s>", "</s>")]
