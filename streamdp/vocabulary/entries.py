"""What phrase lists and grammars share: their limits, and the pronunciation of their words."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from streamdp.errors import LimitError
from streamdp.events import Notice
from streamdp.language.grammar.foreign import foreign_format
from streamdp.language.grammar.jsgf_syntax import shortened
from streamdp.language.grammar.rules import split_words
from streamdp.language.lexicon.sounds import Sounds, Ways, borrowed, distinct
from streamdp.language.text.scripts import word_units
from streamdp.language.text.spoken import bare
from streamdp.models.model import Model
from streamdp.options import MAX_PHRASE_CHARACTERS, MAX_PHRASES, Phrase
from streamdp.vocabulary.lines import described, read_lines

MAX_LIST_WORDS = 100_000
MAX_LIST_CHARACTERS = 1_000_000
_MOST_WRITTEN_CHARACTERS = 2 * MAX_LIST_CHARACTERS
"""Lines hold `sounds_like` too. Beyond this they are refused before they are read."""
MAX_SOUNDS_LIKE = 10
VARIANTS_UP_TO = 2000
"""The conformer emits G2P's odd spellings, so this many words get them beside the dictionary's."""


def check_list(texts: Sequence[str], field: str) -> None:
    if len(texts) > MAX_PHRASES:
        raise LimitError(f"`{field}` has {len(texts):,} entries; the limit is {MAX_PHRASES:,}")
    if len(longest := max(texts, key=len, default="")) > MAX_PHRASE_CHARACTERS:
        raise LimitError(
            f"`{field}`: {shortened(longest)!r} is longer than the limit, "
            f"{MAX_PHRASE_CHARACTERS} characters"
        )
    if sum(map(len, texts)) > MAX_LIST_CHARACTERS:
        raise LimitError(f"`{field}` has more characters than the limit, {MAX_LIST_CHARACTERS:,}")
    check_count(sum(len(text.split()) for text in texts), field)


def check_count(words: int, field: str) -> None:
    if words > MAX_LIST_WORDS:
        raise LimitError(f"`{field}` has {words:,} words; the limit is {MAX_LIST_WORDS:,}")


class PhraseList(NamedTuple):
    phrases: list[Phrase]
    notices: list[Notice]


def checked_phrases(entries: Sequence[str | Phrase]) -> PhraseList:
    """A plain string is read as a line of a phrase file."""
    written = [entry for entry in entries if isinstance(entry, str)]
    if sum(map(len, written)) > _MOST_WRITTEN_CHARACTERS:
        check_list(written, "phrases")
    lines = read_lines(written)
    in_turn = (line.phrase for line in lines)
    found = (next(in_turn) if isinstance(entry, str) else entry for entry in entries)
    phrases = [phrase for phrase in found if phrase is not None]
    for phrase in phrases:
        if len(spellings_alike(phrase)) > MAX_SOUNDS_LIKE:
            text = shortened(phrase.text)
            raise LimitError(f"{text!r} has more `sounds_like` than the limit, {MAX_SOUNDS_LIKE}")
    check_list([phrase.text for phrase in phrases], "phrases")
    check_list(list(chain.from_iterable(map(spellings_alike, phrases))), "sounds_like")
    pairs = zip(written, lines, strict=True)
    doubts = [f"`{shortened(text.strip())}`: {line.doubt}" for text, line in pairs if line.doubt]
    if kind := foreign_format("\n".join(written)):
        doubts = [f"this looks like {kind}, but is taken as phrases"]
    notices = [Notice("phrase_syntax", f"in `phrases`, {described(doubts)}")] if doubts else []
    return PhraseList(phrases, notices)


def words_of(model: Model, text: str) -> list[str]:
    """As they are spelt. Text without spaces is split if the model's words are characters."""
    return split_words(" ".join(word_units(text)) if model.by_character else text)


def spellings_alike(phrase: Phrase) -> list[str]:
    alike = phrase.sounds_like or []
    return [alike] if isinstance(alike, str) else alike


def pronounce(
    model: Model, words: Sequence[str], phrases: Sequence[Phrase] = (), variants: bool = True
) -> tuple[dict[str, Ways], list[Notice]]:
    """The ways to say each word, with those that `phrases` add, and a warning about any that has
    none."""
    pairs = [(p.text, alike) for p in phrases for alike in spellings_alike(p)]
    helpers = [word for _, alike in pairs for word in words_of(model, alike)]
    variants = variants and model.traits.says_variants and len(words) <= VARIANTS_UP_TO
    sounds = Sounds(model.pronouncer, chain(words, helpers), variants)
    added: dict[str, Ways] = {}
    mute = []
    for text, alike in pairs:
        shares = borrowed(words_of(model, text), words_of(model, alike), sounds)
        mute += [] if shares else [alike]
        for word, ways in shares.items():
            added.setdefault(bare(word), []).extend(ways)
    lexicon = {word: distinct(added.get(bare(word), []) + sounds.of(word)) for word in words}
    mute = [word for word in words if not lexicon[word]] + mute
    return lexicon, unpronounceable(mute, enrolled=model.tokens.kind == "words")


def unpronounceable(words: Sequence[str], enrolled: bool = False) -> list[Notice]:
    if not words:
        return []
    advice = "enroll it as a label" if enrolled else "spell out the sound with `sounds_like`"
    return [Notice("unpronounceable", f"cannot pronounce {listed(words)}: {advice}")]


def listed(words: Sequence[str], most: int = 20) -> str:
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(repr(shortened(word)) for word in words[:most]) + more
