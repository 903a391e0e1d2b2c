"""Gathers the pronunciations of a new model: dictionaries, variants, spelling and G2P."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import cast

from streamdp.errors import ModelError
from streamdp.language.lexicon.dictionary import read_dictionary
from streamdp.language.lexicon.phoneset import SPELLINGS, find_phone
from streamdp.language.lexicon.pronouncer import folded, from_ipa, guesses
from streamdp.language.network import OTHER_WORD
from streamdp.language.text.languages import is_english
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.models.kinds import Acoustics
from streamdp.models.packaged import DATA, DICTIONARY
from streamdp.models.progress import Progress

Entries = dict[str, list[Pronunciation]]
Warn = Callable[[str], None]

LEARNED = DATA / "learned.dict"
"""How likely the conformer is to say each of a word's pronunciations."""
VARIANTS_BY_G2P = 1000
"""In a vocabulary up to this size every word gets its variant, not only the frequent ones."""


def gather_dictionary(
    acoustics: Acoustics,
    own: Path | None,
    warn: Warn,
    learned: bool = True,
    language: str | None = None,
) -> Entries:
    """The user's words, then the default dictionary's if the model has English phones."""
    tokens = acoustics.tokens
    entries: Entries = {}
    if tokens.spell_any_word and own is not None:
        raise ModelError("a transducer spells its words itself: leave out --dict")
    english = all(find_phone(phone, tokens.names) is not None for phone in SPELLINGS)
    if tokens.kind == "phones" and not is_english(language):
        if own is None:
            raise ModelError(f"a model of phones needs a --dict for --language {language}")
    elif tokens.kind == "phones" and (english or own is None):
        entries |= _read(DICTIONARY.path(), tokens, warn)
    if acoustics.traits.has_learned_habits and learned:
        entries |= _read(LEARNED, tokens, warn)
    if own is not None:
        entries |= _read(own, tokens, warn, language)
    if acoustics.traits.says_variants:
        label = cache(lambda phone: find_phone(phone, tokens.names))
        for line in (DATA / "variants.dict").read_text(encoding="utf-8").splitlines():
            word, *phones = line.split(" ")
            _add(entries, word, from_ipa(phones, label))
    return entries


def pronounce_vocabulary(
    words: Sequence[str],
    entries: Entries,
    acoustics: Acoustics,
    warn: Warn,
    progress: Progress,
    language: str | None = None,
) -> list[list[Pronunciation]]:
    """The pronunciations of each of the language model's words. Guesses are added to `entries`."""
    tokens = acoustics.tokens
    spoken = [folded(word, language) for word in words if not _is_marker(word)]
    missing = [word for word in spoken if word not in entries]
    if tokens.kind != "phones":
        entries = entries | {w: tokens.pronunciations(w) for w in missing}
    else:
        everything = acoustics.traits.says_variants and len(spoken) <= VARIANTS_BY_G2P
        progress("Pronouncing words", None)
        for word, ways in guesses(spoken if everything else missing, tokens, language).items():
            _add(entries, word, ways)
    mute = [word for word in missing if not entries.get(word)]
    if len(mute) == len(spoken) and list(words) != [OTHER_WORD]:
        advice = (
            "a --dict for it" if tokens.kind == "phones" else "an --lm or a --text in its script"
        )
        raise ModelError(f"no word of the language model can be pronounced: give {advice}")
    if mute:
        warn(f"left out, because they cannot be pronounced: {examples(mute)}")
    lexicon = [[] if _is_marker(w) else entries.get(folded(w, language), []) for w in words]
    if tokens.spell_any_word:
        lexicon[words.index(OTHER_WORD)] = [Pronunciation((tokens.text.other_label,))]
    return lexicon


def dictionary_text(entries: Mapping[str, Sequence[Pronunciation]], tokens: Tokens) -> str:
    """The entries as text, in the form of Kaldi's lexiconp.txt."""
    return "".join(
        " ".join([word, f"{math.exp(log_prob):#.2g}", *map(tokens.names.__getitem__, labels)])
        + "\n"
        for word in sorted(entries)
        for labels, log_prob in entries[word]
    )


def _read(path: Path, tokens: Tokens, warn: Warn, language: str | None = None) -> Entries:
    label = cache(lambda phone: find_phone(phone, tokens.names))
    entries: Entries = {}
    unknown: dict[str, str] = {}
    for word, ways in read_dictionary(path).items():
        for phones, log_prob in ways:
            labels = tuple(map(label, phones))
            if None not in labels:
                way = Pronunciation(cast(tuple[int, ...], labels), log_prob)
                _add(entries, folded(word, language), [way])
            elif not _is_marker(word):
                unknown.setdefault(phones[labels.index(None)], word)
    if unknown:
        named = ", ".join(f"{phone} (in {word!r})" for phone, word in list(unknown.items())[:5])
        problem = f"{path} uses phones that the acoustic model lacks: {named}"
        if len(unknown) > 5 or not entries:
            raise ModelError(f"{problem}. It has {' '.join(tokens.names[:80])}")
        warn(f"{problem}; those pronunciations are left out")
    return entries


def _add(entries: Entries, word: str, ways: list[Pronunciation]) -> None:
    for way in ways:
        known = entries.setdefault(word, [])
        if all(way.labels != other.labels for other in known):
            known.append(way)


def _is_marker(word: str) -> bool:
    """Such as <s>, [noise], ++breath++, !SIL and #0: listed as words, but never spoken."""
    return word[:1] + word[-1:] in ("<>", "[]", "++") or word.lower() in ("!sil", "#0")


def examples(words: Sequence[str]) -> str:
    count = f"{len(words):,} word{'s' * (len(words) != 1)}"
    return f"{count} ({', '.join(words[:8])}{', …' * (len(words) > 8)})"
