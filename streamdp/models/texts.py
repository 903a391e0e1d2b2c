"""Adapts a language model to the user's own prose."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from streamdp.errors import InputError, ModelError
from streamdp.language.lexicon.pronouncer import Lexicon, Pronouncer, folded, guesses
from streamdp.language.lexicon.sounds import MAX_WORDS, Sounds, distinct
from streamdp.language.ngram.smoothing import best_weight, estimate, mix
from streamdp.language.ngram.tables import END, START, NGrams
from streamdp.language.text.cues import spoken_text
from streamdp.language.text.languages import UNDETERMINED, is_plainly_foreign, uppered
from streamdp.language.text.prose import Prose
from streamdp.language.text.scripts import has_unspaced, longest_words
from streamdp.language.tokens import Tokens
from streamdp.models.pronunciations import Entries, Warn
from streamdp.system.textfile import read_text

ORDER = 3
LEAST_WEIGHT, MOST_WEIGHT = 0.2, 0.8
"""The bounds of an estimated weight. Speech strays from a text more than its own parts do."""
DOMAIN_RATIO, DOMAIN_COUNT = 8, 2
"""A word marks a text's field if it is this much likelier there, and occurs this often."""
SHORT_TEXT_WORDS = 5000
"""In a shorter text, such as a list of commands, a word need occur only once to mark the field."""
_VARIANTS = 4000
_HELD_OUT = 5
"""One part in this many of the text is held out to estimate its weight."""


def check_weight(weight: float | None, texts: Sequence[Path]) -> None:
    if weight is not None and not texts:
        raise ModelError("--text-weight needs a --text")
    if weight is not None and not 0 < weight <= 1:
        raise ModelError(f"--text-weight must be above 0 and at most 1, not {weight}")


def read_prose(paths: Sequence[Path], language: str | None, built_in: bool, warn: Warn) -> Prose:
    """`built_in` says that it is for the built-in acoustic model."""
    contents = [spoken_text(read_text(path)) for path in paths]
    if language is None and is_plainly_foreign("\n".join(contents)):
        language = None if built_in else UNDETERMINED
        advice = "so its numbers are not spelt out: name its language with --language"
        advice = "which is all that the built-in acoustic model hears" if built_in else advice
        warn(f"the text does not look like English, {advice}")
    prose = Prose(language)
    for path, content in zip(paths, contents, strict=True):
        before = len(prose.sentences)
        prose.add(content)
        if len(prose.sentences) == before:
            raise InputError(f"{path} holds no words")
    return prose


def join_characters(prose: Prose, words: Collection[str]) -> None:
    """Where the model has words of several characters, text without spaces is cut into those."""
    if longer := {word for word in words if len(word) > 1 and has_unspaced(word)}:
        prose.sentences = [longest_words(units, longer.__contains__) for units in prose.sentences]


def alone(prose: Prose) -> NGrams:
    return estimate(prose.sentences, _vocabulary([], prose.sentences), ORDER)


def mixed_in(general: NGrams, prose: Prose, weight: float | None) -> NGrams:
    """`weight` is the share of the prose. Without one, the prose itself decides."""
    sentences = _spelt_like(general.words, prose)
    words = _vocabulary(general.words, sentences)
    if weight is None:
        weight = LEAST_WEIGHT
        if held_out := len(sentences) // _HELD_OUT:
            rest = estimate(sentences[:-held_out], words, ORDER)
            best = best_weight(general, rest, sentences[-held_out:])
            weight = min(max(best, LEAST_WEIGHT), MOST_WEIGHT)
    return mix(general, estimate(sentences, words, ORDER), weight)


def domain_words(general: NGrams, prose: Prose) -> list[str]:
    """The words that mark the text's field, as it spells them, the commonest first."""
    counts = Counter(word for sentence in prose.sentences for word in sentence)
    unigrams = general.orders[0]
    rows = zip(unigrams.words[:, 0].tolist(), unigrams.log_prob.tolist(), strict=True)
    usual = {folded(general.words[number]): math.exp(log_prob) for number, log_prob in rows}
    spellings, total = prose.spellings(), counts.total()
    least = 1 if total < SHORT_TEXT_WORDS else DOMAIN_COUNT
    return [
        spellings.get(word, word)
        for word, count in counts.most_common()
        if count >= least and count / total >= DOMAIN_RATIO * usual.get(word, 0)
    ]


def add_initialisms(entries: Entries, prose: Prose, tokens: Tokens) -> None:
    """The model's words are in one case, so "SQL" must get its letters' sounds beforehand."""
    new = sorted(word for word in prose.initialisms if folded(word) not in entries)[:MAX_WORDS]
    if new:
        letters = Lexicon.build({word: ways for word, ways in entries.items() if len(word) <= 3})
        sounds = Sounds(Pronouncer(letters, tokens), new, variants=False)
        entries |= {folded(word): ways for word in new if (ways := sounds.of(word))}


def add_variants(entries: Entries, prose: Prose, tokens: Tokens) -> None:
    """The conformer emits G2P's odd spellings, so the text's likeliest words get them too."""
    counts = Counter(word for sentence in prose.sentences for word in sentence if word in entries)
    for word, ways in guesses(dict(counts.most_common(_VARIANTS)), tokens).items():
        entries[word] = distinct(entries[word] + ways)


def _spelt_like(words: Sequence[str], prose: Prose) -> list[list[str]]:
    """The prose's sentences, in the letter case of a model with these words."""
    lower = [folded(word, prose.language) for word in words]
    spellings = dict(zip(lower, words, strict=True)) | {w: w for w in set(lower) & set(words)}
    if 2 * sum(map(str.isupper, words)) > len(words):
        for word in set().union(*prose.sentences).difference(spellings):
            spellings[word] = spellings.get(word.replace("ß", "ss")) or uppered(
                word, prose.language
            )
    return [[spellings.get(word, word) for word in sentence] for sentence in prose.sentences]


def _vocabulary(known: Sequence[str], sentences: Sequence[Sequence[str]]) -> list[str]:
    used = {START, END}.union(*sentences)
    return [*known, *sorted(used.difference(known))]
