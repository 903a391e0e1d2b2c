"""Chooses the n-grams of a new model: the user's, or general ones that suit its language."""

from collections.abc import Collection
from pathlib import Path

from streamdp.errors import ModelError
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.tables import NGrams
from streamdp.language.text.languages import UNDETERMINED, is_english
from streamdp.language.text.prose import Prose
from streamdp.models import characters, texts
from streamdp.models.kinds import Acoustics
from streamdp.models.packaged import TRIGRAM
from streamdp.models.pronunciations import Warn


def ngrams_for(
    acoustics: Acoustics,
    lm: Path | None,
    prose: Prose,
    text_weight: float | None,
    listed: Collection[str],
    warn: Warn,
) -> tuple[NGrams, list[str]]:
    """The n-grams, and the words that set the text apart from the general model, if both exist.

    `listed` holds the words of the dictionary.
    """
    if text_weight == 1:
        general = None
    else:
        general = read_lm(lm, warn) if lm else _general(acoustics, prose, listed, warn)
    if general or not acoustics.tokens.spell_any_word:
        texts.join_characters(
            prose, general.words if general else [*listed, *acoustics.tokens.texts]
        )
    if not prose.sentences:
        if general is None:
            raise ModelError(
                f"only English has a built-in language model: for --language {prose.language} "
                "give its words with --lm, --text or --dict"
            )
        return general, []
    if general is None:
        return texts.alone(prose), []
    return texts.mixed_in(general, prose, text_weight), texts.domain_words(general, prose)


def _general(
    acoustics: Acoustics, prose: Prose, listed: Collection[str], warn: Warn
) -> NGrams | None:
    tokens, language = acoustics.tokens, None if prose.language == UNDETERMINED else prose.language
    if tokens.spell_any_word:
        return read_lm(TRIGRAM.path(), warn) if is_english(prose.language) else None
    if characters.is_wanted(tokens, language):
        english = read_lm(TRIGRAM.path(), warn) if characters.has_english(tokens) else None
        words = [*characters.vocabulary(tokens, language), *sorted(listed)]
        return characters.with_words(english, words, flat=not prose.sentences)
    if is_english(language):
        return read_lm(TRIGRAM.path(), warn)
    return characters.with_words(None, sorted(listed), flat=False) if listed else None
